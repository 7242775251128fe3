"""Rows that choose rows of other tables, by names that must be equal where they are given."""

from __future__ import annotations

import numpy as np

from .._keys import anywhere, match
from .model import Model, Rows
from .schema import SCHEMAS, SELECTORS

_REGIONS = {"region": "node", "from_region": "from", "to_region": "to"}


def selectors_of(table: str) -> list[str]:
    """The columns by which a table's rows can be chosen."""
    own = ("node", "commodity", "period") if table == "markets" else SCHEMAS[table].text
    derived = [region for region, node in _REGIONS.items() if node in own]
    derived += ["period"] if table == "storage" else []
    return [column for column in ("group", *SELECTORS) if column in own or column in derived]


def select(
    model: Model, choosers: Rows, active: np.ndarray, table: str, own: tuple[str, ...] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of a local row of ``table`` and the id of an active row of ``choosers`` that chooses it.

    ``own`` are columns of the choosers that do not select. One that chooses nothing is a fault. Collective.
    """
    allowed, rows = selectors_of(table), model[table]
    used = [c for c in ("group", *SELECTORS) if c in choosers and c not in own]
    for column in set(used) - set(allowed):
        misplaced = active & choosers.given(column)
        message = f"{table} cannot be chosen by {column}, only by {', '.join(allowed)}"
        model.faults.cells(choosers.table, misplaced, column, message)
        active = active & ~misplaced
    used = [column for column in used if column in allowed] or allowed[:1]
    keys = [row_keys(model, rows, column) for column in used]
    row, chooser = match(model.comm, keys, [choosers.id(column) for column in used], active)
    idle = active & model.unused(choosers.name, chooser)
    what = "market" if table == "markets" else f"row of {rows.table.label}"
    model.faults.cells(choosers.table, idle, None, f"no {what} has all of this row's names")
    return row, chooser


def by_table(model: Model, choosers: Rows, tables: tuple[str, ...]) -> dict[str, np.ndarray]:
    """For each table that some rank's choosers name, a mask of those. The first is the default."""
    masks = {table: choosers.word_is("table", table) for table in tables}
    masks[tables[0]] |= ~choosers.given("table")
    return {table: mask for table, mask in masks.items() if anywhere(model.comm, mask)}


def row_keys(model: Model, rows: Rows, column: str) -> np.ndarray:
    """The ids that a selector's column is compared with. Collective."""
    if column in _REGIONS and column not in rows:
        return model.regions(rows.id(_REGIONS[column]))
    return rows.id("from_period" if (rows.name, column) == ("storage", "period") else column)
