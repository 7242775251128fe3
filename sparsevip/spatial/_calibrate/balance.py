"""Make the observations balance in every market, with the least change. All is collective.

The change is the sum of (new - observed)^2 / observed. Flows are what the new model must give back, so
curves' quantities move first, and flows only as far as the curves cannot: at a junction, at a curve's
limit, or where goods arrive and nobody buys.
"""

from __future__ import annotations

import numpy as np

from ..._core.errors import InputError
from .._keys import anywhere
from .._model.schema import SIDES
from .._native import Values
from .network import NOTICEABLE, Levels, Network, bounds, name_markets, solve_network
from .observations import Observations

_ROUNDING = 1e-13  # of a market's volume
_TOLERANCE = 1e-9  # a tenth of a solve's, so that an imbalance that is left does not show in one
_UNMOVED = 100 * _TOLERANCE  # a smaller relative change of a flow is the solver's error


def volumes(network: Network, levels: Levels) -> np.ndarray:
    """By market, the mean of what comes in and what goes out."""
    return (
        network.turnover(levels) + sum(network.at[side].total(np.abs(levels[side])) for side in SIDES)
    ) / 2


def surplus(network: Network, levels: Levels, inflow: np.ndarray) -> np.ndarray:
    """By market, what comes in less what goes out."""
    return inflow + sum(sign * network.at[side].total(levels[side]) for side, sign in SIDES.items())


def move_curves(network: Network, seen: Observations, extra: Values = 0.0) -> Levels:
    """The levels, with each market's curves changed in proportion until it balances or all are at a limit.

    ``extra`` comes into the markets besides the arcs.
    """
    model, at, levels = network.model, network.at, dict(seen.levels)
    inflow = network.inflow(levels) + extra
    while True:  # each round balances a market or takes one of its curves to a limit
        gap = surplus(network, levels, inflow)
        gap[np.abs(gap) <= _ROUNDING * volumes(network, levels)] = 0
        wanted, free = {}, {}
        for side, sign in SIDES.items():
            wanted[side], (lower, upper) = -sign * at[side].fetch(gap), bounds(model[side])
            room = np.where(wanted[side] > 0, levels[side] < upper, levels[side] > lower)
            free[side] = (room & (wanted[side] != 0)) * 1.0
        if not anywhere(model.comm, free["supply"].any() or free["demand"].any()):
            return levels
        shares = _shares(network, seen, free)
        for side in SIDES:
            moved = levels[side] + shares[side] * wanted[side]
            moved[np.abs(moved) <= _ROUNDING * np.abs(levels[side])] = 0
            levels[side] = np.clip(moved, *bounds(model[side]))


def _shares(network: Network, seen: Observations, free: Levels) -> Levels:
    """A market's gap goes to its unknown quantities; or else by size; or else evenly."""
    shares = {side: np.zeros(len(free[side])) for side in SIDES}
    for preference in (dict.fromkeys(SIDES, 1.0), seen.levels, seen.loose):
        weights = {side: free[side] * np.abs(preference[side]) for side in SIDES}
        totals = np.sum([network.at[side].total(weights[side]) for side in SIDES], axis=0)
        for side in SIDES:
            total = network.at[side].fetch(totals)
            shares[side] = np.where(total > 0, weights[side] / total, shares[side])
    return shares


def unbalanced(network: Network, levels: Levels, extra: Values, tolerance: float) -> np.ndarray:
    """By market, the surplus if it is more than a share of the volume, and otherwise 0."""
    gap = surplus(network, levels, network.inflow(levels) + extra)
    return np.where(np.abs(gap) > tolerance * volumes(network, levels), gap, 0)


def reconcile_flows(network: Network, seen: Observations) -> Observations:
    """The observations, with flows that the curves can balance.

    This least squares problem is an equilibrium of the same network, with flat curves at a price of 1 and
    arcs that break even at their observed levels. A price less 1 is the multiplier of a balance.
    """
    model, nearest = network.model, move_curves(network, seen)
    gap = unbalanced(network, nearest, 0.0, _TOLERANCE)
    if not anywhere(model.comm, gap):
        return seen
    numbers: dict[str, dict[str, Values]] = {}
    ample = 4 * np.maximum(volumes(network, seen.levels), volumes(network, nearest))
    for side in SIDES:
        (lower, upper), most = bounds(model[side]), network.at[side].fetch(ample)
        numbers[side] = {"intercept": 1.0, "min": np.maximum(lower, -most), "max": np.minimum(upper, most)}
    for table in network.arcs:
        level, (lower, upper) = seen.levels[table], bounds(model[table])
        numbers[table] = {
            "cost": network.worth(table, np.ones(len(gap)), "brings") - np.sign(level),
            "slope": np.where(level == 0, 0, 1 / np.abs(level)),
            "min": np.where(level == 0, 0, lower),
            "capacity": np.where(level == 0, 0, upper),
            "loss": model[table].value("loss"),
        }
    found = solve_network(model, numbers, _TOLERANCE)
    if not found.success:
        name_markets(model, gap != 0, "in {}, what comes in less what goes out is {:.6g}", gap)
        lines = [
            f"the observations do not balance, and cannot be made to ({found.message}):",
            *model.faults.gather(),
        ]
        raise InputError("\n  ".join(lines))

    multipliers = np.asarray(found._columns("prices")["price"]) - 1
    multipliers[(np.abs(multipliers) < _UNMOVED) & (gap == 0)] = 0
    levels = dict(seen.levels)
    for table in network.arcs:
        factor = np.sign(levels[table]) + network.worth(table, multipliers, "brings")
        factor[np.abs(factor) < _UNMOVED] = 0
        levels[table] = np.clip(np.abs(levels[table]) * factor, *bounds(model[table]))
    template = (
        "in {}, what comes in less what goes out is {:.6g}, which no curve can take up; flows are changed"
    )
    name_markets(model, np.abs(gap) > NOTICEABLE * volumes(network, nearest), template, gap, warning=True)
    return Observations(levels, seen.loose)
