"""The exact factorisation of what the nodes leave on the border."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from ...._core.petsc import logged
from ..assembly import compress
from ..frontal import FrontalFactor
from ..ordering import quick_tree


class BorderFactor:
    """Most limits are slack, and have only a diagonal. The pattern among the others changes at every step."""

    def __init__(self, symmetric: bool) -> None:
        self._symmetric = symmetric

    @logged("VIPFactorBorder")
    def factor(self, matrix: sp.coo_matrix, diagonal: np.ndarray, negligible: np.ndarray) -> int:
        """Returns how many pivots had to be replaced."""
        self._diagonal, self._factor = np.where(diagonal == 0, np.inf, diagonal), None
        coupled = np.zeros(len(diagonal), bool)
        coupled[matrix.row] = coupled[matrix.col] = True
        self._coupled = np.flatnonzero(coupled)
        size = len(self._coupled)
        if size == 0:
            return 0
        number, each = np.cumsum(coupled, dtype=np.int32) - np.int32(1), np.arange(size, dtype=np.int32)
        row, column = (np.concatenate([number[index], each]) for index in (matrix.row, matrix.col))
        indptr, indices, slots, _ = compress((size, size), np.r_[row, column], np.r_[column, row])
        sides = np.split(slots, 2)[: 1 if self._symmetric else 2]
        tree = quick_tree(indptr, indices, 2**62)
        assert tree is not None
        self._factor = FrontalFactor(MPI.COMM_SELF, indptr, indices, tree, sides)
        return self._factor.factor(np.concatenate([matrix.data, diagonal[self._coupled]]))

    def solve(self, x: np.ndarray) -> None:
        coupled = x[self._coupled]
        x /= self._diagonal
        if self._factor is not None:
            x[self._coupled] = self._factor.solve(coupled)
