"""Isoelastic demand that no goods can reach.

It never falls to 0, so there is no equilibrium; but the solver would only see a price that creeps up.
Holding such a curve at a positive quantity makes the contradiction one that the solver can prove.
"""

from __future__ import annotations

import numpy as np

from .._keys import anywhere
from .._model.model import Model
from .curves import Curves
from .formulation import PRICES, Formulation, spread

_MOST_HOPS = 200  # a longer search could cost more than the solve


def hold_stranded_demand(model: Model, formulation: Formulation, demand: Curves) -> None:
    """Collective."""
    insatiable = (demand.mask("power") < 0) & np.isinf(demand.choke)
    if not anywhere(model.comm, insatiable):
        return
    lookup = model.lookup("markets", demand.market)
    stranded = insatiable & lookup.fetch(unreached(model, formulation, lookup.total(insatiable * 1.0) > 0))
    if anywhere(model.comm, stranded):
        block = formulation.blocks["demand"]
        block.lower = np.where(stranded, np.clip(demand.quantity, block.lower, block.upper), block.lower)
        message = (
            "no goods can reach this market, and isoelastic demand is never 0, so there is no equilibrium"
            "; a choke_price would give it one"
        )
        model.faults.cells(demand.rows.table, stranded, None, message, warning=True)


def unreached(model: Model, formulation: Formulation, wanted: np.ndarray) -> np.ndarray:
    """A mask of the wanted markets that certainly have no path from a source of goods."""
    reached = np.isfinite(spread(formulation.blocks[PRICES].upper, len(wanted)))  # a ceiling's agency sells
    reached |= model.lookup("markets", model["recipes"].id("head")).total() > 0
    arcs = []
    for block in formulation.blocks.values():
        for start, end, room in (
            (block.tail, block.head, block.upper),
            (block.head, block.tail, -block.lower),
        ):
            if end is None or not anywhere(model.comm, is_open := np.greater(room, 0)):
                continue
            rows = np.flatnonzero(is_open) if np.ndim(is_open) else slice(None)
            if start is None:
                reached |= model.lookup("markets", end[rows]).total() > 0
            else:
                arcs.append((model.lookup("markets", start[rows]), model.lookup("markets", end[rows])))
    for _ in range(_MOST_HOPS):
        if not anywhere(model.comm, wanted & ~reached):
            break
        before = reached.copy()
        for starts, ends in arcs:
            reached |= ends.total(starts.fetch(reached)) > 0
        if not anywhere(model.comm, reached != before):
            return wanted & ~reached
    return np.zeros(len(wanted), bool)
