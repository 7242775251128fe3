"""The numbers that make given levels and prices an equilibrium. All is collective.

Curves are moved through their markets' base. An arc's cost changes by its loss at those prices (Paris,
Drogué and Anania, 2011). At constant costs that leaves the flows undetermined, since every route in use
breaks even whatever it carries; so such a cost is also turned about its observed level.
"""

from __future__ import annotations

import numpy as np

from .adjustments import Adjustments
from .network import NOTICEABLE, Levels, Network, bounds
from .observations import is_function
from .prices import asked

MARGIN = 1e-3
"""Of the price: a row at a limit must be this sure of it, or rounding would decide whether it stays."""
_FITS = 1e-12  # of the price


def fit_arcs(
    network: Network,
    table: str,
    levels: Levels,
    charge: np.ndarray,
    prices: np.ndarray,
    elasticity: float,
    spared: np.ndarray,
    adjustments: Adjustments,
) -> Levels:
    """The new columns of one table of arcs. ``spared`` rows stay as they are."""
    rows, level = network.model[table], levels[table]
    (lower, upper), price = bounds(rows), network.usual_price(table, prices)
    loss = network.loss(table, level, charge, prices)
    least = np.select([level >= upper, level <= lower], [-np.inf, MARGIN * price], 0)
    most = np.select([level <= lower, level >= upper], [np.inf, -MARGIN * price], 0)
    change = (np.clip(loss, least, most) - loss) / network.factor(table)
    change[spared | (np.abs(change) < _FITS * price)] = 0
    freight = network.freight(table, level)
    adjustments.note(table, "cost", freight, freight + change, price, np.abs(level) * price)

    columns = {"cost": rows.array("cost") + change}
    turned = (rows.array("slope") * rows.value("power") == 0) & ~spared & np.isfinite(elasticity)
    if count := network.model.comm.allreduce(np.count_nonzero(turned)):
        slope = price / (elasticity * network.usual_level(table, levels))
        columns["cost"] = np.where(turned, freight + change - slope * level, columns["cost"])
        columns["slope"] = np.where(turned, slope, rows.table.number("slope"))
        if "power" in rows:
            columns["power"] = np.where(turned, 1, rows.table.number("power"))
        adjustments.slopes[table] = int(count)
    return columns


def fit_curves(
    network: Network,
    side: str,
    level: np.ndarray,
    charge: np.ndarray,
    prices: np.ndarray,
    adjustments: Adjustments,
) -> Levels:
    """The new columns of one table of curves."""
    curves, price = network.sides[side], network.at[side].fetch(prices)
    rows, (lower, upper) = curves.rows, bounds(curves.rows)
    own = (price - curves.sign * charge - curves.shift) / curves.rate
    columns, worth = {}, np.abs(level * own)
    if "quantity" in rows:
        columns["quantity"] = np.where(rows.given("quantity"), level, np.nan)
    if "price" in rows:
        old = rows.array("price")
        columns["price"] = np.where(np.abs(own - old) > _FITS * old, own, old)
        adjustments.note(side, "price", old, columns["price"], old, worth)

    gain = curves.sign * (price - asked(curves, level, charge))
    content = ((gain >= 0) & (level >= upper)) | ((gain <= 0) & (level <= lower))
    moves = is_function(curves) & ~content & (np.abs(gain) > _FITS * np.abs(price))
    shift = np.where(moves, curves.sign * gain / curves.rate, 0)
    if "intercept" in rows:
        old = rows.array("intercept")
        columns["intercept"] = old + shift
        adjustments.note(side, "intercept", old, old + shift, np.abs(own), worth)
    if "quantity_intercept" in rows:
        old, response = rows.array("quantity_intercept"), rows.table.number("quantity_slope", 0)
        columns["quantity_intercept"] = new = np.where(response == 0, old * 0 + level, old - response * shift)
        adjustments.note(side, "quantity_intercept", old, new, np.abs(level), worth)
    if "choke_price" in rows:
        choked = (level > 0) & (own > (1 + NOTICEABLE) * rows.array("choke_price"))
        network.model.faults.cells(
            rows.table, choked, "choke_price", lambda row: f"buyers are observed to pay {own[row]:.6g}"
        )
    return columns
