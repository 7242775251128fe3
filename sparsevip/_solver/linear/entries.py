"""A distributed square matrix as lists of this rank's entries, the form that the kernels read."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.halo import Halo
from ..._core.mpi import offsets
from ..._core.petsc import aij_blocks
from ._kernels import add_product, checksum, raise_to_largest


class Rows(NamedTuple):
    """Local rows of any shape, in one or two compressed-row blocks."""

    indptr: list[np.ndarray]
    indices: list[np.ndarray]
    values: np.ndarray
    first: int = 0  # what to add to the first block's columns to make them global
    others: np.ndarray | None = None  # the global index of each column of the second block

    @classmethod
    def from_mat(cls, mat: PETSc.Mat) -> Rows:
        if mat.getType() not in ("seqaij", "mpiaij"):
            copy = mat.convert("aij", PETSc.Mat())
            indptr, indices, values = copy.getValuesCSR()
            copy.destroy()
            return cls([indptr], [indices], values)
        blocks, others = aij_blocks(mat)
        indptr, indices, data = (list(part) for part in zip(*blocks, strict=True))
        values = data[0] if len(data) == 1 else _joined(*data)
        return cls(indptr, indices, values, mat.getOwnershipRangeColumn()[0], others)

    @classmethod
    def from_csr(cls, matrix: Any) -> Rows:
        return cls([matrix.indptr], [matrix.indices], np.ascontiguousarray(matrix.data, dtype=float))

    def fingerprint(self) -> list[tuple[int, int]]:
        """Changes with the pattern, which would be too large to keep for comparison."""
        arrays = [*self.indptr, *self.indices, *([] if self.others is None else [self.others])]
        words = (np.ascontiguousarray(array).view(np.int32) for array in arrays)
        return [(len(each), checksum(each)) for each in words]

    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """The local row and the global column of each value."""
        rows = [np.repeat(np.arange(len(p) - 1, dtype=np.int32), np.diff(p)) for p in self.indptr]
        if len(rows) == 1 or self.others is None:
            return rows[0], self.indices[0]
        columns = self.indices[0].astype(np.int64) + self.first, self.others[self.indices[1]]
        return np.concatenate(rows), np.concatenate(columns)


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The two arrays as one, without a copy where they are adjacent, as in our own matrices."""
    if first.ctypes.data + first.nbytes == second.ctypes.data:
        return np.lib.stride_tricks.as_strided(first, (len(first) + len(second),))
    return np.concatenate([first, second])


def localise(columns: np.ndarray, first: int, owned: int) -> tuple[np.ndarray, np.ndarray]:
    """Renumber global indices as [owned | ghosts]; also return the ghosts' global indices, ascending."""
    columns = columns.astype(np.int64, copy=False)  # NumPy 1 would pick a sum's type by the offset's value
    local = (columns - first).astype(np.int32)
    remote = np.flatnonzero((columns < first) | (columns >= first + owned))
    ghosts, position = distinct(columns[remote])
    local[remote] = owned + position
    return local, ghosts


def globalise(comm: MPI.Intracomm, local: np.ndarray, owned: int) -> np.ndarray:
    """Global indices, of one type on all ranks, where each numbers ``owned`` items from 0. Collective."""
    return local.astype(np.int64) + offsets(comm, owned)[comm.rank]


def distinct(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``np.unique`` with its inverse, without a sort where the indices lie densely."""
    if len(indices) == 0 or np.ptp(indices) > 16 * len(indices):
        values, inverse = np.unique(indices, return_inverse=True)
        return values.astype(np.int64), inverse
    least = int(indices.min())
    present = np.zeros(int(indices.max()) - least + 1, bool)
    present[indices - least] = True
    return np.flatnonzero(present) + least, (np.cumsum(present, dtype=np.int32) - 1)[indices - least]


class Entries:
    """Entry t adds ``values[t]`` at (``row[t]``, ``column[t]``); columns count [owned | ghosts].

    The pattern is fixed. Whoever replaces ``values`` raises ``version``.
    """

    def __init__(self, comm: MPI.Intracomm, n: int, row: np.ndarray, global_column: np.ndarray) -> None:
        self.comm, self.n = comm, n
        self.starts = offsets(comm, n)
        self.row = row.astype(np.int32, copy=False)
        if comm.size == 1:
            self.column, self.ghosts = global_column.astype(np.int32), np.empty(0, np.int64)
        else:
            self.column, self.ghosts = localise(global_column, int(self.starts[comm.rank]), n)
        self.width = n + len(self.ghosts)
        self.halo = Halo(comm, n, self.ghosts)
        self.values = np.empty(0)
        self.version = 0

    def extend(self, owned: np.ndarray) -> np.ndarray:
        """A value for each column, from each rank's values for its own."""
        extended = np.concatenate([owned, np.empty(len(self.ghosts))]) if len(self.ghosts) else owned
        self.halo.fetch(extended[: self.n], extended[self.n :])
        return extended

    def fold(self, extended: np.ndarray) -> np.ndarray:
        """Sum all ranks' values for each column on its owner."""
        self.halo.add(extended[self.n :], extended[: self.n])
        return extended[: self.n]

    def multiply(self, x: np.ndarray, values: np.ndarray | None = None, absolute: bool = False) -> np.ndarray:
        """A x or |A| x, where A may take other values on this pattern."""
        product = np.zeros(self.n)
        values = self.values if values is None else values
        add_product(self.row, self.column, values, absolute, self.extend(x), product)
        return product

    def multiply_transpose(
        self, x: np.ndarray, values: np.ndarray | None = None, absolute: bool = False
    ) -> np.ndarray:
        product = np.zeros(self.width)
        values = self.values if values is None else values
        add_product(self.column, self.row, values, absolute, x, product)
        return self.fold(product)

    def row_maxima(self, x: np.ndarray) -> np.ndarray:
        """The largest |A[i, j]| x[j] in each row."""
        maxima = np.zeros(self.n)
        raise_to_largest(self.row, self.column, self.values, self.extend(x), maxima)
        return maxima

    def diagonal(self) -> np.ndarray:
        on = np.flatnonzero(self.row == self.column)
        return np.bincount(self.row[on], self.values[on], self.n).astype(float, copy=False)

    def destroy(self) -> None:
        self.halo.destroy()
