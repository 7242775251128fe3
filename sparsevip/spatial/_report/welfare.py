"""Who gains and who loses. All is collective."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from mpi4py import MPI

from .._compare.digest import welfare_grid
from .._compare.excerpt import Column, Excerpt
from .._result_tables import Columns
from .html import Html, bullets, join, remarks, table, tag, tiles
from .units import Unit

_ROWS = 12
_MEANINGS = {
    "consumer_surplus": "what the goods are worth to buyers, less what they pay",
    "producer_surplus": "sellers' receipts less their costs",
    "tariff_revenue": "collected where the goods arrive",
    "quota_rent": "the value of the rights to a quota or another shared limit",
    "congestion_rent": "the scarcity value of routes at full capacity. It is counted where a route ends, "
    "though contracts decide who collects it",
    "tax_revenue": "taxes on supply, demand and exports, less subsidies",
    "transport_surplus": "the margins of carriers, stores and processors, counted where they start",
    "intervention": "the receipts of an agency that holds a price at its floor or ceiling",
}


def label(account: str) -> str:
    return "Total welfare" if account == "total" else account.replace("_", " ").capitalize()


def meanings(accounts: Iterable[str]) -> Html:
    return bullets(
        (join([tag("em", label(a)), f": {_MEANINGS[a]}."]) for a in accounts if a in _MEANINGS), "quiet"
    )


class Accounts:
    """A table of the accounts by region: their changes if ``signed``, or else their levels."""

    def __init__(self, comm: MPI.Intracomm, regions: Columns, noise: float, unit: Unit, signed: bool) -> None:
        self._noise, self._unit, self._signed = noise, unit, signed
        self._names, self._grid, self._count = welfare_grid(comm, regions, noise, _ROWS, ["total"], True)
        self.totals: Mapping[str, float] = {account: values[-1] for account, values in self._grid.items()}

    def tiles(self) -> Html:
        order = sorted(self.totals, key=lambda account: account != "total")
        return tiles((label(a), self._unit.amount(self.totals[a], self._noise, self._signed)) for a in order)

    def table(self, title: str, remark: str) -> Html:
        shown = min(self._count, len(self._names) - 1)
        footers = 1 + (shown < self._count)
        every = np.array(list(self._grid.values()))
        columns = [
            self._unit.column(
                account.replace("_", " "),
                values,
                self._noise,
                signed=self._signed,
                bars=account == "total" and self._signed,
                like=every,
                missing="n/a",
                fine=True,
            )
            for account, values in self._grid.items()
        ]
        chosen = f"the {len(self._names) - footers} of {self._count:,} regions with most at stake" * (
            footers > 1
        )
        remark = remarks(remark, chosen, "n/a: not defined" * bool(np.isnan(every).any()))
        names = Column("region", self._names)
        return join([table(Excerpt(title, [names, *columns], remark, footers)), meanings(self._grid)])
