"""A second elimination and a dense factor, for a matrix that is full between two sets of unknowns.

When every producer has a route to every consumer, no two producers are coupled. With such unknowns E,
their diagonal P, and the rest K, the dense matrix A_KK - A_KE P⁻¹ A_EK comes from BLAS products on
each rank's rows of E.
"""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.mpi import Exchange, offsets, owners
from ..._core.petsc import logged
from ..reductions import anywhere
from ._kernels import add_at, place
from .assembly import check_local_size, take
from .dense import DenseFactor
from .elimination import outranked
from .entries import Entries, Rows
from .replicated import Direct


def _uncoupled(entries: Entries) -> np.ndarray:
    """Many unknowns with no entry between them, the least coupled first."""
    first, size = entries.starts[entries.comm.rank], entries.starts[-1]
    priority = (
        size + 2 - np.bincount(entries.row, minlength=entries.n) - (first + np.arange(entries.n)) / size
    )
    chosen, ones = np.zeros(entries.n, bool), np.ones(len(entries.row))
    for _ in range(4):
        chosen |= (priority > 0) & ~outranked(entries, priority)
        marks = chosen.astype(float)
        priority[entries.multiply(marks, ones) + entries.multiply_transpose(marks, ones) > 0] = 0
        if not anywhere(entries.comm, priority.any()):
            break
    return chosen


class Bipartite(Direct):
    """``size`` unknowns remain for the dense factor, and ``eliminated`` do not."""

    @logged("VIPFactorSym")
    def __init__(self, comm: MPI.Intracomm, mat: PETSc.Mat, symmetric: bool) -> None:
        self.name = "second elimination and dense " + ("Cholesky" if symmetric else "LU")
        self._comm, self._mat, self._symmetric = comm, mat, symmetric
        entries = Entries(comm, mat.getLocalSize()[0], *Rows.from_mat(mat).coordinates())
        self._chosen = _uncoupled(entries)
        starts = offsets(comm, np.count_nonzero(~self._chosen))
        self._own = slice(*starts[comm.rank : comm.rank + 2])
        self.size = int(starts[-1])
        self.eliminated = int(entries.starts[-1]) - self.size
        self._entries: Entries | None = entries

    def _map(self, entries: Entries) -> None:
        """Give each entry its slot in A_EK, A_KE' or A_KK."""
        n, m, count = entries.n, self.size, np.count_nonzero(self._chosen)
        check_local_size(m * max(m, self._comm.allreduce(count, MPI.MAX)))
        own_number = (
            np.where(self._chosen, np.cumsum(self._chosen), self._own.start + np.cumsum(~self._chosen)) - 1
        )
        number = entries.extend(own_number.astype(float)).astype(np.int32)
        chosen = entries.extend(self._chosen.astype(float)) > 0
        row, column = entries.row, entries.column
        from_chosen, to_chosen = chosen[row], chosen[column]
        self._dense = DenseFactor(self._comm, m, int(count), self._symmetric)
        self._diagonal = np.flatnonzero(row == column)

        self._across = np.flatnonzero(from_chosen & ~to_chosen).astype(np.int32)
        self._across_slots = number[row[self._across]] * np.int32(m) + number[column[self._across]]
        self._among = np.flatnonzero(~(from_chosen | to_chosen))
        self._among_slots = number[column[self._among]] * np.int32(m) + number[row[self._among]]
        if not self._symmetric:
            self._mirrored_slots = number[row[self._among]] * np.int32(m) + number[column[self._among]]
            self._down = np.flatnonzero(to_chosen & ~from_chosen).astype(np.int32)
            home = np.concatenate([np.full(n, self._comm.rank), owners(entries.starts, entries.ghosts)])
            self._exchange = Exchange(self._comm, home[column[self._down]])
            places = number[column[self._down]] * np.int32(m) + number[row[self._down]]
            self._down_slots = self._exchange.send(places)
        self.destroy()

    @logged("VIPFactorNum")
    def factor(self) -> int:
        if self._entries is not None:
            self._map(self._entries)
        values, dense = Rows.from_mat(self._mat).values, self._dense
        diagonal = values[self._diagonal]
        self._weights = diagonal[self._chosen] ** -0.5
        # The pattern is fixed, so the slots that no entry has stay 0.
        place(dense.terms[-1].ravel(), self._across_slots, values, self._across)
        dense.sides.fill(0)
        add_at(dense.sides[0].ravel(), self._among_slots, values[self._among])
        if not self._symmetric:
            place(dense.terms[0].ravel(), self._down_slots, self._exchange.send(take(values, self._down)))
            add_at(dense.sides[1].ravel(), self._mirrored_slots, values[self._among])
        dense.terms *= self._weights[:, None]
        return dense.factor(self._whole(diagonal[~self._chosen], np.zeros(self.size)))

    def _whole(self, own: np.ndarray, share: np.ndarray) -> np.ndarray:
        """The sum over all ranks of ``share`` and of their ``own`` parts of K."""
        share[self._own] += own
        self._comm.Allreduce(MPI.IN_PLACE, share)
        return share

    @logged("VIPFactorSolve")
    def apply(self, pc: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        scaled = b.array_r[self._chosen] * self._weights
        kept = self._whole(b.array_r[~self._chosen], -(scaled @ self._dense.terms[0]))
        self._dense.solve(kept)
        x.array_w[self._chosen] = (scaled - self._dense.terms[-1] @ kept) * self._weights
        x.array_w[~self._chosen] = kept[self._own]

    def destroy(self, pc: PETSc.PC | None = None) -> None:
        if self._entries is not None:
            self._entries.destroy()
            self._entries = None
