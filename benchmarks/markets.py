"""The benchmark's own view of a spatial model, which shares no code with sparsevip.

Activities x >= 0 are the supplies, demands and flows, in that order. With prices p,

    margin = marginal_cost(x) - gains' p >= 0, complementary to x;      balance x = 0.

Without ad valorem tariffs ``gains`` equals ``balance``. With linear curves too, these are the
optimality conditions of the welfare QP: minimise cost' x + x' diag(slope) x / 2.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp

_CURVES = ({"node", "intercept", "slope"}, {"node", "price", "quantity", "elasticity", "form"})
_ROUTE_COLUMNS = {"from", "to", "cost", "slope", "ad_valorem"}


def _read(path: Path) -> pd.DataFrame:
    names = dict.fromkeys(("node", "from", "to"), str)
    return pd.read_csv(path, dtype=names, keep_default_na=False, na_values=[""], float_precision="round_trip")


class Markets:
    """A model folder of the kinds that ``sparsevip generate`` writes."""

    def __init__(self, folder: Path) -> None:
        supply, demand, routes = (_read(folder / f"{name}.csv") for name in ("supply", "demand", "routes"))
        if not (_is_plain(supply) and _is_plain(demand) and set(routes) <= _ROUTE_COLUMNS):
            raise SystemExit(
                f"{folder}: the benchmark knows only the tables that `sparsevip generate` writes"
            )
        self._curves = supply, demand
        codes, self.nodes = pd.factorize(pd.concat([supply.node, demand.node, routes["from"], routes.to]))
        ends = np.cumsum([len(supply), len(demand), len(routes)])
        self._producers, self._consumers, tail, head = np.split(codes, ends)
        self._first_demand, self._first_route, self.size = ends

        markup = 1 + _column(routes, "ad_valorem")
        self.is_quadratic = "intercept" in supply and "intercept" in demand and bool(np.all(markup == 1))
        self.cost, self.slope = (
            np.r_[_column(supply, curve), -_column(demand, curve), markup * _column(routes, route)]
            for curve, route in (("intercept", "cost"), ("slope", "slope"))
        )
        self.balance = self._incidence(tail, head, np.ones(len(routes)))
        self._gains = self._incidence(tail, head, markup)

    def _incidence(self, tail: np.ndarray, head: np.ndarray, departure: np.ndarray) -> sp.csc_matrix:
        rows = np.r_[self._producers, self._consumers, tail, head]
        columns = np.r_[: self.size, self._first_route : self.size]
        values = np.r_[
            np.ones(len(self._producers)), -np.ones(len(self._consumers)), -departure, 0 * head + 1
        ]
        return sp.csc_matrix((values, (rows, columns)), (len(self.nodes), self.size))

    def read_answer(self, results: Path) -> tuple[np.ndarray, np.ndarray]:
        """The activities and prices in a folder that ``sparsevip solve`` wrote."""
        nodes = _read(results / "prices.csv").set_index("node").loc[self.nodes]
        supply, demand = nodes.supply.to_numpy(), nodes.demand.to_numpy()
        flow = _read(results / "flows.csv").flow
        return np.r_[supply[self._producers], demand[self._consumers], flow], nodes.price.to_numpy()

    def error(self, x: np.ndarray, prices: np.ndarray) -> float:
        """The equilibrium error: a natural residual, in units of the mean price and turnover."""
        x, prices, curves = np.asarray(x), np.asarray(prices), slice(self._first_route)
        turnover = abs(self.balance[:, curves]) @ x[curves]
        trading = turnover > 0
        if not trading.any():
            return np.inf
        price, quantity = np.abs(prices[trading]).mean(), turnover[trading].mean()
        margin = self._marginal_cost(x) - self._gains.T @ prices
        residuals = np.r_[np.minimum(x / quantity, margin / price), self.balance @ x / quantity]
        return float(np.abs(residuals).max())

    def _marginal_cost(self, x: np.ndarray) -> np.ndarray:
        value = self.cost + self.slope * x
        sides = slice(self._first_demand), slice(self._first_demand, self._first_route)
        for curve, rows, sign in zip(self._curves, sides, (1, -1), strict=True):
            if "form" in curve:
                value[rows] = (
                    sign * curve.price * (x[rows] / curve.quantity) ** (sign / curve.elasticity.abs())
                )
        return value


def _is_plain(curves: pd.DataFrame) -> bool:
    isoelastic = "form" not in curves or (curves.form == "isoelastic").all()
    return set(curves) in _CURVES and isoelastic and curves.node.is_unique


def _column(table: pd.DataFrame, name: str) -> np.ndarray:
    return table[name].to_numpy(float) if name in table else np.zeros(len(table))
