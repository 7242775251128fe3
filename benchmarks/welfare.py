"""Solve a model as a welfare programme with PIQP, and print its figures as JSON.

    python benchmarks/welfare.py MODEL SECONDS

It knows the tables that `sparsevip generate` writes for hubs, pipes, seasons and freight. The clock covers
PIQP's own set-up and solve, at its default tolerances.
"""

from __future__ import annotations

import json
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp


def is_quadratic(model: Path) -> bool:
    return not (model / "links.csv").exists() and "intercept" in pd.read_csv(model / "demand.csv", nrows=0)


def activities(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each variable, with the numbers of the markets that it leaves and enters, or -1."""
    supply, demand, routes = (tables[name] for name in ("supply", "demand", "routes"))
    layer = next((kind for kind in ("commodity", "period") if kind in demand), None)
    layers = demand[layer].unique() if layer else np.zeros(1, int)
    width = layers.max() + 1
    routes = routes.merge(pd.DataFrame({"layer": layers}), how="cross")
    if "members" in tables:
        routes = routes.merge(tables["members"], on=["from", "to"], how="left")
    parts = [
        supply.assign(cost=supply.intercept, tail=-1, head=supply.node * width + supply.get(layer, 0)),
        demand.assign(
            cost=-demand.intercept,
            slope=-demand.slope,
            tail=demand.node * width + demand.get(layer, 0),
            head=-1,
        ),
        routes.assign(tail=routes["from"] * width + routes.layer, head=routes.to * width + routes.layer),
    ]
    if (stocks := tables.get("storage")) is not None:
        first = stocks.node * width
        parts.append(stocks.assign(tail=first + stocks["from_period"], head=first + stocks["to_period"]))
    defaults = {"slope": 0.0, "loss": 0.0, "max": np.inf, "capacity": np.inf, "group": -1}
    whole = pd.concat(parts, ignore_index=True)
    return whole.reindex(columns=["tail", "head", "cost", *defaults]).fillna(defaults)


def incidence(rows: pd.Series, values: np.ndarray, count: int) -> sp.csr_matrix:
    used = np.flatnonzero(rows >= 0)
    return sp.csr_matrix((values[used], (rows.to_numpy(int)[used], used)), (count, len(rows)))


def main(model: str, limit: str) -> None:
    import piqp

    tables = {path.stem: pd.read_csv(path) for path in Path(model).glob("*.csv")}
    x = activities(tables)
    ones, markets = np.ones(len(x)), int(x[["tail", "head"]].max().max()) + 1
    balance = incidence(x["head"], 1 - x.loss.to_numpy(), markets) - incidence(x["tail"], ones, markets)
    balance = balance[balance.getnnz(axis=1) > 0].tocsc()
    bounds = {"x_l": 0 * ones, "x_u": np.minimum(x["max"], x.capacity).to_numpy()}
    if (limits := tables.get("limits")) is not None:
        totals = incidence(x.group, ones, limits.group.max() + 1)[limits.group.to_numpy()]
        bounds |= {"G": totals.tocsc(), "h_u": limits["max"].to_numpy()}
    curvature = sp.diags(x.slope.to_numpy(), format="csc")

    signal.setitimer(signal.ITIMER_REAL, float(limit))  # with no handler, it ends even compiled code
    begun, solver = time.perf_counter(), piqp.SparseSolver()
    solver.setup(curvature, x.cost.to_numpy(), balance, np.zeros(balance.shape[0]), **bounds)
    solved = solver.solve() == piqp.PIQP_SOLVED
    seconds = time.perf_counter() - begun
    signal.setitimer(signal.ITIMER_REAL, 0)
    demand = float(np.sum(solver.result.x[x["head"].to_numpy() < 0]))
    print(json.dumps({"solved": solved, "seconds": seconds, "demand": demand}))


if __name__ == "__main__":
    main(*sys.argv[1:])
