"""From a model to the problem that the solver sees."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

from ._curves import Curves, read_curves
from ._formulation import PRICES, Block, Formulation
from ._layout import lay_out
from ._model import Model
from ._problem import EquilibriumProblem
from ._schema import SIDES
from ._start import typical_units
from ._transport import add_conversions, add_routes, add_storage


@dataclass(eq=False)
class Equations:
    """A model's formulation, with what its features need to interpret a solution."""

    model: Model
    formulation: Formulation
    sides: dict[str, Curves]


def formulate(model: Model) -> Equations:
    """Collective."""
    formulation = Formulation()
    sides = {side: read_curves(model[side]) for side in SIDES}
    add_routes(model, formulation)
    formulation.blocks.update({side: curves.block() for side, curves in sides.items()})
    formulation.blocks[PRICES] = Block(len(model.markets), -inf, inf, is_price=True)
    add_storage(model, formulation)
    add_conversions(model, formulation)
    return Equations(model, formulation, sides)


def distribute(equations: Equations) -> EquilibriumProblem:
    """Collective; destroy the problem after use."""
    model, routes = equations.model, equations.model["routes"]
    layout = lay_out(model.comm, len(model.markets), routes.ids["tail"], routes.ids["head"])
    typical = typical_units(model, equations.sides, equations.formulation.blocks["routes"])
    return EquilibriumProblem(equations.formulation, layout, typical)
