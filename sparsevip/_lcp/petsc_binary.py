"""Read the matrices and vectors that PETSc's binary viewer writes, each rank its own rows.

An object is big-endian: a class number and its sizes, then for a sparse matrix the row lengths and
columns, then the values. MatLoad would insist on the index width of the PETSc at hand, pass all
data through the first rank, and leave the others waiting if the file is cut short.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
from mpi4py import MPI

from .._core.errors import InputError
from .._core.mpi import together
from .entries import Entries, share

_MATRIX, _VECTOR = 1211216, 1211214
_DENSE = -1  # in place of the number of entries
_REAL = np.dtype(">f8")


def index_type(head: bytes) -> np.dtype | None:
    """The type of the indices in a file that starts so, or None if it is not PETSc's."""
    widths = (width for width in (4, 8) if int.from_bytes(head[:width], "big") in (_MATRIX, _VECTOR))
    return next((np.dtype(f">i{width}") for width in widths), None)


def read(path: Path, index: np.dtype, comm: MPI.Intracomm) -> list[Entries]:
    """Every object in the file, with a vector as one column. Collective."""
    with together(comm):
        cursor = _Cursor(path, index)
        found = []
        while not cursor.at_end():
            found.append(_next_object(cursor, comm))
    return found


class _Cursor:
    """Hands out successive arrays of a mapped file. Only the parts that are used get read."""

    def __init__(self, path: Path, index: np.dtype) -> None:
        self.path = path
        self._index = index
        self._rest: np.ndarray = np.memmap(path, np.uint8, "r")

    def at_end(self) -> bool:
        return len(self._rest) == 0

    def integers(self, count: int) -> np.ndarray:
        return self._take(count, self._index)

    def reals(self, count: int) -> np.ndarray:
        return self._take(count, _REAL)

    def _take(self, count: int, dtype: np.dtype) -> np.ndarray:
        size = count * dtype.itemsize
        if not 0 <= size <= len(self._rest):
            raise InputError(f"{self.path}: the file is cut short, or its numbers are not real doubles")
        taken, self._rest = self._rest[:size], self._rest[size:]
        return taken.view(dtype)


def _next_object(cursor: _Cursor, comm: MPI.Intracomm) -> Entries:
    kind, height = cursor.integers(2).tolist()
    if kind not in (_MATRIX, _VECTOR):
        raise InputError(f"{cursor.path}: holds something other than matrices and vectors of real doubles")
    width, count = cursor.integers(2).tolist() if kind == _MATRIX else (1, _DENSE)
    if min(height, width) < 0:
        raise InputError(f"{cursor.path}: the file is damaged: it has a negative size")
    first, last = share(height, comm.rank, comm.size)
    if count == _DENSE:
        values = cursor.reals(height * width)[first * width : last * width]
        rows, columns = np.divmod(np.arange(first * width, last * width), max(width, 1))
        return Entries((height, width), rows, columns, values.astype(float))
    lengths = cursor.integers(height)
    start, stop = int(lengths[:first].sum()), int(lengths[:last].sum())
    columns = cursor.integers(count)[start:stop].astype(np.int64)
    values = cursor.reals(count)[start:stop].astype(float)
    if lengths.sum() != count or lengths.min(initial=0) < 0 or np.any((columns < 0) | (columns >= width)):
        raise InputError(f"{cursor.path}: the file is damaged: its rows do not fit its sizes")
    return Entries((height, width), np.repeat(np.arange(first, last), lengths[first:last]), columns, values)
