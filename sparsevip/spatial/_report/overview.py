"""One run or two by place and commodity, which is how a page tells its story. All is collective.

A *place* is a region, or a node where there is no region or only one.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from .._compare.digest import rounded
from .._compare.excerpt import printable
from .._compare.groups import (
    Groups,
    Rows,
    greatest,
    leading,
    length,
    names_of,
    number_names,
    numbers,
    take,
    text,
    total,
    with_regions,
)
from .._compare.pooled import blended, both, look_up, mean_price, of_buyers, pair, pool_flows, pool_markets
from .._compare.surplus import Noise
from .._result_tables import Columns

MOST_GOODS, _MOST_LISTED = 4, 15
MINOR = 0.02  # a commodity with less than this share of the leading one's value gets no section


def of_commodity(table: Columns, commodity: str) -> Columns:
    return take(table, np.flatnonzero(text(table, "commodity").equals(commodity)))


def top(
    comm: MPI.Intracomm, table: Columns, score: np.ndarray, most: int, least: float = 0
) -> tuple[Rows, int]:
    """The rows with the highest scores, and how many have one above ``least``."""
    return leading(comm, table, np.where(score > least, rounded(score), np.nan), most)


@dataclass(frozen=True)
class Good:
    """One commodity: ``markets`` and ``routes`` by node and period, ``crossing`` the routes between places
    under the places' names, and ``places`` and ``trade`` the first and the last of those pooled."""

    name: str
    price: float
    noise: Noise
    markets: Columns
    routes: Columns
    crossing: Columns
    places: Columns
    trade: Columns


class Overview:
    """The tables have each number for both runs. If those are one run, ``changed`` is false."""

    def __init__(
        self, comm: MPI.Intracomm, markets: Columns, flows: Columns, changed: bool, error: float
    ) -> None:
        self.comm, self.changed, self.precision = comm, changed, 10 * max(error, 1e-8)
        self.score = "stake" if changed else "worth"
        """The column that pooled rows are ranked by."""
        named = with_regions(markets)
        self.by_region = total(comm, ~text(markets, "region").equals("")) > 0 and (
            comm.allreduce(length(Groups(comm, [named], ["region"]).labels)) > 1
        )
        place = text(named, "region" if self.by_region else "node")
        self.markets = blended(markets) | {"region": place, "commodity": text(markets, "commodity")}
        used = take(flows, np.flatnonzero(np.any(both(flows, "flow"), axis=0)))
        self.routes = used | {"commodity": text(used, "commodity")}
        self.crossing = self._crossing()
        self.commodities = pool_markets(comm, self.markets, ["commodity"])
        self._trade = pool_flows(comm, self.crossing, ["from", "to", "commodity"], self.commodities)

    def _crossing(self) -> Columns:
        ends: list[Columns] = [{"node": self.routes[end]} for end in ("from", "to")]
        nodes = Groups(self.comm, [self.markets, *ends], ["node"])
        (ids,), share = number_names(self.comm, [text(self.markets, "region")])
        places = nodes.members[0].largest(ids.astype(float))
        origin, destination = (nodes.members[k].fetch(places).astype(np.int64) for k in (1, 2))
        rows = np.flatnonzero(origin != destination)
        names = {
            end: names_of(self.comm, at[rows], share) for end, at in (("from", origin), ("to", destination))
        }
        return take(self.routes, rows) | names

    @cached_property
    def ranked(self) -> tuple[Rows, int]:
        """The first commodities, with their ``trade`` between places and ``value``; and their number."""

        def summed(values: np.ndarray) -> np.ndarray:
            return look_up(self.comm, self._trade, values, self.commodities, ["commodity"])

        table = self.commodities | pair("trade", [summed(each) for each in both(self._trade, "flow")])
        value = numbers(table, self.score) + self.changed * summed(numbers(self._trade, "stake"))
        return leading(
            self.comm, table | {"value": value, "mean": mean_price(table)}, rounded(value), _MOST_LISTED
        )

    @cached_property
    def goods(self) -> list[Good]:
        """Those that matter enough for a section of their own."""
        rows, _ = self.ranked
        least = np.maximum(MINOR * rows["value"].max(initial=0), self.precision * rows["worth"])
        chosen = np.flatnonzero(rows["value"] > least)[:MOST_GOODS]
        return [self._good(rows["commodity"][k], rows["mean"][k]) for k in chosen]

    def heading(self, good: Good) -> str:
        return printable(good.name, 60) or ("(no name)" if self.ranked[1] > 1 else "Prices and trade")

    def _good(self, name: str, price: float) -> Good:
        markets, trade = of_commodity(self.markets, name), of_commodity(self._trade, name)
        places = pool_markets(self.comm, markets, ["region"])
        for title, end in (("exports", "from"), ("imports", "to")):
            ends: Columns = {"region": trade[end]}
            places |= pair(
                title, [look_up(self.comm, ends, f, places, ["region"]) for f in both(trade, "flow")]
            )
        if "price_index_base" in markets:
            buyers = pool_markets(self.comm, of_buyers(markets), ["region"])
            places |= pair(
                "price_index",
                [look_up(self.comm, buyers, p, places, ["region"]) for p in both(buyers, "price")],
            )
        size = greatest(self.comm, numbers(places, "volume"))
        noise = Noise(*(self.precision * scale for scale in (price, size, price * size)))
        routes, crossing = (of_commodity(table, name) for table in (self.routes, self.crossing))
        return Good(name, price, noise, markets, routes, crossing, places, trade)
