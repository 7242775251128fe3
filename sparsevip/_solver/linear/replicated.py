"""Direct solvers, as PETSc preconditioners, for a matrix small enough to copy to every rank."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.mpi import offsets
from .assembly import compress, take
from .entries import Rows
from .frontal import FrontalFactor
from .ordering import best_tree


class Direct:
    """A Python PC built on a factorisation. The caller has it ``factor`` whenever the matrix changes."""

    name: str
    exact = True

    def factor(self) -> int:
        """Returns how many pivots had to be replaced on this rank."""
        raise NotImplementedError

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"  {self.name}\n")


class _Copy:
    """Gathers a distributed matrix of fixed pattern, or its entries ``part``, and its vectors."""

    def __init__(self, comm: MPI.Intracomm, mat: PETSc.Mat, part: np.ndarray | None = None) -> None:
        self._comm, self._mat, self._part = comm, mat, part
        self.rows = np.diff(offsets(comm, mat.getLocalSize()[0]))
        self.n, self.first = int(self.rows.sum()), mat.getOwnershipRange()[0]
        self._counts = np.diff(offsets(comm, len(Rows.from_mat(mat).values if part is None else part)))

    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        row, column = Rows.from_mat(self._mat).coordinates()
        if self._part is not None:
            row, column = row[self._part], column[self._part]
        return self._gather(row + np.int32(self.first), self._counts), self._gather(
            column.astype(np.int32), self._counts
        )

    def values(self) -> np.ndarray:
        values = Rows.from_mat(self._mat).values
        return self._gather(values if self._part is None else take(values, self._part), self._counts)

    def vector(self, local: np.ndarray) -> np.ndarray:
        return self._gather(local, self.rows)

    def _gather(self, local: np.ndarray, counts: np.ndarray) -> np.ndarray:
        if self._comm.size == 1:
            return local
        whole = np.empty(counts.sum(), local.dtype)
        self._comm.Allgatherv(local, [whole, counts])
        return whole


class Multifrontal(Direct):
    """Our own Cholesky or LU. ``tree`` is None if the factor would have more than ``budget`` entries."""

    def __init__(
        self,
        comm: MPI.Intracomm,
        mat: PETSc.Mat,
        symmetric: bool,
        budget: int,
        part: np.ndarray | None = None,
    ) -> None:
        self.name = "multifrontal Cholesky" if symmetric else "multifrontal LU"
        self._comm, self._copy = comm, _Copy(comm, mat, part)
        self._slots: list[np.ndarray] = []
        if symmetric and comm.size == 1 and part is None:
            rows = Rows.from_mat(mat)
            self._pattern = (
                rows.indptr[0].astype(np.int32, copy=False),
                rows.indices[0].astype(np.int32, copy=False),
            )
        else:
            row, column = self._copy.coordinates()
            if not symmetric:
                row, column = np.concatenate([row, column]), np.concatenate([column, row])
            indptr, indices, slots, _ = compress((self._copy.n,) * 2, row, column)
            self._pattern, self._slots = (indptr, indices), np.split(slots, 1 if symmetric else 2)
        self.tree = best_tree(*self._pattern, budget)
        self._factor: FrontalFactor | None = None

    def factor(self) -> int:
        if self._factor is None:
            assert self.tree is not None
            self._factor = FrontalFactor(self._comm, *self._pattern, self.tree, self._slots)
            del self._pattern, self._slots
        return self._factor.factor(self._copy.values())

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self.solve(b.array_r, x.array_w)

    def solve(self, b: np.ndarray, x: np.ndarray) -> None:
        assert self._factor is not None
        share = self._factor.solve(self._copy.vector(b))
        if self._comm.size == 1:
            x[:] = share
        else:
            self._comm.Reduce_scatter(share, x, self._copy.rows.tolist())


class PivotedLU(Direct):
    """SciPy's SuperLU, which pivots and needs no package in PETSc."""

    name = "pivoted LU"

    def __init__(self, comm: MPI.Intracomm, mat: PETSc.Mat) -> None:
        self._copy = _Copy(comm, mat)
        self._coordinates = self._copy.coordinates()

    def factor(self) -> int:
        from scipy.sparse.linalg import splu

        matrix = sp.csc_matrix((self._copy.values(), self._coordinates), (self._copy.n,) * 2)
        # Partial pivoting compares entries of different rows, so bring the rows to one size first.
        self._weights = np.ones(self._copy.n)
        row, column = matrix.indices, np.repeat(np.arange(self._copy.n), np.diff(matrix.indptr))
        for _ in range(4):
            sizes = np.sqrt(np.bincount(row, np.abs(matrix.data), self._copy.n))
            sizes[sizes == 0] = 1
            matrix.data /= sizes[row] * sizes[column]
            self._weights /= sizes
        try:
            self._lu = splu(matrix)
        except RuntimeError:  # exactly singular
            self._lu = None
        return 0

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        whole, first = self._weights * self._copy.vector(b.array_r), self._copy.first
        solution = np.full(len(whole), np.nan) if self._lu is None else self._weights * self._lu.solve(whole)
        x.array_w[:] = solution[first : first + x.getLocalSize()]
