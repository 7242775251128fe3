"""The section that compares a scenario with its base. Collective."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from .._compare.changes import RUNS, Changes
from .._compare.digest import digest
from .._compare.excerpt import figure
from .._compare.groups import numbers, take, total
from .._result_tables import ACCOUNTS, Columns
from . import charts, maps
from .html import Html, bullets, section, side_by_side, table, tiles
from .levels import ROWS, Levels, of_commodity, titled


def contrast(comm: MPI.Intracomm, changes: Changes, levels: Levels) -> Html:
    excerpts, noise = digest(comm, changes, ROWS), changes.noise
    figures = []
    for account in ("total", *ACCOUNTS):
        change = total(comm, numbers(changes.tables["welfare"], account))
        if account in ("total", *ACCOUNTS[:2]) or abs(change) > noise.money:
            title = "Total welfare" if account == "total" else account.replace("_", " ").capitalize()
            figures.append((title, figure(change, noise.money, signed=True)))
    return section(
        "What changes",
        tiles(figures),
        table(excerpts.pop("welfare")),
        bullets(changes.notes, "quiet"),
        table(excerpts.pop("regions")),
        side_by_side(*_pictures(comm, changes, levels), table(excerpts.pop("prices"))),
        *map(table, excerpts.values()),
    )


def _pictures(comm: MPI.Intracomm, changes: Changes, levels: Levels) -> list[Html]:
    prices, flows = changes.tables["prices"], changes.tables["flows"]
    volume = np.abs([numbers(prices, f"{side}_{run}") for side in ("supply", "demand") for run in RUNS]).sum(
        axis=0
    )
    prices, flows = _valued(prices | {"volume": volume}, "price_change"), _valued(flows, "flow_change")
    prices = take(prices, np.flatnonzero((volume > 0) & ~np.isnan(numbers(prices, "value"))))
    flows = take(flows, np.flatnonzero(numbers(flows, "value")))
    pictures = []
    for commodity in levels.commodities:
        markets = of_commodity(prices, commodity)
        moves = numbers(markets, "value")
        if levels.atlas.count:
            sketch = levels.atlas.sketch(markets, of_commodity(flows, commodity))
            pictures.append(
                maps.draw(titled("Changes on the map", commodity), sketch, changes.noise, changes=True)
            )
        elif comm.allreduce(len(moves)) > 2 * ROWS:
            title = titled("Spread of the changes in prices", commodity)
            pictures.append(charts.histogram(comm, title, "change in price", moves, changes.noise.price))
    return pictures


def _valued(columns: Columns, name: str) -> Columns:
    return columns | {"value": columns[name]}
