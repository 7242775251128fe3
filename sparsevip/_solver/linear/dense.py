"""A dense factorisation of A - Σ L_e U_e', where each rank holds some of the terms.

It goes panel by panel. The ranks sum their shares of a panel, all factor it, and then deal out its
columns as further terms, so that they share the work and each end with the whole factor.
"""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from ._kernels import Fronts, factor_panel, subtract_terms
from .blas import link_blas

_WIDTH = 160  # narrower panels mean more messages, and wider ones more work that all ranks repeat


class DenseFactor:
    """Fill ``sides`` with this rank's share of A by columns, and ``terms`` with its rows L_e.

    Without symmetry each has a second side: A' and the rows U_e.
    """

    def __init__(self, comm: MPI.Intracomm, n: int, terms: int, symmetric: bool) -> None:
        link_blas()
        self._comm, self._width, count = comm, n if comm.size == 1 else _WIDTH, 1 if symmetric else 2
        dealt = 0 if comm.size == 1 else (_WIDTH // comm.size + 1) * (n // _WIDTH)
        self.sides = np.zeros((count, n, n))
        self._terms = np.zeros((count, terms + dealt, n))
        self.terms = self._terms[:, :terms]
        zeros = np.zeros(2, np.int64)
        one = np.zeros(1, np.int32)
        self._front = Fronts(one, np.array([0, n], np.int32), zeros, zeros, one[:0])

    def factor(self, diagonal: np.ndarray) -> int:
        """Factor in place, judging pivots by ``diagonal``; return how many had to be replaced."""
        n, depth, replaced, comm = len(diagonal), self.terms.shape[1], 0, self._comm
        for first in range(0, n, self._width or 1):
            place = self.sides[:, first : first + self._width, first:]
            panel = np.ascontiguousarray(place)
            _, width, rows = panel.shape
            for side, left, right in zip(panel, self._terms, self._terms[::-1], strict=True):
                subtract_terms(side, left[:depth], right[:depth], first)
            comm.Allreduce(MPI.IN_PLACE, panel)
            replaced += factor_panel(panel, diagonal[first:])
            if comm.size > 1:
                place[:] = panel
            if width < rows:
                own = panel[:, comm.rank :: comm.size]
                self._terms[:, depth : depth + own.shape[1], first:] = own
                depth += own.shape[1]
        return int(replaced)

    def solve(self, x: np.ndarray) -> None:
        work = np.empty(len(x))
        self._front.forward(self.sides[0].ravel(), x, work)
        self._front.backward(self.sides[-1].ravel(), x, work)
