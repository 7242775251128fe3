"""Warn of curves that are the total of others, such as a row for the world under those of its countries.

A sum can match by chance, and "World" can be the rest of it. So it takes two signs of three: a name such
as a total has, a quantity that adds up others, and a node without routes. All is collective.
"""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from ..._tables.suggest import plain
from .._keys import Lookup, anywhere
from .model import Model, Rows
from .schema import SIDES, kind_of

_TOTAL = re.compile(
    r"(grand |sub-? ?)?(totals?|totale|sum|summe|gesamt|insgesamt|合计|总计)\W*", re.IGNORECASE
)
_AGGREGATE = re.compile(
    r"(?!.*\b(rest|others?)\b)"
    r"(.*\b((sub)?total|world|global|aggregate)\b.*|all( .*)?|welt|monde|mundo|annual)",
    re.IGNORECASE,
)
_REGION = re.compile(
    r"(eu|europeanunion|eurozone|oecd|asean|mercosur|opec|brics|g7|g20|cis|ussr)\d*|middleeast|oceania|"
    r"(?!southafrica)((north|south|east|west)(ern)?|central|latin|subsaharan)*(africa|americas?|asia|europe)"
)
_SIZES = ("quantity", "quantity_intercept", "max")
_KINDS = ("node", "commodity", "period")
_ROUNDING = 0.02  # a published total includes small entries that the table leaves out
_EXACT = 1e-3
_MOST_NAMES = 5000  # of more, only the nodes without routes are looked at
_MOST_SUSPECTS = 50
_MOST_GATHERED = 200_000  # rows


def check_totals(model: Model, unrouted: np.ndarray, listed: np.ndarray) -> set[int]:
    """The masks cover this rank's share of the nodes. Returns the ids of those named as totals."""
    totals: set[int] = set()
    for kind in _KINDS:
        names = model.names[kind]
        nowhere = np.zeros(len(names.share), bool)
        loose, vouched = (unrouted, listed) if kind == "node" else (nowhere, nowhere)
        signs, regional = np.zeros(len(names.share)), np.zeros(len(names.share), bool)
        for at in _worth_a_look(names.share, loose, names.total):
            name = names.share[at].decode().replace("_", " ")
            regional[at] = loose[at] and bool(_REGION.fullmatch(plain(name)))
            signs[at] = 2 if _TOTAL.fullmatch(name) else regional[at] or bool(_AGGREGATE.fullmatch(name))
        named = signs > 0
        signs = np.where(vouched, named, signs + loose)
        if anywhere(model.comm, signs):
            found = _report(model, kind, signs, named, named & ~regional)
            totals.update(*model.comm.allgather(found.tolist() if kind == "node" else []))
    return totals


def _worth_a_look(names: np.ndarray, loose: np.ndarray, total: int) -> list[int]:
    if total > _MOST_NAMES:
        return np.flatnonzero(loose)[:_MOST_NAMES].tolist()
    return [at for at, name in enumerate(names.tolist()) if not name.isdigit()]


def _report(model: Model, kind: str, signs: np.ndarray, named: np.ndarray, sure: np.ndarray) -> np.ndarray:
    """Returns the ids of those that are reported and ``sure``: a region may be another name's market."""
    sides, consistent = [], np.ones(len(signs), bool)
    for rows in (model[side] for side in SIDES):
        if kind in rows and not anywhere(model.comm, ~rows.given(kind)):
            lookup = Lookup(model.comm, len(signs), rows.id(kind))
            adds_up = _sums(model, rows, kind, lookup.fetch(signs), lookup.fetch(named))
            # Under an ordinary name, a sum on one side of the market alone is chance.
            consistent &= named | (lookup.total() == 0) | (lookup.total(adds_up.astype(float)) > 0)
            sides.append((rows, lookup, adds_up))
    totals = [np.empty(0, np.int64)]
    for rows, lookup, adds_up in sides:
        found = (lookup.fetch(signs) + adds_up >= 2) & lookup.fetch(consistent)
        model.faults.cells(rows.table, found, kind, _describe(rows, kind, adds_up), warning=True)
        totals.append(rows.id(kind)[found & lookup.fetch(sure)])
    routes, only_routes = model["routes"], sure & (signs >= 2)
    for _, lookup, _ in sides:
        only_routes &= lookup.total() == 0
    if (
        kind == "node"
        and anywhere(model.comm, only_routes)
        and not anywhere(model.comm, ~routes.given("from") | ~routes.given("to"))
    ):
        for end in ("from", "to"):
            found = Lookup(model.comm, len(signs), routes.id(end)).fetch(only_routes)
            describe = _describe(routes, end, np.zeros(len(routes), bool))
            model.faults.cells(routes.table, found, end, describe, warning=True)
            totals.append(routes.id(end)[found])
    return np.unique(np.concatenate(totals))


def _describe(rows: Rows, column: str, adds_up: np.ndarray) -> Callable[[int], str]:
    kind = kind_of(column)

    def describe(row: int) -> str:
        sign = "adds up other rows" if adds_up[row] else "looks like a total"
        advice = "delete a row of totals"
        if kind == "node" and not adds_up[row]:
            advice += "; if it is a market, list it in the nodes table"
        return f"{rows.table.text(column)[row]!r} {sign}, but counts as a {kind} of its own; {advice}"

    return describe


def _sums(model: Model, rows: Rows, kind: str, signs: np.ndarray, named: np.ndarray) -> np.ndarray:
    """A mask of the local rows that are suspect and add up others."""
    table = rows.table
    if table.total > _MOST_GATHERED:
        return np.zeros(len(rows), bool)
    size = np.full(len(rows), np.nan)
    for column in _SIZES:
        size = np.where(np.isnan(size), table.number(column), size)
    group = np.column_stack([rows.id(other) for other in _KINDS if other != kind])
    whole = [np.concatenate(model.comm.allgather(part)) for part in (size, group, signs, named)]
    return _adds_up(*whole)[table.first : table.first + len(rows)]


def _adds_up(size: np.ndarray, group: np.ndarray, signs: np.ndarray, named: np.ndarray) -> np.ndarray:
    """A mask of the suspects that equal the sum of the rest of their group, or of rows next to them."""
    found = np.zeros(len(size), bool)
    usable = np.isfinite(size) & (size > 0)
    suspects = np.flatnonzero(usable & (signs > 0))
    for row in suspects[np.argsort(~named[suspects], kind="stable")][:_MOST_SUSPECTS]:
        parts = np.flatnonzero(usable & ~named & (group == group[row]).all(axis=1))
        above, below = size[parts[parts < row]], size[parts[parts > row]]
        rest = above.sum() + below.sum() if len(above) + len(below) > 1 else np.nan
        runs = np.concatenate([np.cumsum(above[::-1])[1:], np.cumsum(below)[1:]])
        found[row] = np.isclose(rest, size[row], _ROUNDING if named[row] else _EXACT, 0)
        found[row] |= np.isclose(runs, size[row], _EXACT if named[row] else _EXACT**2, 0).any()
    return found
