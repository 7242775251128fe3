"""The page of a batch: each result as its range over the runs. All is collective."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from .._compare.excerpt import Column, Excerpt
from .._compare.groups import Rows, numbers, sums
from .._compare.pooled import both, pool_markets, relative, volume
from .._compare.rents import SHOWN
from .._result_tables import Columns, NamedTables
from . import charts
from .document import document, notice
from .findings import finding, name
from .fit import fit_lines
from .goods import ROWS, selection
from .html import Html, boxes, bullets, join, minus, remarks, section, table, tag, tiles
from .options import Options
from .overview import MINOR, MOST_GOODS, of_commodity, top
from .timeline import Timeline, mean_prices, positions, series
from .units import Unit, percent, percent_column
from .welfare import label, meanings
from .wording import counted, listed, plan_lines, scenario_lines, value_of

_CHARTS, _MOST_RUNS = 6, 30
_SHARES, _EXTREMES = (0.05, 0.25, 0.5, 0.75, 0.95), (0, 0.5, 0.5, 0.5, 1)
_NOISE = 1e-7  # of the value of all markets


def batch_page(
    batch: NamedTables,
    summary: Mapping[str, Any],
    totals: Mapping[str, Mapping[str, float]],
    options: Options,
) -> str | None:
    """The page, on rank 0. ``totals`` has the change of each account, for each run that has changes."""
    plan, runs, units = summary["batch"], summary["runs"], options.units
    values = batch.table("runs")["value"].tolist() if plan["kind"] == "sweep" else []
    scenario = scenario_lines(summary, units)
    body = [
        section("What was changed", bullets(scenario, "findings")),
        section(
            "What was varied",
            bullets(plan_lines(plan, [run["run"] for run in runs], values, units), "findings"),
        ),
    ]
    failed = [
        f"Run {r['run']}: {r['status'].replace('_', ' ')}: {r['message']}"
        for r in runs
        if r["status"] != "solved"
    ]
    heading = f"Only {summary['message']}. The ranges leave out the others, which may be the extreme ones."
    body.append(notice("failed", heading, failed))
    if totals:
        body += _Ranges(
            batch, summary, totals, dict(zip((run["run"] for run in runs), values, strict=False)), options
        ).sections()
    elif summary["base"]["status"] != "solved":
        body.append(
            notice(
                "warning", "The base was not solved, so there is no comparison.", [summary["base"]["message"]]
            )
        )
    body.append(notice("warning", "Warnings about the model", summary["warnings"]))
    if not failed:
        body.append(tag("p", tag("strong", "Solved."), f" {summary['message']}.", kind="status solved"))
    lead = (
        "Each run is solved without and with the change, and the figures are its effect in that run."
        if scenario
        else "The figures are changes from the base, in which nothing is varied."
    )
    content = document(summary, options, lead, *body)
    return content if batch._comm.rank == 0 else None


class _Ranges:
    """A *sample* has a row for each thing shown, and a column for each run."""

    def __init__(
        self,
        batch: NamedTables,
        summary: Mapping[str, Any],
        totals: Mapping[str, Mapping[str, float]],
        values: Mapping[str, float],
        options: Options,
    ) -> None:
        self._comm, self._summary, self._units = batch._comm, summary, options.units
        self._kind = summary["batch"]["kind"]
        self._random = self._kind == "draws"
        self._names = sorted(totals, key=values.__getitem__) if values else list(totals)
        self._runs, self._values = (
            {run: k for k, run in enumerate(self._names)},
            [values.get(run, 0) for run in self._names],
        )
        self._regions, self._welfare = batch._columns("regions"), batch._columns("welfare_changes")
        self._timeline = Timeline(self._comm, self._regions)
        worth = numbers(pool_markets(self._comm, self._regions, ["commodity"]), "worth")
        self._noise = _NOISE * self._comm.allreduce(worth.sum()) / len(totals)
        every = {
            account: np.array([totals[run][account] for run in self._names], float)
            for account in ("total", *SHOWN)
        }
        self._accounts = {
            a: v for a, v in every.items() if a == "total" or not (np.abs(v) <= self._noise).all()
        }
        self._lines: list[Html] = []

    def sections(self) -> list[Html]:
        body = [section("Who gains and who loses", *self._of_welfare()), *self._of_goods()]
        figures = [
            (label(account), self._amount(found[2]), self._span(found))
            if self._random
            else (label(account), self._span(found))
            for account, found in zip(self._accounts, self._quantiles(self._totals), strict=True)
        ]
        reading = (
            "The median, and the range that holds 90% of the draws"
            if self._random
            else "The range of all runs"
        )
        span = f" Amounts are totals, and prices are means, {self._timeline.pooling}." * bool(
            self._timeline.pooling
        )
        lines = bullets(
            filter(None, [*self._lines, finding("Fit", *fit_lines(self._summary)[:1])]), "findings"
        )
        opening = section(
            "What followed",
            tag("p", f"{reading}.{span}", kind="quiet"),
            tiles(figures),
            lines,
        )
        return [opening, *body, section("Notes", bullets(self._summary["notes"], "quiet"))]

    @property
    def _totals(self) -> np.ndarray:
        return np.array(list(self._accounts.values()))

    def _amount(self, value: float) -> str:
        return self._units.money.amount(value, self._noise, signed=True)

    def _span(self, quantiles: np.ndarray) -> str:
        return self._units.money.span(quantiles[0], quantiles[4], self._noise, signed=True)

    def _quantiles(self, sample: np.ndarray) -> np.ndarray:
        """Five for each row, along the last axis; NaN for a row without values."""
        known = ~np.isnan(sample).all(axis=-1)
        found = np.full((*sample.shape[:-1], 5), np.nan)
        if known.any():
            found[known] = np.nanquantile(sample[known], _SHARES if self._random else _EXTREMES, axis=-1).T
        return found

    def _sample(self, stack: Columns, chosen: Rows, *values: np.ndarray) -> np.ndarray:
        return series(self._comm, stack, chosen, positions(stack, "run", self._runs), len(self._runs), values)

    def _table(
        self, title: str, remark: str, names: Column, sample: np.ndarray, column: Callable[..., Column]
    ) -> Html:
        """``column`` rounds some of the quantiles, given their title and all of them."""
        found = self._quantiles(sample)
        titles = ("low (5%)", "median", "high (95%)") if self._random else ("lowest", "median", "highest")
        columns = [column(head, found[:, k], found) for head, k in zip(titles, (0, 2, 4), strict=True)]
        return table(Excerpt(title, [names, *columns], remark), boxes(found)) if len(found) else Html()

    def _in(self, unit: Unit, noise: float) -> Callable[..., Column]:
        return lambda title, values, like: unit.column(
            title, values, noise, signed=True, like=like, missing="n/a"
        )

    def _along(self, title: str, names: list[str], sample: np.ndarray, unit: Unit) -> Html:
        """For a sweep, each row against the value that is swept."""
        plan, x = self._summary["batch"], np.array(self._values)
        if self._kind != "sweep" or len(x) < 2:
            return Html()
        column = plan["vary"][0]["column"] if plan["operation"] == "set" else ""
        labels = [value_of(column, value if math.isfinite(value) else "", None) for value in self._values]
        panels = [(each, [("after", row)]) for each, row in zip(names[:_CHARTS], sample, strict=False)]
        remark = f"against the {'value that is set' if column else 'factor'}"
        return charts.panels(
            title, remark, panels, labels, unit, from_zero=True, x=x if np.isfinite(x).all() else None
        )

    def _of_welfare(self) -> list[Html]:
        money, stack = self._units.money, self._welfare
        change = numbers(stack, "total")
        sizes = sums(self._comm, stack | {"size": np.nan_to_num(np.abs(change))}, ["region"], ["size"])
        rows, count = top(self._comm, sizes, numbers(sizes, "size"), ROWS, self._noise)
        (sample,) = self._sample(stack, {"region": rows["region"]}, change)
        regions, accounts = list(rows["region"]), [label(account) for account in self._accounts]
        self._lines.append(finding("Welfare", self._overall(), self._signs(regions, sample)))
        order = np.argsort(-self._quantiles(sample)[:, 2], kind="stable")
        by_region = Column("region", [regions[k] for k in order])
        column = self._in(money, self._noise)
        return [
            self._along("Welfare by account", accounts, self._totals, money),
            self._along("Welfare by region", regions, sample, money),
            self._by_run(regions, sample),
            self._table(
                "Changes in welfare by region",
                selection(ROWS, count, "affected regions"),
                by_region,
                sample[order],
                column,
            ),
            self._table(
                "Changes in welfare by account", "", Column("account", accounts), self._totals, column
            ),
            tag("p", self._key(), kind="quiet"),
            meanings(self._accounts),
        ]

    def _key(self) -> str:
        if self._random:
            return "A line spans 90% of the draws, its box the middle half, and the mark is the median."
        return "A line spans all runs, and its mark is the median."

    def _overall(self) -> str:
        change = self._accounts["total"]
        if np.isnan(change).all():
            return "The change of total welfare is not defined; see the notes."
        runs = counted(int((~np.isnan(change)).sum()), "draw" if self._random else "run")
        counts = {"rises": (change > self._noise).sum(), "falls": (change < -self._noise).sum()}
        moves = listed([f"{how} in {count:,}" for how, count in counts.items() if count])
        words = f"Total welfare {moves} of the {runs}." if moves else "Total welfare does not change."
        if moves and not self._random:
            best, worst = (self._run(int(k)) for k in (np.nanargmax(change), np.nanargmin(change)))
            words += f" It is highest with {best} and lowest with {worst}." * (best != worst)
        return words

    def _run(self, k: int) -> str:
        plan = self._summary["batch"]
        if self._kind != "sweep":
            return f"“{name(self._names[k])}”"
        value = self._values[k] if math.isfinite(self._values[k]) else ""
        column = plan["vary"][0]["column"]
        return value_of(column, value, self._units) if plan["operation"] == "set" else f"a factor of {value}"

    def _signs(self, regions: list[str], sample: np.ndarray) -> str:
        found, lines = self._quantiles(sample[:_CHARTS]), []
        gaining, losing = found[:, 4] > self._noise, found[:, 0] < -self._noise
        for words, chosen in (
            (
                "Worse off in at least 95% of the draws" if self._random else "Never better off",
                losing & ~gaining,
            ),
            (
                "Better off in at least 95% of the draws" if self._random else "Never worse off",
                gaining & ~losing,
            ),
            ("Better or worse off", gaining & losing),
        ):
            named = [f"{name(regions[k])} ({self._span(found[k])})" for k in np.flatnonzero(chosen)[:3]]
            lines += [f"{words}: {listed(named)}."] * bool(named)
        return " ".join(lines)

    def _by_run(self, regions: list[str], sample: np.ndarray) -> Html:
        if self._random:
            change, money = self._accounts["total"], self._units.money
            return charts.histogram(
                MPI.COMM_SELF, "Change in total welfare", "draws", change, money, self._noise
            )
        if len(self._names) > _MOST_RUNS:
            return Html()
        grid = np.vstack([sample[:5], self._accounts["total"]])
        columns = [
            self._units.money.column(
                title, values, self._noise, signed=True, bars=title == "all", like=grid, missing="n/a"
            )
            for title, values in zip(
                [*(name(region)[:24] for region in regions[:5]), "all"], grid, strict=True
            )
        ]
        runs = [self._run(k).strip("“”") for k in range(len(self._names))]
        return table(Excerpt("Changes in welfare in each run", [Column("run", runs), *columns]))

    def _of_goods(self) -> list[Html]:
        goods = pool_markets(self._comm, self._regions, ["commodity"])
        rows, _ = top(self._comm, goods, numbers(goods, "stake"), MOST_GOODS, self._noise * len(self._runs))
        chosen = rows["commodity"][rows["stake"] >= MINOR * rows["stake"].max(initial=0)]
        return [self._of_good(commodity) for commodity in chosen]

    def _of_good(self, commodity: str) -> Html:
        stack = of_commodity(self._regions, commodity)
        places = pool_markets(self._comm, stack, ["region"])
        rows, count = top(self._comm, places, numbers(places, "stake"), ROWS)
        chosen, runs = {"region": rows["region"]}, positions(stack, "run", self._runs)
        before, after = mean_prices(self._comm, stack, chosen, runs, len(self._runs), volume(stack))
        net = [
            sold - bought for sold, bought in zip(both(stack, "exports"), both(stack, "imports"), strict=True)
        ]
        (exports,) = self._sample(stack, chosen, net[1] - net[0])
        shares, names = relative(after - before, before), Column("region", list(rows["region"]))
        moves = [
            f"{minus(percent(low))} to {minus(percent(high))} in {name(region)}"
            for region, (low, _, middle, _, high) in zip(
                names.cells[:3], self._quantiles(shares), strict=False
            )
            if not math.isnan(middle)
        ]
        self._lines.append(
            finding(commodity or "Prices", f"The price changes by {listed(moves)}." * bool(moves))
        )
        remark = remarks(self._timeline.pooling, selection(ROWS, count, "regions"))
        noise = _NOISE * rows["volume"].max(initial=0) / len(self._runs)
        parts = [
            self._table(
                "Changes in prices", remark, names, shares, lambda title, v, _: percent_column(title, v)
            ),
            self._along("Prices", names.cells, 100 * shares, Unit("% change", exact=True)),
            self._course(stack, rows["region"][:_CHARTS], runs),
            self._table(
                "Changes in net exports", remark, names, exports, self._in(self._units.quantity, noise)
            ),
        ]
        return section(name(commodity) if commodity else "Prices and trade", join(parts))

    def _course(self, stack: Columns, regions: np.ndarray, runs: np.ndarray) -> Html:
        timeline, steps = self._timeline, len(self._timeline.labels)
        if timeline.periods < 2:
            return Html()
        step = timeline.at(stack)
        at = np.where(step < 0, -1, step * len(self._runs) + runs)
        prices = mean_prices(
            self._comm, stack, {"region": regions}, at, steps * len(self._runs), volume(stack)
        )
        before, after = self._quantiles(prices.reshape(2, len(regions), steps, len(self._runs)))
        panels = [
            (region, [("range", after[k, :, ::4].T), ("before", before[k, :, 2]), ("median", after[k, :, 2])])
            for k, region in enumerate(regions)
        ]
        return charts.panels(
            "Prices over time", timeline.averaging, panels, timeline.labels, self._units.price
        )
