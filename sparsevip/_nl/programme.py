"""A model with an objective, as the variational inequality of its gradient over its constraints."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from .model import Model
from .spread import Spread, natural_residuals


class Programme:
    """A ``sparsevip.Problem`` whose F is the gradient of the first objective, negated for a maximum."""

    def __init__(self, model: Model, comm: MPI.Intracomm) -> None:
        self._model, self.size = model, len(model.start)
        self._spread = Spread(self.size, comm)
        mine = self._spread.mine
        self.lower, self.upper = model.lower[mine], model.upper[mine]
        self.start = np.clip(model.start[mine], self.lower, self.upper)
        self.affine = not model.nonlinear_objective
        self.constraints = _Rows(model, self._spread, comm) if len(model.partner) else None

    def function(self, x: PETSc.Vec, f: PETSc.Vec) -> np.ndarray:
        return self._model.sense * self._model.gradient(self._spread.whole(x.array_r))[self._spread.mine]

    def jacobian(self, x: PETSc.Vec, J: PETSc.Mat) -> sp.csr_matrix:
        if self.affine:
            return sp.csr_matrix((len(self.lower), self.size))
        model, whole = self._model, self._spread.whole(x.array_r)
        return model.hessian(whole, model.sense, np.zeros(len(model.partner)))[self._spread.mine]

    def name(self, i: int) -> str:
        return self._model.variable_name(self._spread.mine.start + i)

    def describe(self) -> str:
        model = self._model
        goal = "minimum" if model.sense > 0 else "maximum"
        which = f" of the first of {model.objectives} objectives" if model.objectives > 1 else ""
        return f"conditions for a {goal}{which}, {self.size:,} variables, {len(model.partner):,} constraints"

    def restore(self, result: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Collective. The model's variables and duals, and the absolute residuals of its variables and rows.

        A dual is the objective's derivative by the row's limit, as in AMPL.
        """
        model, x = self._model, self._spread.whole(result.x)
        y = self.constraints.spread.whole(result.multipliers[0]) if self.constraints else np.zeros(0)
        A, every = model.linear, np.ones(len(y), bool)
        C = sp.csc_matrix((model.jacobian(x, every), A.indices, A.indptr), A.shape)
        forces = model.sense * model.gradient(x) - C.T @ y
        of_rows = natural_residuals(model.rows(x, every), y, model.row_lower, model.row_upper)
        return x, model.sense * y, natural_residuals(x, forces, model.lower, model.upper), of_rows


class _Rows:
    """The model's rows, as ``sparsevip.Constraints``."""

    def __init__(self, model: Model, variables: Spread, comm: MPI.Intracomm) -> None:
        self._model, self._variables = model, variables
        self.spread = Spread(len(model.partner), comm)
        mine, A = self.spread.mine, model.linear
        self.lower, self.upper = model.row_lower[mine], model.row_upper[mine]
        self.affine = model.nonlinear_rows == 0
        self._wanted = np.zeros(len(model.partner), bool)
        self._wanted[mine] = True
        self._entries = sp.csc_matrix((np.arange(A.nnz), A.indices, A.indptr), A.shape).tocsr()[mine]

    def function(self, x: PETSc.Vec, c: PETSc.Vec) -> np.ndarray:
        return self._model.rows(self._variables.whole(x.array_r), self._wanted)[self.spread.mine]

    def jacobian(self, x: PETSc.Vec, C: PETSc.Mat) -> sp.csr_matrix:
        entries = self._entries
        derivatives = self._model.jacobian(self._variables.whole(x.array_r), self._wanted)
        return sp.csr_matrix((derivatives[entries.data], entries.indices, entries.indptr), entries.shape)

    def hessian(self, x: PETSc.Vec, y: PETSc.Vec, H: PETSc.Mat) -> sp.csr_matrix:
        whole = self._model.hessian(self._variables.whole(x.array_r), 0.0, self.spread.whole(y.array_r))
        return whole[self._variables.mine]

    def name(self, i: int) -> str:
        return self._model.row_name(self.spread.mine.start + i)
