"""The base year of buyers who mix origins. Shares explain the flows, not costs. All is collective."""

from __future__ import annotations

import numpy as np

from .._keys import anywhere
from .._model.buyers import mixed_markets, twins
from .balance import volumes
from .network import Levels, Network

_NOTHING = 1e-12  # of a market's volume
_SETTLED = 1e-14  # of a price
_MOST_ROUNDS = 1000  # goods that pass through hubs in a circle lose weight with each lap


def sigmas(network: Network, levels: Levels, sigma: float | None) -> np.ndarray:
    """The demand curves' column ``armington``. Where nothing is bought, there are no shares to find."""
    at, own = network.at["demand"], network.model["demand"].array("armington")
    stated = at.fetch(at.largest(np.nan_to_num(own, nan=-np.inf)))
    usual = np.where(np.isfinite(stated), stated, np.nan if sigma is None else sigma)
    return np.where(at.fetch(at.total(levels["demand"])) > 0, np.where(np.isnan(own), usual, own), np.nan)


def home_sales(network: Network, levels: Levels) -> np.ndarray:
    """By twin, what its buyers get besides their routes. A route from the market to itself replaces that."""
    routes, heads = network.model["routes"], network.ends[1].markets
    own_route = heads.total((routes.id("from") == routes.id("to")) * levels["routes"]) > 0
    lacking = network.at["demand"].total(levels["demand"]) - network.inflow(levels)
    sold = twins(network.model) & ~own_route & (lacking > _NOTHING * volumes(network, levels))
    return np.where(sold, lacking, 0)


class Shares:
    """``prices`` has the unit value of the mix in the ``mixed`` markets, and the others' as they were."""

    def __init__(
        self, network: Network, levels: Levels, charges: Levels, home: np.ndarray, prices: np.ndarray
    ) -> None:
        self._network, self._flow, self._home = network, levels["routes"], home
        model, end = network.model, network.ends[1]
        bought = end.markets.total(end.brings * self._flow) + home
        self.mixed = mixed_markets(model) & (bought > 0)
        self.routes = end.markets.fetch(self.mixed)
        for _ in range(_MOST_ROUNDS):  # a hub's exports cost what its imports do
            loss = network.loss("routes", self._flow, charges["routes"], prices)
            self._landed = loss / end.earns + end.markets.fetch(prices)
            self._spent = end.markets.total(self._landed * end.brings * self._flow) + home * np.roll(
                prices, 1
            )
            before, prices = prices, np.where(self.mixed, self._spent / bought, prices)
            if not anywhere(model.comm, np.abs(prices - before) > _SETTLED * np.abs(prices)):
                break
        self.prices = prices

    def columns(self) -> dict[str, Levels]:
        """The new columns of the routes and the demand curves."""
        model, end, at = self._network.model, self._network.ends[1], self._network.at["demand"]
        routes, demand, used = model["routes"], model["demand"], self.routes & (self._flow != 0)
        model.faults.cells(
            routes.table,
            used & ((self._landed <= 0) | (self._flow < 0)),
            None,
            lambda row: (
                f"a share needs a flow and a landed cost above 0, not {self._flow[row]:.6g} "
                f"and {self._landed[row]:.6g}"
            ),
        )
        spent = self._landed * end.brings * self._flow / end.markets.fetch(self._spent)
        columns = {
            "routes": {
                "share": np.where(self.routes, spent + 0.0, np.nan),
                "base_price": np.where(used, self._landed, np.nan),
            },
            "demand": {"armington": np.where(at.fetch(self.mixed), demand.array("armington"), np.nan)},
        }
        if anywhere(model.comm, self._home) or "home_share" in demand:
            local = np.roll(self.prices, 1)
            first = (at.fetch(at.largest(-demand.row_ids)) == -demand.row_ids) & at.fetch(self._home > 0)
            columns["demand"] |= {
                "home_share": np.where(first, at.fetch(self._home * local / self._spent), np.nan),
                "home_base_price": np.where(first, at.fetch(local), np.nan),
            }
        return columns
