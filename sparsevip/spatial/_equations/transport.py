"""Routes, storage and conversions: what moves goods in space, in time and between commodities."""

from __future__ import annotations

import numpy as np

from .._keys import anywhere
from .._model.model import Model, Rows
from .._native import Values
from .formulation import PRICES, Block, Formulation, Variables, plus, times


def freight_factor(routes: Rows) -> Values:
    """What a unit of freight adds to the landed cost: more than 1 where the tariff falls on it too."""
    gross = 1 + routes.value("ad_valorem")
    return np.where(routes.word_is("tariff_basis", "fob"), 1, gross) if "tariff_basis" in routes else gross


def _arcs(rows: Rows, **fields: Values) -> Block:
    block = Block(
        len(rows), rows.value("min"), rows.value("capacity"), rows.value("cost"), rows.value("slope")
    )
    block.tail, block.head = rows.ids.get("tail"), rows.ids.get("head")
    for name, value in fields.items():
        setattr(block, name, value)
    return block


def add_routes(model: Model, formulation: Formulation) -> None:
    routes = model["routes"]
    gross, on_freight, arrives = (
        1 + routes.value("ad_valorem"),
        freight_factor(routes),
        1 - routes.value("loss"),
    )
    duties = plus(routes.value("tariff"), times(routes.value("export_tax"), gross))
    formulation.blocks["routes"] = _arcs(
        routes,
        cost=plus(times(routes.value("cost"), on_freight), duties),
        slope=times(routes.value("slope"), on_freight),
        power=routes.value("power"),
        tail_rate=times(gross, 1 + routes.value("export_ad_valorem")),
        head_rate=arrives,
        arrives=arrives,
    )
    _close_idle_loops(model, formulation.blocks["routes"])


def _close_idle_loops(model: Model, block: Block) -> None:
    """A free route from a market to itself could carry any flow, so it is given its least."""
    loops = block.tail == block.head
    if anywhere(model.comm, loops):
        idle = loops & (block.cost == 0) & (block.tail_rate == 1) & (block.head_rate == 1)
        block.upper = np.where(idle & np.isfinite(block.lower), block.lower, block.upper)


def add_storage(model: Model, formulation: Formulation) -> None:
    storage = model["storage"]
    if storage.exists:
        arrives = 1 - storage.value("loss")
        discounted = arrives / (1 + storage.value("interest"))
        formulation.blocks["storage"] = _arcs(storage, head_rate=discounted, arrives=arrives)


def add_conversions(model: Model, formulation: Formulation) -> None:
    conversions, recipes = model["conversions"], model["recipes"]
    if conversions.exists:
        formulation.blocks["conversions"] = _arcs(conversions)
        used = -model.lookup("yields", recipes.ids["yield"]).fetch(model["yields"].array("yield"))
        levels = Variables("conversions", conversions.row_ids[recipes.ids["conversion"]])
        formulation.terms.add_skew(levels, Variables(PRICES, recipes.ids["head"]), used, used)
