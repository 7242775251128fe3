"""Random spatial models of any size, for trials and benchmarks.

grid       size x size markets, each with routes to its four neighbours
bilateral  size producers, each with a route to every one of size consumers
tariffs    the same, with isoelastic curves, ad valorem tariffs and constant freight rates
road       a road network of size junctions, one in ten of them a market

Freight rates rise with the flow. In the ``-linear`` forms they are constant, so that flows need
not be unique: these are the hard cases. The families of ``_economies`` are harder still.
"""

from __future__ import annotations

import numpy as np

from .._core.errors import InputError
from ._economies import ANYWHERE, ON_ROADS, Columns, Tables
from ._roads import Roads, core_of, random_roads

_JUNCTIONS = 1000  # of the random roads that a family gets if it is given none


def generate(
    family: str, size: int | Roads, seed: int = 0, shuffle: bool = False, roads: Roads | None = None
) -> Tables:
    """A model's tables. Shuffling changes the order of the rows, nothing else."""
    rng = np.random.default_rng(seed)
    shape = family.removesuffix("-linear")
    if roads is not None and family not in ON_ROADS:
        raise InputError(f"only these families take a road network: {', '.join(ON_ROADS)}")
    least = {"grid": 2, "road": 4} | {
        name: entry[1] for name, entry in [*ANYWHERE.items(), *ON_ROADS.items()]
    }
    if isinstance(size, Roads):
        tables = _road(size, rng)
    elif size < (smallest := least.get(shape, 1)):
        raise InputError(f"a {shape} model needs a size of at least {smallest}")
    elif family in ANYWHERE:
        tables = ANYWHERE[family][0](size, rng)
    elif family in ON_ROADS:
        tables = ON_ROADS[family][0](size, rng, core_of(roads or random_roads(_JUNCTIONS, rng)))
    elif shape == "road":
        tables = _road(random_roads(size, rng), rng)
    else:
        tables = {"grid": _grid, "bilateral": _bilateral, "tariffs": _tariffs}[shape](size, rng)
    if shape != family:
        tables["routes"].pop("slope")
    return {name: _shuffled(table, rng) for name, table in tables.items()} if shuffle else tables


def _grid(size: int, rng: np.random.Generator) -> Tables:
    nodes = np.arange(size**2)
    row, column = np.divmod(nodes, size)
    inside = np.column_stack([row > 0, column > 0, column < size - 1, row < size - 1])
    tail, direction = np.nonzero(inside)
    head = tail + np.array([-size, -1, 1, size])[direction]
    # Price levels vary over regions, so goods travel far, and crossing the map costs the same at any size.
    level = 30 * (1 + np.cos(5 * row / size) * np.sin(6 * column / size))
    cost, slope = rng.uniform(10, 100, len(tail)) / size, rng.uniform(1e-3, 1e-2, len(tail))
    return _with_linear_curves(nodes, nodes, _routes(tail, head, cost, slope), rng, level)


def _bilateral(size: int, rng: np.random.Generator) -> Tables:
    producers, consumers = np.arange(2 * size).reshape(2, size)
    mills, towns = rng.random((2, size)) + 1j * rng.random((2, size))
    distance = np.abs(mills[:, None] - towns).ravel()
    tail, head = np.divmod(np.arange(size**2), size)
    routes = _routes(tail, consumers[head], 1 + 50 * distance, rng.uniform(0.01, 0.1, size**2))
    return _with_linear_curves(producers, consumers, routes, rng)


def _tariffs(size: int, rng: np.random.Generator) -> Tables:
    tables = _bilateral(size, rng)
    routes = tables.pop("routes")
    routes.pop("slope")
    routes["ad_valorem"] = np.array([0, 0.05, 0.1, 0.25])[rng.integers(4, size=size**2)]
    curves = {side: _isoelastic(table["node"], rng) for side, table in tables.items()}
    curves["demand"]["elasticity"] *= -1
    return curves | {"routes": routes}


def _road(roads: Roads, rng: np.random.Generator) -> Tables:
    junctions = np.union1d(roads.tail, roads.head)
    markets = np.sort(rng.choice(junctions, max(2, len(junctions) // 10), replace=False))
    cost = roads.time + 0.01  # a free cycle would leave its flow undetermined
    routes = _routes(roads.tail, roads.head, cost, cost / np.maximum(roads.capacity, 1))
    return _with_linear_curves(markets, markets, routes, rng)


def _routes(tail: np.ndarray, head: np.ndarray, cost: np.ndarray, slope: np.ndarray) -> Columns:
    return {"from": tail, "to": head, "cost": cost, "slope": slope}


def _with_linear_curves(
    producers: np.ndarray,
    consumers: np.ndarray,
    routes: Columns,
    rng: np.random.Generator,
    level: np.ndarray | float = 0.0,
) -> Tables:
    def curves(nodes: np.ndarray, lowest: float, highest: float, sign: int) -> Columns:
        intercept = level + rng.uniform(lowest, highest, len(nodes))
        return {"node": nodes, "intercept": intercept, "slope": sign * rng.uniform(0.5, 2, len(nodes))}

    return {
        "supply": curves(producers, 5, 60, 1),
        "demand": curves(consumers, 100, 250, -1),
        "routes": routes,
    }


def _isoelastic(nodes: np.ndarray, rng: np.random.Generator) -> Columns:
    count = len(nodes)
    return {
        "node": nodes,
        "price": rng.uniform(80, 160, count),
        "quantity": np.exp(rng.normal(4, 1.5, count)),
        "elasticity": rng.uniform(0.2, 1.5, count),
        "form": np.full(count, b"isoelastic"),
    }


def _shuffled(table: Columns, rng: np.random.Generator) -> Columns:
    order = rng.permutation(len(next(iter(table.values()))))
    return {name: column[order] for name, column in table.items()}
