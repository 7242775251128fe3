"""The equilibrium among the present detours, as a variational inequality over a box.

With the amounts y moved along the detours and their signed incidence matrix D, the flows are
v + D'y, and

    F(y) = D S cost(W (v + D'y)) + ρ y

is what each first segment costs more than its second. W mixes the classes. S scales each class's
rows, which changes no solution and makes F' symmetric if all classes feel the same load. The term in
ρ keeps flow from moving for no gain where costs are flat. It vanishes at the equilibrium, where y = 0.

Busy links are on many detours, so F' = D S diag(slope) W D' + ρ has far more entries than D. It is
therefore matrix-free, with its diagonal as the preconditioner, unless the user chooses another.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from .._core.petsc import destroy
from ._model import Model
from ._routes import Detours
from sparsevip._solver.knobs import K


class Rerouting:
    """A ``sparsevip.Problem``. Its error is what the detours could still save, over what they could at first.

    ``reluctance`` is the cost that ρ puts on a move across a detour's whole range.
    """

    def __init__(
        self, model: Model, flows: np.ndarray, detours: Detours, reluctance: float, comm: MPI.Intracomm
    ) -> None:
        self._detours, self._weights, self._comm = detours, model.weights, comm
        scale = model.weights.diagonal() / model.time_factor
        self._costs = model.costs.scaled(scale / scale.mean())
        self._first_load = model.weights @ flows
        self._slope = self._costs.slope(self._first_load)
        self.lower, self.upper = detours.lower, detours.upper
        width = self.upper - self.lower
        self._rho = reluctance / width
        self.size = comm.allreduce(len(width))
        self.saving = self._saving(np.zeros(len(width)), detours.collect(self._costs.at(self._first_load)))

    @property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        energy = self.saving / self.size
        unit = np.minimum(K("unit", 0.3) * np.sqrt(energy / self._diagonal()), (self.upper - self.lower) * K("wid", 1))
        return unit, energy / unit

    def function(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        load = self._first_load + self._added_load(x.array_r)
        f.array_w[:] = self._detours.collect(self._costs.at(load)) + self._rho * x.array_r

    def jacobian(self, x: PETSc.Vec, J: PETSc.Mat) -> Any:
        self._slope = self._costs.slope(self._first_load + self._added_load(x.array_r))

    def error(self, x: PETSc.Vec, f: PETSc.Vec) -> float:
        return self._saving(x.array_r, f.array_r) / self.saving

    def _added_load(self, amounts: np.ndarray) -> np.ndarray:
        added = self._detours.spread(amounts, self._first_load.shape)
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, added)
        return self._weights.dot(added)

    def _diagonal(self) -> np.ndarray:
        return self._detours.collect(self._slope * self._weights.diagonal()[:, None], 1.0) + self._rho

    def _saving(self, y: np.ndarray, f: np.ndarray) -> float:
        return self._comm.allreduce(float(f @ (y - np.where(f > 0, self.lower, self.upper))))

    def close(self) -> None:
        """Free the PETSc objects, on all ranks together."""


class MatrixFree(Rerouting):
    _matrices: tuple[PETSc.Mat, ...] = ()
    products = 0

    def create_matrices(self) -> tuple[PETSc.Mat, ...]:
        size = ((len(self.lower), self.size),) * 2
        J = PETSc.Mat().createPython(size, self, comm=self._comm)
        J.setUp()
        self._matrices = J, PETSc.Mat().createAIJ(size, nnz=(1, 0), comm=self._comm)
        return self._matrices

    def jacobian(self, x: PETSc.Vec, J: PETSc.Mat) -> None:
        super().jacobian(x, J)
        diagonal = PETSc.Vec().createWithArray(self._diagonal(), x.getSizes(), comm=self._comm)
        self._matrices[1].setDiagonal(diagonal)
        diagonal.destroy()

    def mult(self, J: PETSc.Mat, x: PETSc.Vec, product: PETSc.Vec) -> None:
        y = x.array_r
        MatrixFree.products += 1
        product.array_w[:] = self._detours.collect(self._slope * self._added_load(y)) + self._rho * y

    def close(self) -> None:
        destroy(*self._matrices)


class Assembled(Rerouting):
    _all: sp.csr_matrix | None = None

    def jacobian(self, x: PETSc.Vec, J: PETSc.Mat) -> sp.csr_matrix:
        super().jacobian(x, J)
        if self._all is None:
            self._own = self._detours.matrix(self._slope.size)
            mixing = sp.kron(self._weights, sp.identity(self._slope.shape[1]), "csr")
            self._all = mixing @ sp.vstack(self._comm.allgather(self._own)).T
        rows = self._own.multiply(self._slope.ravel()).tocsr() @ self._all
        return rows + sp.diags(self._rho, min(x.getOwnershipRange()[0], self.size - 1), rows.shape)
