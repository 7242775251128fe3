"""A preconditioner for blocks that are coupled only through shared totals, as commodities are by links.

Factoring k such blocks together costs about k³ times as much as one. Apart, they cost k times as much.
The totals form a border with a diagonal block, and one symmetric Gauss-Seidel sweep, over the border,
the blocks and the border again, is a good preconditioner while the blocks have some stiffness of their own.
"""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .assembly import take
from .elimination import outranked
from .entries import Entries, Rows
from .replicated import Direct, Multifrontal


class Bordered(Direct):
    """The border is the unknowns with more entries than any neighbour. ``blocks`` factors the rest."""

    exact = False

    def __init__(self, comm: MPI.Intracomm, mat: PETSc.Mat, symmetric: bool, budget: int) -> None:
        self._mat, n = mat, mat.getLocalSize()[0]
        row, column = Rows.from_mat(mat).coordinates()
        entries = Entries(comm, n, row, column)
        border = ~outranked(entries, np.bincount(row, minlength=n).astype(float))
        couples = border[row] != (entries.extend(border.astype(float)) > 0)[entries.column]
        self._border = np.flatnonzero(border)
        self._diagonal = np.flatnonzero(row == entries.column)[self._border]
        entries.destroy()
        self._coupled = np.flatnonzero(couples).astype(np.int32)
        self._coupling = Entries(comm, n, row[couples], column[couples])
        self.blocks = Multifrontal(comm, mat, symmetric, budget, np.flatnonzero(~couples).astype(np.int32))
        self.name = f"{self.blocks.name} of separate blocks"

    def factor(self) -> int:
        values = Rows.from_mat(self._mat).values
        self._coupling.values, self._pivots = take(values, self._coupled), values[self._diagonal]
        return self.blocks.factor()

    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        given, border = b.array_r, self._border
        y = np.zeros(len(given))
        y[border] = given[border] / self._pivots
        self.blocks.solve(given - self._coupling.multiply(y), y)
        y[border] = (given - self._coupling.multiply(y))[border] / self._pivots
        x.array_w[:] = y

    def destroy(self, pc: PETSc.PC | None = None) -> None:
        self._coupling.destroy()
