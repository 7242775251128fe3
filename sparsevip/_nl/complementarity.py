"""A model without an objective, as a ``sparsevip.Problem``."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from .model import Model
from .presolve import presolve
from .spread import Spread, natural_residuals


class Complementarity:
    """Each rank evaluates the model's rows that make up its own rows of F."""

    def __init__(self, model: Model, comm: MPI.Intracomm) -> None:
        self._model, self._square = model, presolve(model)
        square = self._square
        multipliers = len(square.bounded)
        self.size = len(square.variables) + multipliers
        self._spread = Spread(self.size, comm)
        mine = self._spread.mine
        self.lower, self.upper, self.start = (
            np.r_[values[square.variables], np.full(multipliers, rest)][mine]
            for values, rest in ((model.lower, -np.inf), (model.upper, np.inf), (square.point, 0.0))
        )
        self.affine = not (square.target[: model.nonlinear_rows] >= 0).any()
        self._wanted = (mine.start <= square.target) & (square.target < mine.stop)
        # Each multiplier counts as one more of the model's rows.
        target, weight = np.r_[square.target, square.bounded], np.r_[square.weight, -np.ones(multipliers)]
        used = np.flatnonzero(target >= 0)
        self._combine = sp.csr_matrix((weight[used], (target[used], used)), (self.size, len(target)))[mine]
        self._map_entries(weight)
        if self.affine:
            self._matrix = self._assemble(model.linear.data)
            self._constant = self._evaluate(np.zeros(self.size))

    def _map_entries(self, weight: np.ndarray) -> None:
        """Find where the derivatives go in F', each of whose rows has them from just one of the model's."""
        A, square = self._model.linear, self._square
        numbered = sp.csc_matrix((np.arange(A.nnz), A.indices, A.indptr), A.shape)[:, square.variables]
        if len(square.bounded):
            numbered = sp.block_diag([numbered, A.nnz * sp.identity(len(square.bounded), int)])
        sources = square.helpers.sources(A.shape[0])[square.rows]
        sources[square.bounded] = A.shape[0] + np.arange(len(square.bounded))
        sources = sources[self._spread.mine]
        self._entries = numbered.tocsr()[sources]
        self._weights = np.repeat(weight[sources], np.diff(self._entries.indptr))

    def _assemble(self, derivatives: np.ndarray) -> sp.csr_matrix:
        entries = self._entries
        values = self._weights * np.append(derivatives, 1.0)[entries.data]
        return sp.csr_matrix((values, entries.indices, entries.indptr), entries.shape)

    def _point(self, x: np.ndarray) -> np.ndarray:
        point, variables = self._square.point.copy(), self._square.variables
        point[variables] = x[: len(variables)]
        return point

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        rows = self._model.rows(self._point(x), self._wanted) - self._square.offset
        return self._combine @ np.r_[rows, x[len(self._square.variables) :]]

    def function(self, x: PETSc.Vec, f: PETSc.Vec) -> np.ndarray:
        whole = self._spread.whole(x.array_r)
        return self._matrix @ whole + self._constant if self.affine else self._evaluate(whole)

    def jacobian(self, x: PETSc.Vec, J: PETSc.Mat) -> sp.csr_matrix:
        if self.affine:
            return self._matrix
        return self._assemble(self._model.jacobian(self._point(self._spread.whole(x.array_r)), self._wanted))

    def name(self, i: int) -> str:
        k, variables = self._spread.mine.start + i, self._square.variables
        row = self._model.row_name(self._square.rows[k])
        return f"{self._model.variable_name(variables[k])} ({row})" if k < len(variables) else row

    def describe(self) -> str:
        kept, helpers = len(self._square.variables), len(self._square.helpers.variable)
        fixed = len(self._model.start) - kept - helpers
        gone = [f"{count:,} {kind}" for count, kind in ((helpers, "helper"), (fixed, "fixed")) if count]
        text = f"{'linear' if self.affine else 'nonlinear'} complementarity problem, {kept:,} variables"
        return text + (f" after removing {' and '.join(gone)} variables" if gone else "")

    def restore(self, result: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Collective. The model's variables and duals, and the absolute residuals of its variables and rows.

        A pair's dual is its variable. The file does not say which variable goes with a plain equation.
        """
        model, square, helpers = self._model, self._square, self._square.helpers
        x = self._point(self._spread.whole(self.start if result is None else result.x))
        used = square.target >= 0
        wanted = used.copy()
        wanted[helpers.equation] = True
        rest = (model.rows(x, wanted) - square.offset)[helpers.equation]
        x[helpers.variable] = np.where(np.isfinite(rest), -rest / helpers.in_equation, 0.0)
        f = np.where(used, model.rows(x, used) - square.offset, 0.0)
        paired = model.partner >= 0
        residuals, partner = np.abs(f), model.partner[paired]
        residuals[paired] = natural_residuals(
            x[partner], f[paired], model.lower[partner], model.upper[partner]
        )
        return x, np.where(paired, x[model.partner], 0.0), np.zeros(len(x)), residuals
