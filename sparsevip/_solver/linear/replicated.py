"""Direct solvers, as PETSc preconditioners, for a matrix small enough to copy to every rank."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.mpi import offsets
from ..reductions import anywhere
from .assembly import check_local_size, compress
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
    """Gathers a matrix of fixed pattern, and its vectors. If ``comm`` is one rank, that rank's own block."""

    def __init__(self, comm: MPI.Intracomm, mat: PETSc.Mat) -> None:
        self._comm, self._mat = comm, mat
        starts = offsets(comm, mat.getLocalSize()[0])
        self.rows, self.n, self.first = np.diff(starts), int(starts[-1]), int(starts[comm.rank])
        self._counts = np.diff(offsets(comm, len(self.local().values)))
        check_local_size(int(self._counts.sum()))

    def local(self) -> Rows:
        rows = Rows.from_mat(self._mat)
        if self._comm.size > 1:
            return rows
        return Rows(rows.indptr[:1], rows.indices[:1], rows.values[: len(rows.indices[0])])

    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        row, column = self.local().coordinates()
        row, column = row + np.int32(self.first), column.astype(np.int32)
        return self._gather(row, self._counts), self._gather(column, self._counts)

    def values(self) -> np.ndarray:
        return self._gather(self.local().values, self._counts)

    def vector(self, local: np.ndarray) -> np.ndarray:
        return self._gather(local, self.rows)

    def _gather(self, local: np.ndarray, counts: np.ndarray) -> np.ndarray:
        if self._comm.size == 1:
            return local
        whole = np.empty(counts.sum(), local.dtype)
        self._comm.Allgatherv(local, [whole, counts])
        return whole


class Multifrontal(Direct):
    """Our own Cholesky or LU. ``tree`` is None if it would exceed ``budget`` entries or ``most_flops``."""

    def __init__(
        self, comm: MPI.Intracomm, mat: PETSc.Mat, symmetric: bool, budget: int, most_flops: float = np.inf
    ) -> None:
        self.name = "multifrontal Cholesky" if symmetric else "multifrontal LU"
        self._comm, self._copy = comm, _Copy(comm, mat)
        self._slots: list[np.ndarray] = []
        if symmetric and comm.size == 1:
            rows = self._copy.local()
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
        self.tree = best_tree(*self._pattern, budget, most_flops)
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


class OwnBlocks(Multifrontal):
    """Each rank factors its own diagonal block, which has whole goods. A Krylov method adds the rest."""

    def __init__(
        self, comm: MPI.Intracomm, mat: PETSc.Mat, symmetric: bool, budget: int, most_flops: float
    ) -> None:
        super().__init__(MPI.COMM_SELF, mat, symmetric, budget, most_flops)
        self.name += " of each rank's block"
        self.exact = not anywhere(comm, len(Rows.from_mat(mat).indices[1]))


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
