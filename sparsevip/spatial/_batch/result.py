"""What a batch returns."""

from __future__ import annotations

import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..._tables import ResultFolder
from .._compare.excerpt import Column, Excerpt, amounts
from .._compare.rents import SHOWN
from .._report import Report, batch_page, options_of
from .._result_tables import ACCOUNTS, QUANTILES, NamedTables
from .dealing import Record
from .quantiles import statistics
from .stacks import Stacks

FORMAT = 1
"""Of the stacked tables and of what a batch adds to the summary."""
_MOST_LISTED = 20
_OF_A_RUN = ("run", "status", "message", "iterations", "error", "seconds", "resumed")


class Batch(NamedTables):
    """What :func:`batch` found. Its ``str`` is a short account; the methods are collective.

    ``summary`` is what ``summary.json`` holds, ``names`` lists the tables, ``success`` says whether every
    run was solved, and ``path`` is the folder that it was last written to.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        about: dict[str, Any],
        records: list[Record],
        stacks: Stacks,
        inputs: list[Path],
    ) -> None:
        super().__init__(comm, stacks.names, lru_cache(1)(stacks))
        self._records, self._inputs = records, inputs
        self.path: Path | None = None
        solved = sum(record["status"] == "solved" for record in records)
        self.success = solved == len(records)
        warned = (f"run {each['run']}: {line}" for each in records for line in each.get("warnings", ()))
        self.summary = {
            "status": "solved" if self.success else "incomplete",
            "message": f"{solved:,} of {len(records):,} run{'s' * (len(records) > 1)} solved",
            **about,
            "welfare_changes": _welfare(records, "welfare", ACCOUNTS),
            "notes": list(dict.fromkeys(note for each in records for note in each.get("notes", ()))),
            "warnings": [*about["warnings"], *warned],
            "runs": [{title: record[title] for title in _OF_A_RUN} for record in records],
        }

    def __repr__(self) -> str:
        return f"<Batch, {self.summary['message']}: {', '.join(self.names)}>"

    def __str__(self) -> str:
        failed = [record for record in self._records if record["status"] != "solved"]
        lines = [self.summary["message"]]
        lines += [f"  run {r['run']}: {r['status']}: {r['message']}" for r in failed[:_MOST_LISTED]]
        lines += [f"  and {len(failed) - _MOST_LISTED:,} more"] * (len(failed) > _MOST_LISTED)
        if self.summary["welfare_changes"]:
            lines += ["", str(self._welfare_excerpt())]
        return "\n".join(lines)

    def _welfare_excerpt(self) -> Excerpt:
        """By run if they are few and were chosen, and otherwise as quantiles."""
        found = _welfare(self._records, "shown", SHOWN)
        compared = [record for record in self._records if "welfare" in record]
        if self.summary["batch"]["kind"] != "draws" and len(compared) <= _MOST_LISTED:
            first = Column("run", [record["run"] for record in compared])
            values = np.array([[record["shown"][account] for record in compared] for account in found])
        else:
            first = Column("over the runs", ["mean", *QUANTILES])
            values = np.array([[found[account][title] for title in first.cells] for account in found], float)
        largest = np.nanmax(np.abs(values), initial=0)
        unit, remark = (1e6, "in millions") if largest >= 1e8 else (1, "")
        noise, values = 1e-7 * largest / unit, values / unit
        columns = [
            amounts(account.replace("_", " "), cells, noise, signed=True, like=values, missing="n/a")
            for account, cells in zip(found, values, strict=True)
            if account == "total" or not (np.abs(cells) <= noise).all()
        ]
        return Excerpt("Changes in welfare", [first, *columns], remark)

    def write(
        self, out: str | os.PathLike, workbook: bool = False, report: Report = False, parquet: bool = False
    ) -> Path:
        """Write the tables, as CSV or Parquet, and ``summary.json``; if asked also a workbook and a page.

        Returns the folder: ``out``, or its subfolder if failed runs would replace a solved result there.
        """
        options = options_of(report, self.summary, self._comm)
        with ResultFolder(out, self._comm, self._inputs, workbook, self.success, parquet) as folder:
            for name in self.names:
                folder.table(name, self._columns(name))
            if options:
                totals = {record["run"]: record["shown"] for record in self._records if "shown" in record}
                folder.file("report.html", batch_page(self, self.summary, totals, options))
            folder.summary(self.summary)
        self.path = folder.path
        return folder.path


def _welfare(
    records: list[Record], field: str, accounts: tuple[str, ...]
) -> dict[str, dict[str, float | None]]:
    """The distribution of each account's total change."""
    changes = [record[field] for record in records if field in record]
    if not changes:
        return {}
    accounts = (*accounts, "total")
    found = statistics(np.array([[change[account] for change in changes] for account in accounts], float))
    return {
        account: {title: None if np.isnan(cells[k]) else cells[k].item() for title, cells in found.items()}
        for k, account in enumerate(accounts)
    }
