"""What a summary says of where its results come from: the model, its units, and what a scenario changed."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from mpi4py import MPI

from ._model.model import Model, keyword
from ._model.scenario import targets
from ._model.schema import CHANGES, OPERATIONS, SCHEMAS, SIDES
from ._model.slips import PRICE_COLUMNS, QUANTITY_COLUMNS

_MOST_CHANGES, _MOST_ADDED = 30, 4


def origin(source: Any, scenarios: list[Any], base: Model, changed: Model | None) -> dict[str, Any]:
    """Collective."""
    found: dict[str, Any] = {"model": _path(source), "scenarios": [_path(each) for each in scenarios]}
    if units := _units(base):
        found["units"] = units
    if changed is not None:
        grown = [name for name in SCHEMAS if changed[name].table.total > base[name].table.total]
        found["scenario"] = {
            "changes": _changes(base, changed),
            "more_changes": max(changed["changes"].table.total - _MOST_CHANGES, 0),
            "periods": changed.names["period"].total,
            "added": {name: _added(base, changed, name) for name in grown},
        }
    return found


def _units(model: Model) -> dict[str, str]:
    """The first that the columns state. A price for a stated quantity is better than a bare currency."""
    tables = [model[name].table for name in (*SIDES, "routes")]
    found = {}
    for kind, columns in (("price", PRICE_COLUMNS), ("quantity", QUANTITY_COLUMNS)):
        stated = [table.units[column] for column in columns for table in tables if table.units.get(column)]
        if stated:
            found[kind] = max(stated, key=lambda unit: kind == "price" and ("/" in unit or " per " in unit))
    return found


def _in_step(base: Model, changed: Model) -> bool:
    """Added rows follow the base's, unless they bring in a commodity or period that rows are repeated for."""
    return all(base.names[kind].total == changed.names[kind].total for kind in ("commodity", "period"))


def _added(base: Model, changed: Model, name: str) -> dict[str, Any]:
    """How many rows the scenario adds to a table, and the cells of the first."""
    table, start, schema = changed[name].table, base[name].table.total, SCHEMAS[name]
    wanted = range(start, start + _MOST_ADDED * _in_step(base, changed))
    mine = [
        {
            "names": {title: cell for title in schema.text if (cell := table.text(title)[row])},
            "numbers": {
                t: _plain(v) for t in schema.numbers if not np.isnan(v := float(table.number(t)[row]))
            },
        }
        for row in (each - table.first for each in wanted)
        if 0 <= row < len(table)
    ]
    return {
        "rows": table.total - start,
        "first": [row for part in changed.comm.allgather(mine) for row in part],
    }


def _path(source: Any) -> str | None:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else None


def _changes(base: Model, changed: Model) -> list[dict[str, Any]]:
    """The first changes as they are written, with how many rows each chose and those rows' range before."""
    comm, table = changed.comm, changed["changes"].table
    mine = []
    for row in range(min(len(table), _MOST_CHANGES - table.first)):
        words = {title: table.text(title)[row] for title in CHANGES.text}
        named = {title: keyword(words.pop(title)) for title in ("table", "column")}
        amounts = {name: float(table.number(name)[row]) for name in OPERATIONS}
        operation = next(name for name in OPERATIONS if not np.isnan(amounts[name]))
        where = {title: word for title, word in words.items() if word}
        mine.append(named | {"where": where, "operation": operation, "amount": _plain(amounts[operation])})
    listed = [change for part in comm.allgather(mine) for change in part]
    counts, lowest, highest = np.zeros(len(listed), int), *np.outer([1, -1], np.full(len(listed), np.inf))
    in_step = _in_step(base, changed)
    for rows, column, chosen, by in targets(changed):
        chosen, change = chosen[by < len(listed)], by[by < len(listed)]
        counts += np.bincount(change, minlength=len(listed))
        old = chosen < len(base[rows.name]) * in_step
        before = base[rows.name].array(column)[chosen[old]]
        for k in np.flatnonzero(np.bincount(change[old])):
            lowest[k] = np.fmin.reduce(before[change[old] == k], initial=np.inf)
            highest[k] = np.fmax.reduce(before[change[old] == k], initial=-np.inf)
    for array, operator in ((counts, MPI.SUM), (lowest, MPI.MIN), (highest, MPI.MAX)):
        comm.Allreduce(MPI.IN_PLACE, array, operator)
    for entry, count, low, high in zip(
        listed, counts.tolist(), lowest.tolist(), highest.tolist(), strict=True
    ):
        entry |= {"rows": count, "before": [_plain(low), _plain(high)] if low <= high else None}
    return listed


def _plain(value: float) -> float | str:
    """JSON has no infinity."""
    return value if np.isfinite(value) else str(value)
