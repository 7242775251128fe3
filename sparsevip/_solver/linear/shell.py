"""PETSc objects that stand for a Python function of local arrays."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc


class _Product:
    def __init__(self, multiply: Callable[[np.ndarray], np.ndarray]) -> None:
        self._multiply = multiply

    def mult(self, mat: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._multiply(x.array_r)


def shell_matrix(comm: MPI.Intracomm, rows: int, multiply: Callable[[np.ndarray], np.ndarray]) -> PETSc.Mat:
    size = rows, PETSc.DECIDE
    mat = PETSc.Mat().createPython((size, size), _Product(multiply), comm=comm)
    mat.setUp()
    return mat
