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
        self.size = len(square.variables)
        self._spread = Spread(self.size, comm)
        mine = self._spread.mine
        self._variables = square.variables[mine]
        self.lower, self.upper = model.lower[self._variables], model.upper[self._variables]
        self.start = square.point[self._variables]
        self.affine = not (square.target[: model.nonlinear_rows] >= 0).any()
        self._wanted = (mine.start <= square.target) & (square.target < mine.stop)
        sources = np.flatnonzero(self._wanted)
        self._combine = sp.csr_matrix(
            (square.weight[sources], (square.target[sources] - mine.start, sources)),
            (len(self._variables), len(square.target)),
        )
        self._map_entries()
        if self.affine:
            self._matrix = self._assemble(model.linear.data)
            self._constant = self._evaluate(np.zeros(self.size))

    def _map_entries(self) -> None:
        """Find where the model's derivatives go in F'. A row with a helper has no other entry."""
        A, square = self._model.linear, self._square
        numbered = sp.csc_matrix((np.arange(A.nnz), A.indices, A.indptr), A.shape)[:, square.variables]
        source = square.rows[self._spread.mine].copy()
        defined_by = np.arange(A.shape[0])
        defined_by[square.helpers.row] = square.helpers.equation
        self._sources = defined_by[source]
        self._entries = numbered.tocsr()[self._sources]
        self._weights = np.repeat(square.weight[self._sources], np.diff(self._entries.indptr))

    def _assemble(self, derivatives: np.ndarray) -> sp.csr_matrix:
        entries = self._entries
        values = self._weights * derivatives[entries.data]
        return sp.csr_matrix((values, entries.indices, entries.indptr), entries.shape)

    def _point(self, x: np.ndarray) -> np.ndarray:
        point = self._square.point.copy()
        point[self._square.variables] = x
        return point

    def _evaluate(self, x: np.ndarray) -> np.ndarray:
        return self._combine @ (self._model.rows(self._point(x), self._wanted) - self._square.offset)

    def function(self, x: PETSc.Vec, f: PETSc.Vec) -> np.ndarray:
        whole = self._spread.whole(x.array_r)
        return self._matrix @ whole + self._constant if self.affine else self._evaluate(whole)

    def jacobian(self, x: PETSc.Vec, J: PETSc.Mat) -> sp.csr_matrix:
        if self.affine:
            return self._matrix
        return self._assemble(self._model.jacobian(self._point(self._spread.whole(x.array_r)), self._wanted))

    def name(self, i: int) -> str:
        row = self._square.rows[self._spread.mine][i]
        return f"{self._model.variable_name(self._variables[i])} ({self._model.row_name(row)})"

    def unmet_equation(self, x: np.ndarray, residuals: np.ndarray, tolerance: float) -> str | None:
        """A plain equation that holds only as a pair, with the variable that it was given on a bound."""
        model, rows, variables = self._model, self._square.rows, self._square.variables
        on_bound = ((x == model.lower) | (x == model.upper))[variables]
        for k in np.flatnonzero(on_bound & (model.partner[rows] < 0) & (residuals[rows] > tolerance))[:1]:
            return (
                f"the equation {model.row_name(rows[k])} is off by {residuals[rows[k]]:.1e}, with "
                f"{model.variable_name(variables[k])} on its bound"
            )
        return None

    def describe(self) -> str:
        model, helpers = self._model, len(self._square.helpers.variable)
        fixed = len(model.start) - self.size - helpers
        gone = [f"{count:,} {kind}" for count, kind in ((helpers, "helper"), (fixed, "fixed")) if count]
        text = f"{'linear' if self.affine else 'nonlinear'} complementarity problem, {self.size:,} variables"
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
