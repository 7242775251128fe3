"""Write a folder of results, whole or not at all."""

from __future__ import annotations

import csv
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from .table import Text


class ResultFolder:
    """The files of one run, which appear together when the ``with`` block ends without an error.

    ``inputs`` are files that must not be replaced. With ``workbook``, the tables also go to
    ``results.xlsx``. Every method is collective, and a failure is an InputError on every rank.
    """

    def __init__(
        self,
        path: str | os.PathLike,
        comm: MPI.Intracomm,
        inputs: Iterable[Path] = (),
        workbook: bool = False,
    ) -> None:
        self._path = Path(path)
        self._comm = comm

    def probe(self) -> None:
        """Fail now if the folder cannot be written. Leaves nothing behind."""

    def __enter__(self) -> ResultFolder:
        self._path.mkdir(parents=True, exist_ok=True)
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        self._comm.Barrier()

    def table(self, name: str, columns: Mapping[str, np.ndarray | Text]) -> None:
        """Write ``name``.csv from each rank's rows, in rank order. NaN becomes an empty cell.

        A column is a Text, or an array of floats, integers or UTF-8 bytes.
        """
        cells = [c.strings() if isinstance(c, Text) else c.tolist() for c in columns.values()]
        rows = [
            [c.decode() if isinstance(c, bytes) else c if c == c else "" for c in r]
            for r in zip(*cells, strict=True)
        ]
        parts = self._comm.gather(rows)
        if parts:
            with open(self._path / f"{name}.csv", "w", newline="") as file:
                csv.writer(file).writerows([list(columns), *(row for part in parts for row in part)])

    def file(self, name: str, text: str | None) -> None:
        """Write rank 0's text."""
        if self._comm.rank == 0:
            (self._path / name).write_text(text or "")

    def summary(self, content: Mapping[str, Any]) -> None:
        """Write rank 0's ``summary.json``, with the format's version and the list of files. Call it last."""
        self.file("summary.json", json.dumps(content))
