"""All the equations of a model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._core.petsc import logged
from .._keys import largest_at
from .._model.buyers import with_twins
from .._model.model import Model
from .._model.schema import SIDES
from .._model.select import select
from .armington import add_mixes, add_origins
from .cournot import Sale, add_firms
from .cross_effects import add_cross_effects
from .curves import Curves, read_curves
from .formulation import PRICES, Block, Formulation, Units
from .groups import Members, add_groups
from .reach import hold_stranded_demand
from .steep import add_own_prices
from .transport import add_conversions, add_routes, add_storage
from .units import typical_units


@dataclass(eq=False)
class Equations:
    """A model's formulation, with what its features need to interpret a solution."""

    model: Model
    formulation: Formulation
    typical: Units
    sides: dict[str, Curves]
    members: list[Members]
    sales: list[Sale]


@logged("VIPFormulate")
def formulate(model: Model, typical: Units | None = None) -> Equations:
    """Collective. What is wrong between the tables goes to the model's faults."""
    formulation, model = Formulation(), with_twins(model)
    sides = {side: read_curves(model[side]) for side in SIDES}
    add_routes(model, formulation)
    formulation.blocks.update({side: curves.block() for side, curves in sides.items()})
    formulation.blocks[PRICES] = price_block(model)
    typical = typical or typical_units(model, sides, formulation.blocks["routes"])
    for curves in sides.values():
        add_own_prices(model, formulation, curves)
    add_storage(model, formulation)
    add_conversions(model, formulation)
    add_cross_effects(model, formulation, sides, typical)
    mixing = add_origins(model, formulation, sides["demand"])
    hold_stranded_demand(model, formulation, sides["demand"])
    members = add_groups(model, formulation)
    sales = add_firms(model, formulation, sides["demand"])
    if mixing is not None:
        add_mixes(model, formulation, sides["demand"], mixing, typical.price)
    return Equations(model, formulation, typical, sides, members, sales)


def price_block(model: Model) -> Block:
    """At a floor a market may have goods left over, and at a ceiling it may be short."""
    block, limits = Block(len(model["markets"]), -np.inf, np.inf, is_price=True), model["price_limits"]
    if limits.exists:
        market, limit = select(model, limits, np.ones(len(limits), bool), "markets")
        lookup = model.lookup("price_limits", limit)
        block.lower = floor = largest_at(market, lookup.fetch(limits.array("floor")), block.count)
        block.upper = ceiling = -largest_at(market, -lookup.fetch(limits.array("ceiling")), block.count)
        clashing = lookup.total((floor > ceiling)[market].astype(float)) > 0
        message = "with another row, this puts a market's floor above its ceiling"
        model.faults.cells(limits.table, clashing, None, message)
    return block
