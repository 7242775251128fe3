"""The typical price and quantity of a model, which scale with the user's units."""

from __future__ import annotations

import numpy as np

from .._model.model import Model, Rows
from .._native import Values
from .curves import Curves
from .formulation import Block, Units, spread

_SAMPLE = 400
_PROHIBITIVE = 1e9  # a cost, if it is also a million times the least


def typical_units(model: Model, sides: dict[str, Curves], routes: Block) -> Units:
    """Medians over a sample of rows, which is the same on any number of ranks. Collective."""
    samples = [
        _sample(model, c.rows, c.price, c.intercept, c.quantity, c.slope, c.upper) for c in sides.values()
    ]
    prices = [np.where(np.isnan(price), intercept, price) for price, intercept, *_ in samples]
    cost, route_slope, power, capacity = _sample(
        model, model["routes"], routes.cost, routes.slope, routes.power, routes.upper
    )
    # A side's prices may all be near 0, or be penalties far above any price that is paid.
    # Likewise most costs may be huge, to say that there is no route.
    cost = cost[np.abs(cost) < max(_PROHIBITIVE, 1e6 * _quantile(cost, 0))]
    low, high = sorted(map(_median, prices))
    price = max(np.sqrt(max(low, high / 100) * high) if low else high, _quantile(cost, 0.1))
    _, _, given, slope, upper = np.concatenate(samples, axis=1)
    with np.errstate(all="ignore"):
        fixed = _median(given) or _median(upper)
        price = price or fixed * _median(slope) or _median(route_slope * fixed**power) or 1.0
        amounts = np.where(np.isnan(given), np.minimum(price / np.abs(slope), upper), given)
        by_side = filter(None, map(_median, np.split(amounts, [len(prices[0])])))
        quantity = min(_median(amounts), 100 * min(by_side, default=0))  # a huge max may stand for none
        quantity = quantity or _median(np.minimum((price / route_slope) ** (1 / power), capacity)) or 1.0
    return Units(float(price), float(quantity))


def _sample(model: Model, rows: Rows, *columns: Values) -> np.ndarray:
    step = rows.table.total // _SAMPLE + 1
    local = np.array([spread(column, len(rows))[-rows.table.first % step :: step] for column in columns])
    return np.concatenate(model.comm.allgather(local), axis=1)


def _median(values: np.ndarray) -> float:
    return _quantile(values, 0.5)


def _quantile(values: np.ndarray, share: float) -> float:
    """Of the sizes of the values that are finite and not 0; or 0 if there are none."""
    sizes = np.sort(np.abs(values[np.isfinite(values) & (values != 0)]))
    return float(sizes[int(len(sizes) * share)]) if len(sizes) else 0.0
