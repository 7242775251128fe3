"""Write a folder of results, whole or not at all."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from .._core.errors import InputError
from .._core.mpi import together
from .._core.shared_file import write_in_rank_order
from . import formulas
from .extras import require_pyarrow
from .kernels import join_rows
from .staging import SUMMARY, Staging, earlier_summary, remove_results
from .table import Text

FORMAT = 1
WORKBOOK = "results.xlsx"
PARQUET = ".parquet"
_UNSOLVED = "unsolved"


class ResultFolder:
    """The files of one run, which appear together when the ``with`` block ends without an error.

    ``inputs`` are files that must not be replaced. Tables are CSV files, or with ``parquet`` Parquet files.
    With ``workbook`` they also go to ``results.xlsx``. A run that has not ``solved`` its problem never
    replaces one that has: ``path`` is then a subfolder. Every method is collective, and a failure is an
    InputError on every rank.
    """

    def __init__(
        self,
        path: str | os.PathLike,
        comm: MPI.Intracomm,
        inputs: Iterable[Path] = (),
        workbook: bool = False,
        solved: bool = True,
        parquet: bool = False,
    ) -> None:
        if parquet:
            require_pyarrow("writing Parquet", comm)
        self._parquet = parquet
        self.path, self._comm, self._workbook = Path(path), comm, workbook
        if not solved and comm.bcast(comm.rank == 0 and earlier_summary(self.path).get("status") == "solved"):
            self.path /= _UNSOLVED
        self._inputs = [Path(file) for file in inputs]
        self._staging: Staging | None = None  # on rank 0
        self._text_columns: dict[str, list[bool]] = {}
        self._summary: dict[str, Any] = {}

    def probe(self) -> None:
        """Fail now if the folder cannot be written. Leaves nothing behind."""
        self.__enter__()
        try:
            self.file("probe", "\n")
        finally:
            self._discard()

    def __enter__(self) -> ResultFolder:
        with self._writing():
            if self._comm.rank == 0:
                self._protect_inputs([SUMMARY, *([WORKBOOK] if self._workbook else [])])
                self._staging = Staging(self.path)
        self._folder: Path = self._comm.bcast(self._staging and self._staging.path)
        self._text_columns, self._summary = {}, {}
        return self

    def __exit__(self, failure: type | None, *_: object) -> None:
        try:
            if failure is None:
                with self._writing():
                    if self._staging:
                        self._finish(self._staging)
        finally:
            self._discard()

    def table(self, name: str, columns: Mapping[str, np.ndarray | Text]) -> None:
        """Write a table from each rank's rows, in rank order. NaN becomes an empty cell.

        A column is a Text, or an array of floats, integers or strings.
        """
        with self._writing():
            typed = {title: _typed(column) for title, column in columns.items()}
            if len(set(map(len, typed.values()))) != 1:
                raise ValueError(f"the columns of {name} differ in length")
        if self._parquet:
            from .parquet_writer import write_parquet

            with self._writing():
                write_parquet(self._comm, self._folder / f"{name}{PARQUET}", typed)
        if self._workbook or not self._parquet:  # the workbook is copied from CSV files
            self._write_csv(name, typed)

    def _write_csv(self, name: str, columns: Mapping[str, np.ndarray | Text]) -> None:
        path = self._folder / f"{name}.csv"
        with self._writing():
            cells = [_protected(column) for column in columns.values()]
            header = join_rows([_protected(Text.of([title])) for title in columns])
        with self._writing():
            write_in_rank_order(
                self._comm, path, chain(header if self._comm.rank == 0 else (), join_rows(cells))
            )
        self._text_columns[name] = [isinstance(column, Text) for column in cells]

    def file(self, name: str, text: str | None) -> None:
        """Write rank 0's text."""
        with self._writing():
            if self._comm.rank == 0:
                write_in_rank_order(
                    MPI.COMM_SELF, self._folder / name, [(text or "").encode("utf-8", "replace")]
                )

    def summary(self, content: Mapping[str, Any]) -> None:
        """Give rank 0's content for ``summary.json``, which also gets the format and the list of files."""
        self._summary = _plain(content)

    def _finish(self, staging: Staging) -> None:
        if self._workbook:
            from .spreadsheet import write_workbook

            write_workbook(self._folder / WORKBOOK, self._folder, self._text_columns, self._summary)
            for name in self._text_columns if self._parquet else ():
                (self._folder / f"{name}.csv").unlink()
        files = sorted(os.listdir(self._folder))
        summary = json.dumps({**self._summary, "format": FORMAT, "files": files}, indent=2)
        write_in_rank_order(MPI.COMM_SELF, self._folder / SUMMARY, [summary.encode(), b"\n"])
        self._protect_inputs(files)
        staging.publish(spared=[file.name for file in self._inputs_here()])
        if earlier_summary(self.path / _UNSOLVED).get("status") != "solved":
            remove_results(self.path / _UNSOLVED)

    def _discard(self) -> None:
        if self._staging:
            self._staging.discard()
            self._staging = None

    def _inputs_here(self) -> list[Path]:
        """The inputs that lie in the folder, themselves or through a link."""
        if not self.path.is_dir():
            return []
        places = [place for file in self._inputs if file.exists() for place in (file, file.resolve())]
        return [place for place in places if place.parent.samefile(self.path)]

    def _protect_inputs(self, written: list[str]) -> None:
        # Beside a model's files, results would be taken for more of its tables.
        for file in self._inputs_here():
            if file.name.lower() in written or file.suffix.lower() in (".csv", ".tsv", PARQUET):
                raise InputError(
                    f"{self.path} holds the input {file.name}; write the results to another folder"
                )

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with together(self._comm):
            try:
                yield
            except OSError as error:
                raise InputError(f"cannot write results to {self.path}: {error.strerror or error}") from None


def _typed(column: np.ndarray | Text) -> np.ndarray | Text:
    if isinstance(column, Text):
        return column
    column = np.asarray(column)
    if column.dtype.kind in "fiub":
        return column
    return (
        Text(np.arange(len(column)), column)
        if column.dtype.kind == "S"
        else Text.of(map(str, column.tolist()))
    )


def _protected(column: np.ndarray | Text) -> np.ndarray | Text:
    return Text(column.codes, formulas.protect(column.values)) if isinstance(column, Text) else column


def _plain(value: Any) -> Any:
    """The value in strict JSON, which has no NaN, infinity or NumPy types."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value
