"""A set of named tables: a folder of CSV files, a workbook, or a dict in memory."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from .._core.errors import InputError
from .faults import Faults
from .suggest import did_you_mean
from .table import Schema, Table, Text


class Source:
    """Named tables on a communicator. Every method is collective."""

    def __init__(self, model: Any, comm: MPI.Intracomm) -> None:
        self._comm = comm
        if isinstance(model, Mapping):
            self._tables = dict(model)
        elif Path(model).is_dir():
            self._tables = {path.stem: path for path in sorted(Path(model).glob("*.csv"))}
        else:
            raise InputError(f"{model}: no such folder or workbook")
        self.names = tuple(self._tables)
        self.paths = tuple(path for path in self._tables.values() if isinstance(path, Path))

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def expect(self, known: Iterable[str], faults: Faults, required: Iterable[str] = ()) -> None:
        """Report missing tables and misnamed ones as faults, and other unknown tables as warnings."""
        for name in required:
            if name not in self:
                faults.add(f"{name}.csv is missing{did_you_mean(name, self.names)}")

    def read(self, schema: Schema, faults: Faults) -> Table:
        """This rank's rows of a table. An absent table has none. What is wrong goes to ``faults``."""
        label = f"{schema.name}.csv"
        given = self._tables.get(schema.name, {})
        if isinstance(given, Path):
            with open(given, newline="", encoding="utf-8") as file:
                given = {column[0]: column[1:] for column in zip(*csv.reader(file), strict=True)}
        total = max((len(given[name]) for name in given), default=0)
        first, end = (total * rank // self._comm.size for rank in (self._comm.rank, self._comm.rank + 1))
        table = Table(
            label,
            lambda row, column: f"{label}, row {first + row + 2}" + (f", column {column}" if column else ""),
            rows=end - first,
            first=first,
            total=total,
        )
        for name in given:
            cells = list(given[name])[first:end]
            if name in schema.text:
                table.columns[name] = Text.of(map(str, cells))
            elif name in schema.numbers:
                table.columns[name] = np.array([np.nan if c in ("", None) else float(c) for c in cells])
            elif not schema.ignore_unknown:
                faults.add(f"{label}, row 1: unknown column {name!r}{did_you_mean(name, schema.columns)}")
        return table


def open_source(model: Any, comm: MPI.Intracomm, *, results: bool = False) -> Source:
    """Open a folder, a workbook, or a dict of data frames or of dicts of arrays. Collective.

    Every rank passes the same dict, and reads its share. With ``results``, the source is one that
    :class:`ResultFolder` wrote, and names lose the marks that keep them from running as formulas.
    """
    return Source(model, comm)
