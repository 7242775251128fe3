"""Starting points: typical values, or an earlier solution matched by name. All is collective."""

from __future__ import annotations

import numpy as np

from .._align import align, fetch
from .._equations.build import Equations
from .._equations.formulation import PRICES
from .._model.buyers import twins
from .._model.model import Model
from .._result_tables import KEYS, Results
from .._results.tables import SOURCES, key_columns
from .equilibrium import EquilibriumProblem


def cold_start(model: Model, problem: EquilibriumProblem) -> np.ndarray:
    """Typical values within the bounds; a market's trade is shared among its routes."""
    price, quantity = problem.typical
    flow = quantity * min(1, model["markets"].table.total / max(model["routes"].table.total, 1))
    x = np.empty(problem.placement.size)
    for name, placed in problem.placement.blocks.items():
        typical = price if placed.block.is_price else flow if name == "routes" else quantity
        known = placed.scatter(placed.block.start)
        x[placed.span] = np.where(np.isnan(known), typical, known)
    return np.minimum(np.maximum(x, problem.lower, out=x), problem.upper, out=x)


def recall(equations: Equations, earlier: Results) -> bool:
    """Make an earlier solution's values the blocks' likely ones. False if it has none of the markets."""
    model, matched = equations.model, 0
    for name, block in equations.formulation.blocks.items():
        table, column = SOURCES[name]
        values = np.full(block.count, np.nan)
        if table in earlier.names and column in (columns := earlier._columns(table)):
            rows = align(model.comm, key_columns(model, table, block.table or name), columns, KEYS[table])
            rows = rows if block.rows is None else rows[block.rows]
            values = fetch(model.comm, rows, np.asarray(columns[column])) / block.unit
            if name == PRICES and "price_index" in columns:
                values = np.where(
                    twins(model),
                    np.roll(fetch(model.comm, rows, np.asarray(columns["price_index"])), 1),
                    values,
                )
        known = np.isfinite(values)
        matched += np.count_nonzero(known) * (name == PRICES)
        unused = name in ("routes", "storage", "conversions", "sales")  # as most new ones will be
        block.start = np.where(known, values, 0.0 if unused else block.start)
    return bool(model.comm.allreduce(matched))
