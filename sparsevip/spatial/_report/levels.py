"""The sections that describe one equilibrium. All are collective."""

from __future__ import annotations

import numpy as np

from .._compare.changes import noise_of
from .._compare.digest import accounts
from .._compare.excerpt import Excerpt, amounts, figure, names, printable, selection
from .._compare.groups import leading, length, numbers, sums, take, text, total, with_regions
from .._result_tables import ACCOUNTS, Columns, Results
from . import charts, maps
from .html import Html, join, section, side_by_side, table, tag, tiles
from .places import Atlas

ROWS = 15
_LISTED_WHOLE = 30
_MOST_COMMODITIES = 6
_PER_UNIT = ("price", "rent", "cost", "markup")
_ACTIVITIES = {
    "congestion": ("Shared links", "total", "cost"),
    "stocks": ("Stocks", "stock"),
    "processing": ("Processing", "level"),
    "sales": ("Firms' sales", "sales", "markup"),
}


def of_commodity(columns: Columns, commodity: str | None) -> Columns:
    if commodity is None:
        return columns
    return take(columns, np.flatnonzero(text(columns, "commodity").equals(commodity)))


def titled(title: str, commodity: str | None) -> str:
    return f"{title}: {printable(commodity, 60)}" if commodity else title


class Levels:
    def __init__(self, solution: Results) -> None:
        self._solution, self._comm, self._noise = solution, solution._comm, noise_of(solution)
        markets = solution._columns("prices")
        volume = np.abs(numbers(markets, "supply")) + np.abs(numbers(markets, "demand"))
        self._markets = markets | {"volume": volume, "value": numbers(markets, "price")}
        self._flows = solution._columns("flows")
        self.atlas = Atlas(self._comm, markets)
        self.commodities: list[str | None] = [None]
        """Those that get charts of their own: the most valuable."""
        self._left_out = ""
        if "commodity" in markets:
            worth = markets | {"worth": volume * np.abs(numbers(markets, "price"))}
            each = sums(self._comm, worth, ["commodity"], ["worth"])
            rows, count = leading(self._comm, each, numbers(each, "worth"), _MOST_COMMODITIES)
            self.commodities = list(rows["commodity"])
            self._left_out = selection(len(self.commodities), count, "commodities", "most valuable")

    def _excerpt(
        self,
        title: str,
        columns: Columns,
        score: np.ndarray,
        shown: tuple[str, ...],
        what: str,
        most: int = ROWS,
    ) -> Html:
        """Except in a short list, the first of the columns ``shown`` gets bars."""
        rows, count = leading(self._comm, columns, score, most)
        figures = [
            amounts(
                name.replace("_", " "),
                rows[name],
                self._noise.price if name in _PER_UNIT else self._noise.quantity,
                bars=name == shown[0] and most >= ROWS,
            )
            for name in shown
            if name in rows and (name == shown[0] or np.nan_to_num(rows[name]).any())
        ]
        remark = f"{most} of {count:,} {what}" if count > most else ""
        return table(Excerpt(title, [*names(rows), *figures], remark))

    def headline(self) -> Html:
        totals, size = self._solution.summary["totals"], self._solution.summary["size"]
        figures = []
        if len(self.commodities) == 1 and totals["mean_price"] is not None:
            figures.append(("Mean price", figure(totals["mean_price"], self._noise.price)))
            figures.append(("Quantity supplied", figure(totals["supply"], self._noise.quantity)))
        else:
            figures.append(("Markets", f"{size['markets']:,}"))
        figures.append(("Routes in use", f"{totals['routes_used']:,} of {size['routes']:,}"))
        for account in ACCOUNTS[2:4]:
            if abs(value := self._solution.summary["welfare"][account] or 0) > self._noise.money:
                figures.append((account.replace("_", " ").capitalize(), figure(value)))
        return tiles(figures)

    def prices(self) -> Html:
        shown = ("price", "supply", "demand")
        if self._comm.allreduce(length(self._markets)) <= _LISTED_WHOLE:
            in_order = np.zeros(length(self._markets))
            for place, commodity in enumerate(self.commodities[::-1], 1):
                in_order[text(self._markets, "commodity").equals(commodity or "")] = place
            return section(
                "Prices", self._excerpt("All markets", self._markets, in_order, shown, "", _LISTED_WHOLE)
            )
        parts = [tag("p", f"These are {self._left_out}.", kind="quiet")] if self._left_out else []
        for commodity in self.commodities:
            markets = dict(of_commodity(self._markets, commodity))
            markets.pop("commodity", None)

            price, trading = numbers(markets, "price"), numbers(markets, "volume") > 0
            score = np.where(trading, price, np.nan)
            if total(self._comm, trading) <= ROWS:
                parts.append(
                    self._excerpt(titled("Markets that trade", commodity), markets, score, shown, "")
                )
                continue
            spread = charts.histogram(
                self._comm, titled("Spread of prices", commodity), "price", price[trading], self._noise.price
            )
            size = np.where(trading, numbers(markets, "volume"), np.nan)
            lists = [
                self._excerpt(titled(title, commodity), markets, rank, shown, "", 7)
                for title, rank in (
                    ("Largest markets", size),
                    ("Highest prices", score),
                    ("Lowest prices", -score),
                )
            ]
            parts.append(side_by_side(spread, *lists))
        return section("Prices", *parts)

    def flows(self) -> Html:
        used = take(self._flows, np.flatnonzero(numbers(self._flows, "flow")))
        used["value"] = flow = numbers(used, "flow")
        drawn = []
        for commodity in self.commodities if self.atlas.count else ():
            sketch = self.atlas.sketch(of_commodity(self._markets, commodity), of_commodity(used, commodity))
            drawn.append(maps.draw(titled("Prices and flows", commodity), sketch, self._noise, changes=False))
        largest = self._excerpt("Largest flows", used, flow, ("flow", "tariff_revenue"), "routes in use")
        return section("Flows", side_by_side(*drawn, largest))

    def limits(self) -> Html:
        parts, noise = [], self._noise
        if "rents" in self._solution.names:
            limits = self._solution._columns("rents")
            rent = np.abs(numbers(limits, "rent"))
            score = np.where(rent > noise.price, rent * np.abs(numbers(limits, "total")), np.nan)
            shown = ("rent", "total", "min", "max", "over_quota")
            parts.append(
                self._excerpt("Quotas and shared limits that bind", limits, score, shown, "that bind")
            )
        if "capacity" in self._flows:
            rent = numbers(self._flows, "rent")
            score = np.where(rent > noise.price, rent * numbers(self._flows, "flow"), np.nan)
            parts.append(
                self._excerpt(
                    "Routes at capacity", self._flows, score, ("rent", "flow", "capacity"), "routes"
                )
            )
        excess = np.abs(numbers(self._markets, "excess"))
        if total(self._comm, excess > noise.quantity):
            score = np.where(excess > noise.quantity, excess, np.nan)
            title = "Markets at a price floor (excess) or ceiling (shortage, negative)"
            parts.append(self._excerpt(title, self._markets, score, ("excess", "price"), "markets"))
        if not parts:
            remark = "No quota, route capacity or price limit binds."
        else:
            remark = "A rent is per unit: what one more unit of the limit would be worth to those who use it."
        return section("Binding limits and rents", tag("p", remark, kind="quiet"), *parts)

    def activities(self) -> Html:
        parts = []
        for name, (title, *shown) in _ACTIVITIES.items():
            if name in self._solution.names:
                columns = self._solution._columns(name)
                size = numbers(columns, shown[0])
                parts.append(
                    self._excerpt(title, columns, np.where(size != 0, size, np.nan), tuple(shown), "in use")
                )
        return section("Other activities", side_by_side(*parts))

    def welfare(self) -> Html:
        markets = self._solution._columns("welfare")
        regions = sums(self._comm, with_regions(markets), ["region"], [*ACCOUNTS, "total"])
        parts = [
            table(accounts(self._comm, "Welfare by region", regions, self._noise.money, ROWS, signed=False))
        ]
        remarks = ["Periods are summed without discounting."] * ("period" in markets)
        if self._solution.summary["welfare"]["total"] is None:
            remarks.append(
                "A surplus has no level under fixed or inelastic isoelastic demand, or with cross effects. "
                "A comparison of two runs still gives its change."
            )
        return section("Welfare", join(parts), *(tag("p", remark, kind="quiet") for remark in remarks))
