"""The record of what a calibration changed. All is collective."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._tables import Text
from .._model.model import Model
from .._result_tables import Columns
from .._results.tables import SOURCES, key_columns

_UNCHANGED = 1e-9  # a smaller relative change is below any solve's tolerance


@dataclass(eq=False)
class _Change:
    """The local ``rows`` in which a number changed. ``relative`` is the change over a fitting size."""

    of: str
    rows: np.ndarray
    given: np.ndarray
    calibrated: np.ndarray
    relative: np.ndarray


class Adjustments:
    """``summary`` has an entry for each number that changed, and ``slopes`` counts the rows that got one."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._changes: dict[str, list[_Change]] = {}
        self.summary: list[dict[str, Any]] = []
        self.slopes: dict[str, int] = {}

    def note(
        self,
        table: str,
        of: str,
        given: np.ndarray,
        calibrated: np.ndarray,
        size: np.ndarray,
        weight: np.ndarray,
    ) -> None:
        """Changes count against ``size``, and their mean is weighted. NaN is no given value."""
        comm, counted = self._model.comm, ~np.isnan(given)
        size = np.where(size > 0, size, np.abs(calibrated))
        relative = np.where(counted & (calibrated != given), (calibrated - given) / size, 0)
        rows = np.flatnonzero(np.abs(relative) > _UNCHANGED)
        if not (changed := comm.allreduce(len(rows))):
            return
        self._changes.setdefault(table, []).append(
            _Change(of, rows, given[rows], calibrated[rows], relative[rows])
        )
        largest: dict[str, Any] = {"relative": 0.0}
        if len(rows):
            row = rows[np.argmax(np.abs(relative[rows]))]
            names = key_columns(self._model, SOURCES[table][0], table)
            largest = {
                "names": {key: str(cells[row]) for key, cells in names.items() if cells[row]},
                "given": float(given[row]),
                "calibrated": float(calibrated[row]),
                "relative": float(relative[row]),
            }
        moved, total = (
            comm.allreduce(float(x.sum())) for x in (np.abs(relative * weight)[rows], weight[counted])
        )
        self.summary.append(
            {
                "table": table,
                "of": of,
                "rows": comm.allreduce(int(counted.sum())),
                "changed": changed,
                "mean": moved / total if total else 0.0,
                "largest": max(comm.allgather(largest), key=lambda each: abs(each["relative"])),
            }
        )

    def tables(self) -> dict[str, Columns]:
        """For each table that changed, a row for each changed number, in the order of the table."""
        tables = {}
        for table, changes in self._changes.items():
            fields = ("rows", "given", "calibrated", "relative")
            stacked = [np.concatenate([getattr(change, field) for change in changes]) for field in fields]
            order = np.argsort(stacked[0], kind="stable")
            rows, given, calibrated, relative = (values[order] for values in stacked)
            kinds = np.repeat(
                np.arange(len(changes), dtype=np.int32), [len(change.rows) for change in changes]
            )
            names = key_columns(self._model, SOURCES[table][0], table)
            tables[f"adjusted_{table}"] = {key: cells.take(rows) for key, cells in names.items()} | {
                "of": Text(kinds[order], np.array([change.of for change in changes], "S")),
                "given": given,
                "calibrated": calibrated,
                "change": calibrated - given,
                "relative": relative,
            }
        return tables
