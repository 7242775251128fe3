"""Isoelastic curves with a small elasticity e, whose price (q / q0)^(1/e) is too steep for Newton's method.

Such a curve gets a variable r >= 0 for its own price, tied to q by the gentle inverse q = q0 (r / p0)^e.
A choke price is an upper bound on r, at which q may be less; so a curve that has one gets an r too.
The error is still measured on the curve as it was given, with r replaced by its definition.
"""

from __future__ import annotations

import numpy as np

from .._keys import ANY, anywhere, row_ids
from .._model.model import Model
from .curves import Curves
from .formulation import Block, Factor, Formulation, Product, Variables, is_exactly, pick

_STEEP = 6.1  # the power; no round elasticity is at the border, where a derivative could not be taken


def add_own_prices(model: Model, formulation: Formulation, curves: Curves) -> None:
    """Collective."""
    if is_exactly(curves.power, 1):
        return
    steep = (np.abs(curves.mask("power")) > _STEEP) | np.isfinite(curves.mask("choke"))
    if not anywhere(model.comm, steep):
        return
    side, rows = curves.rows.name, np.flatnonzero(steep)
    price, quantity, power, rate = (
        curves.mask(name)[rows] for name in ("price", "quantity", "power", "rate")
    )
    prices = Variables(f"{side}_prices", row_ids(model.comm, len(rows)))
    quantities = Variables(side, curves.rows.table.first + rows)
    curves.own_price = np.full(len(curves.rows), ANY)
    curves.own_price[rows] = prices.ids

    formulation.blocks[side].slope = np.where(steep, 0, formulation.blocks[side].slope)
    formulation.blocks[prices.block] = Block(len(rows), is_price=True, start=price, table=side, rows=rows)
    formulation.blocks[prices.block].upper = pick(curves.choke, rows)
    formulation.terms.add_skew(quantities, prices, curves.sign * rate, curves.sign)
    formulation.terms.products.append(Product(prices, curves.sign * quantity))
    formulation.terms.factors.append(Factor(prices, prices, price, 1 / power))
    formulation.definitions.products.append(Product(prices, price))
    formulation.definitions.factors.append(Factor(prices, quantities, quantity, power))
