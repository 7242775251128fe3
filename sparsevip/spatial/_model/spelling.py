"""Find the names that are probably slips, though the tables would allow them.

Any name in a route or a curve makes a node or a commodity, so a slip makes a new one. It shows by being
loosely attached. One that can take no part in trade and resembles another name is a fault; a milder
case gets a warning. Listing a node in the nodes table vouches for it.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..._core.mpi import offsets
from ..._tables.suggest import plain
from .._keys import ANY, Lookup
from .model import Model
from .naming import suggestions

_FEW = 10  # more loose names than this are probably a feature of the model
_SMALL = 5000  # names; only so few are searched for the near misses of working junctions
_CURVES = [("supply", "node"), ("demand", "node"), ("storage", "node"), ("conversions", "node")]
_NODES = [*_CURVES, ("routes", "from"), ("routes", "to")]


class _Suspect(NamedTuple):
    id: int
    name: str
    meant: str | None
    rare: bool


def check_spelling(model: Model) -> None:
    """Collective."""
    _check_nodes(model)
    _check_commodities(model)
    _check_regions(model)
    _check_others(model, "firm", ("supply",), [("routes", "firm")])
    periods = [
        ("routes", "period"),
        ("storage", "from_period"),
        ("storage", "to_period"),
        ("conversions", "period"),
    ]
    _check_others(model, "period", ("supply", "demand"), periods)


def _check_nodes(model: Model) -> None:
    names = model.names["node"]
    supply, demand, stores, converts, leaves, enters = (_uses(model, "node", *at) > 0 for at in _NODES)
    free = ~(stores | converts | (_uses(model, "node", "nodes", "node") > 0))
    junction, routed = ~(supply | demand) & free, leaves | enters
    vouch = "; if the name is right, list it in the nodes table"

    for suspect in _suspects(model, "node", junction & (leaves != enters), names.share):
        message = f"node {suspect.name!r} has no curve, and routes only into it or only out of it"
        _report(model, suspect, _NODES, message, vouch, serious=True)
    for suspect in _suspects(model, "node", free & ~routed & (supply != demand), names.share):
        message = f"node {suspect.name!r} has no route, and nobody to trade with"
        _report(model, suspect, _NODES, message, vouch, serious=True)
    if names.total <= _SMALL:
        for mask, others, what in (
            (junction & leaves & enters, supply | demand, "has no curve, so it is a junction"),
            (free & ~routed & supply & demand, routed, "has no route"),
        ):
            for suspect in filter(_is_slip, _suspects(model, "node", mask, names.share[others])):
                _report(model, suspect, _NODES, f"node {suspect.name!r} {what}", vouch, serious=False)


def _check_commodities(model: Model) -> None:
    names = model.names["commodity"]
    if not names.total:
        return
    places = [(table, "commodity") for table in ("supply", "demand", "yields", "routes", "storage")]
    supply, demand, made = (_uses(model, "commodity", *at) > 0 for at in places[:3])
    for lacking, mask in (("supply", ~supply & ~made), ("demand", supply & ~demand & ~made)):
        for suspect in _suspects(model, "commodity", mask, names.share):
            message = f"commodity {suspect.name!r} has no {lacking}"
            _report(model, suspect, places, message, "", serious=True)


def _check_regions(model: Model) -> None:
    """Iran and Iraq are both meant, so only letter case, accents and punctuation make regions suspect."""
    names = model.names["region"]
    if not 1 < names.total <= _SMALL:
        return
    first: dict[tuple[str, ...], str] = {}
    suspects = []
    for at, raw in enumerate(np.concatenate(model.comm.allgather(names.share)).tolist()):
        name = raw.decode()
        meant = first.setdefault((plain(name), *re.findall(r"\d+", name)), name)
        if meant != name:
            suspects.append(_Suspect(at, name, meant, rare=True))
    for suspect in suspects[:_FEW]:
        message = f"{suspect.name!r} counts as a region of its own"
        _report(model, suspect, [("nodes", "region")], message, "", serious=False)


def _check_others(model: Model, kind: str, sides: tuple[str, ...], places: list[tuple[str, str]]) -> None:
    """A firm without supply, or a period without curves, is unusual only beside a similar name."""
    if (names := model.names[kind]).total:
        used = np.sum([_uses(model, kind, side, kind) for side in sides], axis=0) > 0
        for suspect in filter(_is_slip, _suspects(model, kind, ~used, names.share[used])):
            message = f"{kind} {suspect.name!r} has no {' or '.join(sides)}"
            _report(model, suspect, places, message, "", serious=False)


def _uses(model: Model, kind: str, table: str, column: str) -> np.ndarray:
    """How often a column has each of this rank's share of the names."""
    rows, names = model[table], model.names[kind]
    if column not in rows:
        return np.zeros(len(names.share))
    ids = rows.id(column)
    if table == "nodes" or ids.min(initial=0) == ANY:
        ids = ids[(ids != ANY) & (ids < names.total)]
    return Lookup(model.comm, len(names.share), ids).total()


def _suspects(model: Model, kind: str, mask: np.ndarray, candidates: np.ndarray) -> list[_Suspect]:
    """All ranks' names in a mask, each with the candidate that it resembles.

    Of many, only the first are looked at, in case a whole table is spelled another way.
    """
    comm, names = model.comm, model.names[kind]
    count = comm.allreduce(np.count_nonzero(mask))
    if not count or (count > _FEW and names.total > _SMALL):
        return []
    first = int(offsets(comm, len(names.share))[comm.rank])
    local = [(first + at, names.share[at].decode()) for at in np.flatnonzero(mask)[:_FEW].tolist()]
    found = [each for part in comm.allgather(local) for each in part][:_FEW]
    meant = suggestions(comm, [name for _, name in found if not name.isdigit()], candidates)
    suspects = [_Suspect(at, name, meant.get(name), count <= _FEW) for at, name in found]
    return [suspect for suspect in suspects if suspect.rare or _is_slip(suspect)]


def _is_slip(suspect: _Suspect) -> bool:
    """Names such as "port 1" and "port 2", or "port A" and "port B", differ on purpose."""
    if suspect.meant is None:
        return False
    if suspect.name.casefold() == suspect.meant.casefold():
        return True
    first, second = (
        re.sub(r"[ _-]?\d+|(?<=[a-z])[A-Z]$|[ _-][A-Za-z]$", "", name)
        for name in (suspect.name, suspect.meant)
    )
    return first != second


def _report(
    model: Model, suspect: _Suspect, places: list[tuple[str, str]], message: str, vouch: str, serious: bool
) -> None:
    """Put a fault or a warning at the first cell that has the name."""
    message += f"; did you mean {suspect.meant!r}?{vouch.replace('; if', ' If')}" if suspect.meant else vouch
    for table, column in places:
        rows = np.flatnonzero(model[table].id(column) == suspect.id)[:1]
        holders = np.flatnonzero(model.comm.allgather(len(rows)))
        if len(holders):
            if holders[0] == model.comm.rank:
                is_fault = serious and suspect.rare and _is_slip(suspect)
                model.faults.cells(model[table].table, rows, column, message, warning=not is_fault)
            return
