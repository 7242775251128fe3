"""Random models with the traits of real ones: markets of very unequal size, and constant freight rates.

world    150 countries trade ``size`` goods: constant elasticities, substitutes and ad valorem tariffs
borders  size x size markets in 16 countries, with ad valorem tariffs between those
hubs     ``size`` markets with local roads, and long lanes between the large ones
pipes    a network of pipelines with capacities and losses; each field has ``size`` steps of cost
seasons  a road network over ``size`` periods, joined by storage
freight  ``size`` goods share the capacity of each road
jam      ``size`` goods congest each road, by the fourth power of its load
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from ._roads import Roads

Columns = dict[str, np.ndarray]
Tables = dict[str, Columns]

_COUNTRIES = 150
_SUBSTITUTES = 5  # goods in a group


def _sizes(shape: int | tuple[int, ...], rng: Generator) -> np.ndarray:
    """Over about four orders of magnitude."""
    return 10 ** rng.normal(0, 0.65, shape)


def _table(**columns: object) -> Columns:
    """Columns that broadcast against each other, flattened. ``tail`` and ``head`` become from and to."""
    names = ({"tail": "from", "head": "to"}.get(name, name) for name in columns)
    arrays = np.broadcast_arrays(*map(np.asarray, columns.values()))
    return {name: array.flatten() for name, array in zip(names, arrays, strict=True)}


def _lines(sign: int, price: object, quantity: np.ndarray, rng: Generator, **place: object) -> Columns:
    """Straight curves through a point, with elasticities near 1 there."""
    rise = sign * np.asarray(price) / rng.uniform(0.4, 1.4, quantity.shape)
    return _table(**place, intercept=price - rise, slope=rise / quantity)


def _powers(price: np.ndarray, quantity: np.ndarray, rng: Generator, **place: object) -> Columns:
    elasticity = rng.uniform(0.1, 1.2, quantity.shape)
    return _table(**place, form=b"isoelastic", price=price, quantity=quantity, elasticity=elasticity)


def _traders(nodes: np.ndarray, count: int, rng: Generator) -> tuple[np.ndarray, ...]:
    """A few large sellers and ``count`` buyers, each with its quantities. The totals are equal."""
    sellers, buyers = (rng.permutation(nodes)[: max(2, n)] for n in (count // 5, count))
    sold, bought = _sizes(len(sellers), rng), _sizes(len(buyers), rng)
    return sellers, sold * (bought.sum() / sold.sum()), buyers, bought


def _joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def world(goods: int, rng: Generator) -> Tables:
    country, economy = np.arange(_COUNTRIES), _sizes(_COUNTRIES, rng) ** 1.3
    spot, union = rng.random(_COUNTRIES) + 1j * rng.random(_COUNTRIES), rng.integers(10, size=_COUNTRIES)
    parts = []
    for good in range(goods):
        price, scale = 10 ** rng.uniform([2, 3], [4, 6])
        grower = np.sort(rng.permutation(country)[: _COUNTRIES * 2 // 3])
        sold, bought = (
            economy[grower] * _sizes(len(grower), rng),
            scale * economy * rng.uniform(0.5, 2, _COUNTRIES),
        )
        sold *= bought.sum() / sold.sum()
        tail, market = grower[:, None], country + _COUNTRIES
        freight = (tail != country) * (10 + 0.02 * price + 50 * np.abs(spot[tail] - spot))
        duty = (union[tail] != union) * rng.choice([0, 0.03, 0.08, 0.2, 0.5], _COUNTRIES)
        supply = _powers(price * rng.uniform(0.75, 1.05, len(sold)), sold, rng, node=grower, commodity=good)
        demand = _powers(price * rng.uniform(1, 1.35, _COUNTRIES), bought, rng, node=market, commodity=good)
        parts.append(
            (supply, demand, _table(tail=tail, head=market, commodity=good, cost=freight, ad_valorem=duty))
        )
    tables = {
        name: _joined([part[k] for part in parts]) for k, name in enumerate(("supply", "demand", "routes"))
    }
    one, shift = np.divmod(np.arange(goods * _SUBSTITUTES), _SUBSTITUTES)
    other = one - one % _SUBSTITUTES + shift
    pairs = (other != one) & (other < goods)
    if pairs.any():
        effect = rng.uniform(0.005, 0.02, pairs.sum())
        tables["cross_effects"] = _table(
            side=b"demand", commodity=one[pairs], other_commodity=other[pairs], elasticity=effect
        )
    return tables


def borders(side: int, rng: Generator) -> Tables:
    node = np.arange(side**2).reshape(side, side)
    ends = np.hstack([[node[:, :-1].ravel(), node[:, 1:].ravel()], [node[:-1].ravel(), node[1:].ravel()]])
    tail, head = np.hstack([ends, ends[::-1]])
    band = np.arange(side) * 4 // side
    country = (4 * band[:, None] + band).ravel()
    price = rng.uniform(140, 260, 16)[country]
    duty = (country[tail] != country[head]) * rng.choice([0, 0.05, 0.12, 0.25], 16)[country[head]]
    sellers, sold, buyers, bought = _traders(node.ravel(), side**2, rng)
    return {
        "supply": _powers(0.9 * price[sellers], sold, rng, node=sellers),
        "demand": _powers(price[buyers], bought, rng, node=buyers),
        "routes": _table(tail=tail, head=head, cost=rng.uniform(10, 100, len(tail)) / side, ad_valorem=duty),
    }


def hubs(count: int, rng: Generator) -> Tables:
    from scipy.spatial import KDTree

    node, spot, size = np.arange(count), rng.random((count, 2)), rng.random(count) ** -0.7
    local = np.stack([node.repeat(4), KDTree(spot).query(spot, [2, 3, 4, 5])[1].ravel()])
    lanes = np.searchsorted(np.cumsum(size), rng.uniform(0, size.sum(), (2, count // 5)))
    ends, first = np.unique(np.sort(np.hstack([local, lanes]), axis=0), axis=1, return_index=True)
    miles = np.hypot(*(spot[ends[0]] - spot[ends[1]]).T)
    cost = np.where(first < local.shape[1], 200 * miles, 2 + 10 * miles)
    apart = ends[0] != ends[1]
    price = 100 + 25 * np.cos(7 * spot[:, 0]) * np.cos(4 * spot[:, 1])
    sold, bought = size * np.exp(rng.normal(size=(2, count)))
    return {
        "supply": _lines(1, price, sold, rng, node=node),
        "demand": _lines(-1, price, bought, rng, node=node),
        "routes": _table(tail=ends[:, apart], head=ends[::-1, apart], cost=cost[apart]),
    }


def pipes(steps: int, rng: Generator, roads: Roads) -> Tables:
    nodes = np.unique(roads.tail)
    fields, reserves, buyers, bought = _traders(nodes, len(nodes) // 5, rng)
    cost = np.outer(rng.uniform(20, 60, len(fields)), np.linspace(1, 3, steps, endpoint=False))
    line = {"cost": 0.2 * roads.time, "capacity": 20 * roads.capacity, "loss": -np.expm1(-2e-4 * roads.time)}
    return {
        "supply": _table(node=fields[:, None], intercept=cost, max=1.5 / steps * reserves[:, None]),
        "demand": _lines(-1, 100, bought, rng, node=buyers),
        "routes": _table(tail=roads.tail, head=roads.head, **line),
    }


def seasons(periods: int, rng: Generator, roads: Roads) -> Tables:
    nodes, period = np.unique(roads.tail), np.arange(periods)[:, None]
    farms, sold, towns, bought = _traders(nodes, len(nodes) // 5, rng)
    harvest = sold * (1.05 + np.sin(2 * np.pi * period / periods + rng.normal(size=len(farms))))
    stores, room = np.append(farms, towns), np.append(2 * sold, bought / 2)
    rent = rng.uniform(0.5, 2, (periods - 1, len(stores)))
    return {
        "supply": _lines(1, 90, harvest, rng, node=farms, period=period),
        "demand": _lines(-1, 100, np.tile(bought, (periods, 1)), rng, node=towns, period=period),
        "storage": _table(
            node=stores, from_period=period[:-1], to_period=period[1:], cost=rent, capacity=room, loss=0.005
        ),
        "routes": _table(tail=roads.tail, head=roads.head, cost=roads.time / 2),
    }


def _sharing_roads(goods: int, rng: Generator, roads: Roads) -> Tables:
    nodes, supply, demand = np.unique(roads.tail), [], []
    for good, price in enumerate(50 * 20 ** rng.random(goods)):
        sellers, sold, buyers, bought = _traders(nodes, len(nodes) // 10, rng)
        supply.append(_lines(1, 0.9 * price, sold, rng, node=sellers, commodity=good))
        demand.append(_lines(-1, price, bought, rng, node=buyers, commodity=good))
    return {
        "supply": _joined(supply),
        "demand": _joined(demand),
        "routes": _table(tail=roads.tail, head=roads.head, cost=roads.time / 2),
        "members": _table(group=np.arange(len(roads.tail)), tail=roads.tail, head=roads.head),
    }


def freight(goods: int, rng: Generator, roads: Roads) -> Tables:
    limits = _table(group=np.arange(len(roads.tail)), max=5 * goods * roads.capacity)
    return _sharing_roads(goods, rng, roads) | {"limits": limits}


def jam(goods: int, rng: Generator, roads: Roads) -> Tables:
    """At its capacity a road costs 15% more, as in the Bureau of Public Roads' function."""
    slope = 0.15 * (roads.time / 2) / (2.5 * goods * roads.capacity) ** 4
    links = _table(group=np.arange(len(roads.tail)), slope=slope, power=4)
    return _sharing_roads(goods, rng, roads) | {"links": links}


# Each family with its smallest size.
ANYWHERE: dict[str, tuple[Callable[[int, Generator], Tables], int]] = {
    "world": (world, 1),
    "borders": (borders, 2),
    "hubs": (hubs, 5),
}
ON_ROADS: dict[str, tuple[Callable[[int, Generator, Roads], Tables], int]] = {
    "pipes": (pipes, 1),
    "seasons": (seasons, 2),
    "freight": (freight, 1),
    "jam": (jam, 1),
}
