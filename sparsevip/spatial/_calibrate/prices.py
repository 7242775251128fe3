"""The base year's price of every market. All is collective."""

from __future__ import annotations

import numpy as np

from .._equations.curves import Curves
from .._keys import anywhere
from .._model.schema import SIDES
from .._native import Values
from .network import Levels, Network, bounds, solve_network
from .observations import is_function, mean_by_market, stated_prices

_TOLERANCE = 1e-9  # any prices would serve; these are only to leave costs alone that fit already
_DUTIES = ("tariff", "ad_valorem", "loss", "export_tax", "export_ad_valorem", "interest")


def asked(curves: Curves, quantity: np.ndarray, charge: np.ndarray) -> np.ndarray:
    """The market's price at which a line gives a quantity."""
    return curves.rate * (curves.intercept + curves.slope * quantity) + curves.shift + curves.sign * charge


def quoted_prices(network: Network, levels: Levels, charges: Levels) -> np.ndarray:
    """By market: the mean of its curves' stated prices, or else of its lines' off their limits, or NaN."""
    implied = {}
    for side, curves in network.sides.items():
        level, (lower, upper) = levels[side], bounds(curves.rows)
        inside = is_function(curves) & (level > lower) & (level < upper)
        implied[side] = np.where(inside, asked(curves, level, charges[side]), np.nan)
    stated = stated_prices(network, levels, charges)
    return np.where(np.isnan(stated), mean_by_market(network, implied, levels), stated)


def all_prices(network: Network, levels: Levels, charges: Levels) -> np.ndarray:
    """The quoted prices, and elsewhere those that need the least change of costs, weighted by flow.

    This least squares problem is an equilibrium of the same network, in which quoted markets buy and sell
    freely, and a row's cost rises with its distance from the observed level. A row at a limit moves only
    away from it, so it counts only if it would want to.
    """
    model, quoted = network.model, quoted_prices(network, levels, charges)
    known = ~np.isnan(quoted)
    if not anywhere(model.comm, ~known):
        return quoted
    sizes = np.abs(
        quoted[known] if anywhere(model.comm, known) else network.freight("routes", levels["routes"])
    )
    typical = model.comm.allreduce(sizes.sum()) / max(model.comm.allreduce(len(sizes)), 1) or 1.0

    numbers: dict[str, dict[str, Values]] = {}
    for table in network.arcs:
        rows, level = model[table], levels[table]
        slope, (lower, upper) = typical / network.usual_level(table, levels), bounds(rows)
        numbers[table] = {column: rows.array(column) for column in _DUTIES if column in rows} | {
            "cost": network.freight(table, level) + charges[table] / network.factor(table) - slope * level,
            "slope": slope,
            "min": np.where(level > lower, -np.inf, level),
            "capacity": np.where(level < upper, np.inf, level),
        }
    unpinned = known.copy()
    turnover = network.turnover(levels)
    for side, sign in SIDES.items():
        curves, at, level = network.sides[side], network.at[side], levels[side]
        last = at.largest(curves.rows.row_ids)
        pins = at.fetch(unpinned) & (at.fetch(last) == curves.rows.row_ids)
        unpinned &= np.isinf(last)
        moves, (lower, upper) = is_function(curves) & ~at.fetch(known), bounds(curves.rows)
        size = np.maximum(at.fetch(turnover), np.abs(level))
        slope = np.where(moves & (size > 0), sign * typical / size, 0)
        own = np.where(moves, asked(curves, level, charges[side]) - slope * level, typical)
        numbers[side] = {
            "intercept": np.where(pins, at.fetch(quoted), own),
            "slope": slope,
            "min": np.where(pins | (moves & (level > lower)), -np.inf, level),
            "max": np.where(pins | (moves & (level < upper)), np.inf, level),
        }
    found = solve_network(model, numbers, _TOLERANCE)
    if not found.success:
        message = f"the prices that no curve states were found only roughly ({found.message}), so costs may "
        model.faults.add(message + "change more than they need to", warning=True)
    return np.where(known, quoted, np.nan_to_num(np.asarray(found._columns("prices")["price"]), nan=typical))
