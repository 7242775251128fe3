"""Markets and routes pooled over periods or regions, with the money at stake in each. All is collective.

Goods have no common unit, and a large change of price in a tiny market matters to few. So rows are ranked
by value: a change of price times the volume that it falls on, and a change of quantity times its price.
Tables here have each number twice, as ``NAME_base`` and ``NAME_other``.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from .._result_tables import Columns
from .groups import Groups, length, numbers, take, text, total

RUNS = ("base", "other")
QUANTITIES = ("supply", "demand", "exports", "imports")


def pair(name: str, values: Sequence[np.ndarray]) -> Columns:
    before, after = values
    return {f"{name}_base": before, f"{name}_other": after, f"{name}_change": after - before}


def both(table: Columns, name: str) -> list[np.ndarray]:
    return [numbers(table, f"{name}_{run}") for run in RUNS]


def unchanged(table: Columns, *names: str) -> Columns:
    """One run's table, as if compared with itself."""
    names = tuple(name for name in names if name in table)
    return table | {t: c for name in names for t, c in pair(name, [numbers(table, name)] * 2).items()}


def volume(markets: Columns) -> np.ndarray:
    """The weight of a market's price. It is the same in both runs, so a mean moves only when prices do."""
    weight = np.abs([*both(markets, "supply"), *both(markets, "demand")]).sum(axis=0) / 2
    return np.where(np.isnan(numbers(markets, "price_change")), 0, weight)


def blended(markets: Columns) -> Columns:
    """Where buyers mix origins, one price for both sides: sellers' ``price`` and buyers' ``price_index``."""
    if "price_index_base" not in markets:
        return markets
    bought = np.abs(both(markets, "demand")).sum(axis=0) / 2
    share = np.nan_to_num(relative(bought, volume(markets)))
    sides = zip(both(markets, "price"), both(markets, "price_index"), strict=True)
    return markets | pair("price", [own + share * np.nan_to_num(index - own) for own, index in sides])


def of_buyers(markets: Columns) -> Columns:
    """The markets that have a price index, with that as their price, and without their supply."""
    mixing = take(markets, np.flatnonzero(~np.isnan(numbers(markets, "price_index_change"))))
    return (
        mixing | pair("price", both(mixing, "price_index")) | pair("supply", [np.zeros(length(mixing))] * 2)
    )


def _grouped(comm: MPI.Intracomm, table: Columns, keys: Sequence[str]) -> Groups:
    """As one group, if the table has none of the keys."""
    named = any(key in table for key in keys)
    return Groups(comm, [table if named else {keys[0]: text(table, keys[0])}], keys)


def pool_markets(comm: MPI.Intracomm, markets: Columns, keys: Sequence[str]) -> Columns:
    """Mean prices, summed quantities, ``worth``, and ``stake`` with its part from prices, ``price_stake``."""
    groups, weight = _grouped(comm, markets, keys), volume(markets)
    prices = np.nan_to_num(both(markets, "price"))
    level, pooled = np.abs(prices).mean(axis=0), dict(groups.labels)
    pooled["volume"] = whole = groups.total(0, weight)
    with np.errstate(invalid="ignore"):
        pooled |= pair("price", [groups.total(0, weight * price) / whole for price in prices])
    shifted = np.zeros(len(weight))
    for name in QUANTITIES:
        if f"{name}_base" in markets:
            pooled |= pair(name, [groups.total(0, each) for each in both(markets, name)])
            shifted += np.abs(numbers(markets, f"{name}_change")) * (name in QUANTITIES[:2])
    pooled["worth"] = groups.total(0, weight * level)
    pooled["price_stake"] = repriced = groups.total(0, weight * np.abs(prices[1] - prices[0]))
    return pooled | {"stake": repriced + groups.total(0, shifted * level)}


def pool_flows(comm: MPI.Intracomm, flows: Columns, keys: Sequence[str], goods: Columns) -> Columns:
    """Summed flows, valued as by :func:`valued`."""
    groups = _grouped(comm, flows, keys)
    summed = pair("flow", [groups.total(0, each) for each in both(flows, "flow")])
    return valued(comm, groups.labels | summed, goods)


def valued(comm: MPI.Intracomm, flows: Columns, goods: Columns) -> Columns:
    """With ``worth`` and ``stake`` at the mean prices in ``goods``, which are markets pooled by commodity."""
    price = look_up(comm, goods, mean_price(goods), flows, ["commodity"])
    worth = np.maximum(*map(np.abs, both(flows, "flow"))) * price
    return flows | {"worth": worth, "stake": np.abs(numbers(flows, "flow_change")) * price}


def mean_price(pooled: Columns) -> np.ndarray:
    """Of the absolute prices in both runs; 1 where they are all 0, so that quantities can still be ranked."""
    worth = numbers(pooled, "worth")
    return np.divide(worth, numbers(pooled, "volume"), out=np.ones(len(worth)), where=worth > 0)


def look_up(
    comm: MPI.Intracomm, source: Columns, values: np.ndarray, target: Columns, keys: Sequence[str]
) -> np.ndarray:
    """For each row of ``target``, the sum of the values of the rows of ``source`` with the same names."""
    if not any(key in source or key in target for key in keys):
        return np.broadcast_to(total(comm, values), length(target))
    groups = Groups(comm, [source, target], keys)
    return groups.members[1].fetch(groups.total(0, values))


def relative(change: np.ndarray, base: np.ndarray) -> np.ndarray:
    """NaN where the base is not positive."""
    return np.divide(change, base, out=np.full(np.shape(change), np.nan), where=base > 0)


def distinct(comm: MPI.Intracomm, table: Columns, column: str) -> list[str]:
    """The names in a column that has few, as they first appear."""
    mine = text(Groups(comm, [{column: text(table, column)}], [column]).labels, column).strings().tolist()
    return [name for part in comm.allgather(mine) for name in part]
