"""What a calibration returns."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..._core.errors import InputError
from ..._core.mpi import together
from ..._tables import ResultFolder, Table
from ..._tables.staging import earlier_summary
from .._result_tables import Columns, NamedTables

FORMAT = 1


class Calibration(NamedTables):
    """A calibrated model's tables, and those of its adjustments. Every method is collective."""

    def __init__(
        self,
        comm: MPI.Intracomm,
        summary: dict[str, Any],
        tables: Mapping[str, Table],
        adjusted: Mapping[str, Columns],
        inputs: tuple[Path, ...],
    ) -> None:
        columns = {name: table.columns for name, table in tables.items()} | dict(adjusted)
        super().__init__(comm, columns, columns.__getitem__)
        self.summary, self._tables, self._inputs = summary, tables, inputs

    @property
    def model(self) -> dict[str, dict[str, np.ndarray]]:
        """The new model, whole on every rank, as ``solve`` and ``batch`` take it."""
        return {name: self._with_units(name, self.table(name)) for name in self._tables}

    def write(self, out: str | os.PathLike, parquet: bool = False) -> Path:
        """Write the model as a folder, which must be new, empty or an earlier calibration's."""
        with open_folder(out, self._comm, self._inputs, parquet) as folder:
            for name in self.names:
                if name in self._tables:
                    folder.table(name, self._with_units(name, self._columns(name)))
                else:  # a solve passes over files that start so
                    folder.table(f"_{name}", self._columns(name))
            folder.summary(self.summary)
        return folder.path

    def _with_units(self, name: str, columns: Mapping[str, Any]) -> dict[str, Any]:
        units = self._tables[name].units
        return {
            f"{title} ({units[title]})" if title in units else title: cells
            for title, cells in columns.items()
        }

    def __str__(self) -> str:
        about = self.summary["calibration"]
        lines = _listing(about["adjustments"]) if about["adjustments"] else ["No given number had to change."]
        for table, count in about["slopes"].items():
            elasticity = about["trade_elasticity"]
            lines.append(
                f"{table}: a slope for {_counted(count, 'row')}, from a trade elasticity of {elasticity:g}"
            )
        if count := about["mixed_markets"]:
            lines.append(f"shares of origins for {_counted(count, 'market')}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Calibration: {', '.join(self.names)}>"


def open_folder(
    out: str | os.PathLike, comm: MPI.Intracomm, inputs: Iterable[Path], parquet: bool
) -> ResultFolder:
    """A folder for a model, in which no table of the user's would be replaced or mixed in. Collective."""
    path = Path(out)
    with together(comm):
        foreign = comm.rank == 0 and path.is_dir() and "calibration" not in earlier_summary(path)
        if foreign and any(not file.name.startswith(".") for file in path.iterdir()):
            raise InputError(f"{path} is not empty, nor an earlier calibration: name a new folder")
    return ResultFolder(path, comm, inputs, parquet=parquet)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _listing(adjustments: list[dict[str, Any]]) -> list[str]:
    rows = [("adjusted", "rows", "mean", "largest", "")]
    for each in adjustments:
        largest, names = each["largest"], list(each["largest"]["names"].values())
        place = " -> ".join(names[:2]) if each["table"] == "routes" else names[0]
        place = ", ".join([place, *names[2 if each["table"] == "routes" else 1 :]])
        rows.append(
            (
                f"{each['table']}.{each['of']}",
                f"{each['changed']:,} of {each['rows']:,}",
                _percent(each["mean"]),
                ("+" if largest["relative"] > 0 else "") + _percent(largest["relative"]),
                f"{place}: {largest['given']:,.6g} to {largest['calibrated']:,.6g}",
            )
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([title.ljust(widths[0]), *map(str.rjust, numbers, widths[1:]), place]).rstrip()
        for title, *numbers, place in rows
    ]


def _percent(share: float) -> str:
    return f"{share:,.1%}" if abs(share) >= 1e-3 or not share else f"{100 * share:.1g}%"
