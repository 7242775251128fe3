"""The Hessian of y'c(x), as differences of c'(x)ᵀ y.

A row of c can couple only the variables that it depends on, so the Jacobian's pattern gives one for
the Hessian, and with it a colouring.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from ..._core.mpi import Exchange, offsets, owners
from ..._core.petsc import destroy
from ..reductions import anywhere, total
from .differences import PRECISE_ERROR, ROUNDING, Differences, as_pattern, inward

_MOST_ENTRIES = 20_000_000  # on each rank; a fuller pattern saves too few evaluations to be worth holding


def forces(comm: MPI.Intracomm, starts: np.ndarray, matrix: sp.csr_matrix, y: np.ndarray) -> np.ndarray:
    """The local part of Cᵀ y, from the local rows of C; ``starts`` divides its columns among the ranks."""
    exchange, (first, end) = Exchange(comm, owners(starts, matrix.indices)), starts[comm.rank : comm.rank + 2]
    column = exchange.send(matrix.indices.astype(np.int64)) - first
    terms = exchange.send(matrix.data * np.repeat(y, np.diff(matrix.indptr)))
    return np.bincount(column, terms, end - first) + 0.0


class Curvature:
    """``pattern`` is the Hessian's, if the user knows it; ``rough`` says that c' is differenced too."""

    def __init__(
        self,
        comm: MPI.Intracomm,
        bounds: tuple[np.ndarray, np.ndarray],
        pattern: sp.csr_matrix | None,
        rough: bool,
        precise: bool = False,
    ) -> None:
        self._comm, self._bounds, self._given = comm, bounds, pattern
        self._settings = precise, PRECISE_ERROR if rough else ROUNDING
        self._starts = offsets(comm, len(bounds[0]))
        self._seen: sp.csr_matrix | None = None
        self._differences: Differences | None = None
        if pattern is not None:
            self._differences = Differences(comm, bounds, len(bounds[0]), pattern, *self._settings)

    def hessian(
        self, jacobian: Callable[[np.ndarray], sp.csr_matrix], x: np.ndarray, y: np.ndarray
    ) -> sp.csr_matrix:
        """The local rows, from this rank's rows of c' and its multipliers."""
        if self._given is None:
            self._follow_pattern(jacobian, x)
        assert self._differences is not None
        return self._differences.jacobian(lambda x: forces(self._comm, self._starts, jacobian(x), y), x)

    def _follow_pattern(self, jacobian: Callable[[np.ndarray], sp.csr_matrix], x: np.ndarray) -> None:
        """Colour anew whenever c' shows an entry that it has not had before."""
        before = self._seen
        # At a point such as 0, many entries vanish by chance.
        known = (
            as_pattern(jacobian(x + inward(x, self._bounds, 1e-6, self._comm.rank)))
            if before is None
            else before
        )
        self._seen = known + as_pattern(jacobian(x))
        if anywhere(self._comm, before is None or self._seen.nnz > before.nnz):
            destroy(self._differences)
            pattern = self._couplings(self._seen)
            self._differences = Differences(self._comm, self._bounds, len(x), pattern, *self._settings)

    def _couplings(self, seen: sp.csr_matrix) -> sp.csr_matrix | None:
        comm, lengths = self._comm, np.diff(seen.indptr).astype(float)
        if total(comm, lengths @ lengths) > _MOST_ENTRIES * comm.size:
            return None
        reached, column = np.unique(seen.indices, return_inverse=True)
        compact = sp.csr_matrix((seen.data, column, seen.indptr), (seen.shape[0], len(reached)))
        pairs = (compact.T @ compact).tocoo()
        row, column = (reached[index].astype(np.int64) for index in (pairs.row, pairs.col))
        exchange = Exchange(comm, owners(self._starts, row))
        row, column = exchange.send(row) - self._starts[comm.rank], exchange.send(column)
        return sp.csr_matrix((np.ones(len(row), bool), (row, column)), (len(self._bounds[0]), seen.shape[1]))

    def destroy(self) -> None:
        destroy(self._differences)
