"""The Mat that a callback fills, and the rows that are read from it."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.petsc import destroy
from ..linear.entries import Rows

_FIRST_ROOM = 10_000_000  # entries on each rank


class Blank:
    """An empty Mat for each call, so that no entry is left from a pattern that has since changed.

    An assembled Mat would also have given up its spare room, which PETSc is very slow to make again.
    """

    def __init__(self, comm: MPI.Intracomm, shape: tuple[int, int], own_columns: int) -> None:
        self._comm, self._size = comm, ((shape[0], PETSc.DECIDE), (own_columns, shape[1]))
        self._widths = own_columns, shape[1] - own_columns
        self._least = int(np.clip(_FIRST_ROOM // max(shape[0], 1), 5, 2000))
        self._lengths: list[np.ndarray] = []
        self._mat: PETSc.Mat | None = None

    def mat(self) -> PETSc.Mat:
        if self._mat is None:
            self._mat = PETSc.Mat().createAIJ(self._size, nnz=self._room(), comm=self._comm)
            self._mat.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        return self._mat

    def _room(self) -> tuple[np.ndarray | int, ...]:
        if not self._lengths or self._size[0][0] == 0:
            return min(self._least, self._widths[0]), min(self._least // 2, self._widths[1])
        lengths = self._lengths[0], self._lengths[-1]
        return tuple(
            np.minimum(2 * used + 16, width).astype(PETSc.IntType)
            for used, width in zip(lengths, self._widths, strict=True)
        )

    def take(self) -> Rows:
        """Assemble the Mat, and keep only its rows."""
        mat = self.mat()
        mat.assemble()
        rows = copied_rows(mat)
        self._lengths = [np.diff(starts) for starts in rows.indptr]
        self.destroy()
        return rows

    def destroy(self) -> None:
        destroy(self._mat)
        self._mat = None


def copied_rows(mat: PETSc.Mat) -> Rows:
    """Rows that outlive the Mat."""
    rows = Rows.from_mat(mat)
    indptr, indices = ([array.copy() for array in part] for part in (rows.indptr, rows.indices))
    return rows._replace(indptr=indptr, indices=indices, values=rows.values.copy())


def as_csr(rows: Rows, shape: tuple[int, int]) -> sp.csr_matrix:
    """A copy, with global columns."""
    if len(rows.indptr) == 1:
        return sp.csr_matrix((rows.values, rows.indices[0], rows.indptr[0]), shape, copy=True)
    return sp.csr_matrix((rows.values, rows.coordinates()), shape)


def is_matrix_free(mat: PETSc.Mat) -> bool:
    """Whether the Mat is of a type that has products but no stored rows."""
    return not any(stored in mat.getType() for stored in ("aij", "dense", "sell", "nest", "constantdiagonal"))
