"""Give a price of their own to buyers who mix origins in a market that also has goods of its own.

Such a market becomes two. The first keeps the local goods: supply, outputs, stocks and departures. Its
*twin*, which follows it in the table of markets, has the arrivals, the demand and the inputs. Twins are
folded back before anything is shown. All is collective.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._keys import anywhere, match, row_ids
from .model import Model, bare_rows
from .naming import ENDS

_BUYING = (("demand", "tail"), ("routes", "head"))


def mixed_markets(model: Model) -> np.ndarray:
    """A mask of the markets whose buyers tell origins apart."""
    demand = model["demand"]
    return model.lookup("markets", demand.id("tail")[demand.given("armington")]).total() > 0


def with_twins(model: Model) -> Model:
    """The model itself if it needs no twins, or has them already."""
    markets = model["markets"]
    if "armington" not in model["demand"] or "twin" in markets.ids:
        return model
    yields = model.lookup("yields", model["recipes"].id("yield")).fetch(model["yields"].array("yield"))
    split = mixed_markets(model) & _has_own_goods(model, yields > 0)
    if not anywhere(model.comm, split):
        return model

    shown = np.repeat(np.arange(len(markets)), 1 + split)
    first = np.cumsum(1 + split) - 1 - split
    local = row_ids(model.comm, len(shown))[first]
    ids = {kind: names[shown] for kind, names in markets.ids.items()}
    ids |= {"shown": shown, "twin": np.arange(len(shown)) - first[shown]}
    tables = {name: replace(rows, ids=dict(rows.ids)) for name, rows in model.tables.items()}
    tables["markets"] = bare_rows(model.comm, "markets", len(shown), ids)
    for name, end in ENDS:
        lookup = model.lookup("markets", model[name].id(end))
        buying = yields < 0 if name == "recipes" else (name, end) in _BUYING
        tables[name].ids[end] = lookup.fetch(local) + (lookup.fetch(split) & buying)
    return replace(model, tables=tables)


def _has_own_goods(model: Model, outputs: np.ndarray) -> np.ndarray:
    """A mask of the markets whose node makes their commodity in some period, from which stocks may come."""
    markets = model["markets"]
    sources = np.concatenate([model["supply"].id("head"), model["recipes"].id("head")[outputs]])
    makes = model.lookup("markets", sources).total() > 0
    if not model["storage"].exists:
        return makes
    keys = [markets.id(kind) + 1 for kind in ("node", "commodity")]  # no name is not any name
    return np.bincount(match(model.comm, keys, keys, makes)[0], minlength=len(markets)) > 0


def twins(model: Model) -> np.ndarray:
    """A mask of the markets that are twins."""
    return model["markets"].id("twin") == 1


def fold(model: Model, amounts: np.ndarray) -> np.ndarray:
    """Amounts by market, with each twin's added to its market's."""
    ids = model["markets"].ids
    return np.bincount(ids["shown"], amounts).astype(float, copy=False) if "twin" in ids else amounts


def facing(model: Model, side: str) -> np.ndarray:
    """A mask of the markets in which one side's curves are, or would be."""
    is_twin = twins(model)
    return ~is_twin if side == "supply" else ~np.roll(is_twin, -1)
