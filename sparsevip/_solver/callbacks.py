"""The one place that calls a user's Problem: it checks what comes back, and shares failures among ranks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from .._core.errors import InputError
from .._core.mpi import offsets, together
from .._core.petsc import destroy, logged
from .linear.entries import Rows

_PATIENCE = 30.0  # seconds that a failed rank waits for the others, which may be stuck in a collective call


class Limits:
    """The bounds of the variables or the limits of the constraints, and the names of their rows."""

    def __init__(self, comm: MPI.Intracomm, owner: Any, kind: str) -> None:
        self._owner, self.kind = owner, kind
        with together(comm):
            self.lower, self.upper = (self._array(side) for side in ("lower", "upper"))
            if len(self.lower) != len(self.upper):
                raise InputError(f"{len(self.lower)} lower and {len(self.upper)} upper limits of the {kind}s")
        self.count = len(self.lower)
        self.starts = offsets(comm, self.count)
        self.first, self.total = int(self.starts[comm.rank]), int(self.starts[-1])
        with together(comm):
            wrong = ~(self.lower <= self.upper) | (self.lower == np.inf) | (self.upper == -np.inf)
            for i in np.flatnonzero(wrong)[:1]:
                raise InputError(
                    f"{self.name(i)} has the lower bound {self.lower[i]:g} and the upper bound "
                    f"{self.upper[i]:g}, and no value lies between them"
                )

    def _array(self, side: str) -> np.ndarray:
        if self._owner is None:
            return np.empty(0)
        values = getattr(self._owner, side, None)
        if np.ndim(values) != 1:
            raise InputError(f"`{side}` must be an array with an item for each of this rank's {self.kind}s")
        return np.ascontiguousarray(values, dtype=float)

    def name(self, i: int) -> str:
        if callable(getattr(self._owner, "name", None)):
            return str(self._owner.name(int(i)))
        return f"x[{self.first + i}]" if self.kind == "variable" else f"constraint {self.first + i}"


class Callbacks:
    """A Problem as functions of local arrays. All methods are collective."""

    def __init__(self, problem: Any, comm: MPI.Intracomm) -> None:
        self.problem, self.comm = problem, comm
        self.constraints = getattr(problem, "constraints", None)
        self.variables = Limits(comm, problem, "variable")
        self.rows = Limits(comm, self.constraints, "constraint")
        self.affine = bool(getattr(problem, "affine", False))
        self.affine_constraints = self.rows.total == 0 or bool(getattr(self.constraints, "affine", False))
        self.evaluations = 0
        if self.variables.total == 0:
            raise InputError("the problem has no variables")
        if 3 * self.variables.total + 4 * self.rows.total > np.iinfo(PETSc.IntType).max:
            raise InputError(
                f"{self.variables.total} variables and their multipliers are too many for this PETSc's "
                "32-bit indices: use one built --with-64-bit-indices (python3-petsc4py-64-real on Debian)"
            )
        self._ghosted = getattr(problem, "ghosts", None) is not None
        self._x = self._ghosted_vector() if self._ghosted else self._vector(self.variables)
        self._f, self._c = self._vector(self.variables), self._vector(self.rows)
        self._own_matrices: dict[str, PETSc.Mat] = {}
        self.operator: PETSc.Mat | None = None  # the Jacobian, where `jacobian` returns other entries
        self._users_matrices = None

    def _vector(self, limits: Limits) -> PETSc.Vec:
        return PETSc.Vec().createWithArray(np.empty(limits.count), (limits.count, limits.total), comm=self.comm)

    def _ghosted_vector(self) -> PETSc.Vec:
        count, total = self.variables.count, self.variables.total
        with together(self.comm):
            ghosts = np.asarray(self.problem.ghosts, dtype=np.int64)
            for index in ghosts[(ghosts < 0) | (ghosts >= total)][:1]:
                raise InputError(f"`ghosts` holds {index}, but the variables are 0 to {total - 1}")
        return PETSc.Vec().createGhost(ghosts.astype(PETSc.IntType), (count, total), comm=self.comm)

    def _call(self, callback: Callable[[PETSc.Vec], Any], x: np.ndarray, *lent: tuple[PETSc.Vec, Any]) -> Any:
        """Call with x as a Vec, while each Vec in ``lent`` stands for its array."""
        if self._ghosted:
            self._x.array_w[:] = x
            self._x.ghostUpdate()
        else:
            lent = ((self._x, x), *lent)
        for vector, array in lent:
            vector.placeArray(array)
        try:
            with together(self.comm, _PATIENCE):
                return callback(self._x)
        finally:
            for vector, _ in lent:
                vector.resetArray()

    @logged("VIPFunction")
    def function(self, x: np.ndarray, f: np.ndarray) -> None:
        self.evaluations += 1
        self._call(lambda x: self.problem.function(x, self._f), x, (self._f, f))

    def constraint_values(self, x: np.ndarray) -> np.ndarray:
        c = np.zeros(self.rows.count)
        if self.rows.total:
            self._call(lambda x: self.constraints.function(x, self._c), x, (self._c, c))
        return c

    @logged("VIPError")
    def error(self, x: np.ndarray, f: np.ndarray) -> float:
        """The problem's own measure, on this rank."""
        return self._call(lambda x: float(self.problem.error(x, self._f)), x, (self._f, f))

    @logged("VIPJacobian")
    def jacobian(self, x: np.ndarray) -> Rows | None:
        """The entries of F'(x) or of its preconditioning matrix; None if there is only ``operator``."""
        if not hasattr(self.problem, "create_matrices"):
            return self._matrix("the Jacobian", self.variables, self.problem.jacobian, x)
        if self._users_matrices is None:
            with together(self.comm, _PATIENCE):
                self._users_matrices = self.problem.create_matrices()
        J, P = self._users_matrices
        self._call(lambda x: self.problem.jacobian(x, J), x)
        for mat in (J, P):
            if mat is not None:
                mat.assemble()
        matrix_free = J.getType() in ("python", "shell", "mffd")
        self.operator = J if matrix_free or P not in (None, J) else None
        return None if matrix_free and P in (None, J) else Rows.from_mat(J if P is None else P)

    def multiply(self, y: np.ndarray) -> np.ndarray:
        """F'(x) y by ``operator``."""
        assert self.operator is not None
        product = np.zeros(len(y))
        self._call(lambda y: self.operator.mult(y, self._f), np.ascontiguousarray(y), (self._f, product))
        return product

    def constraint_jacobian(self, x: np.ndarray) -> Rows:
        if self.rows.total == 0:
            return Rows.from_csr(sp.csr_matrix((0, 1)))
        return self._matrix("the constraints' Jacobian", self.rows, self.constraints.jacobian, x)

    def hessian(self, x: np.ndarray, y: np.ndarray) -> Rows:
        def callback(x: PETSc.Vec, H: PETSc.Mat) -> Any:
            return self.constraints.hessian(x, self._c, H)

        return self._matrix("the constraints' Hessian", self.variables, callback, x, (self._c, y))

    def _matrix(self, name: str, rows: Limits, callback: Callable[..., Any], x: np.ndarray, *lent: Any) -> Rows:
        if name not in self._own_matrices:
            self._own_matrices[name] = self._empty_matrix(rows)
        mat, shape = self._own_matrices[name], (rows.count, self.variables.total)
        returned = self._call(lambda x: _as_rows(callback(x, mat), name, shape), x, *lent)
        if not self.comm.allreduce(returned is not None):
            mat.assemble()
            return Rows.from_mat(mat)
        return returned or Rows.from_csr(sp.csr_matrix(shape))

    def _empty_matrix(self, rows: Limits) -> PETSc.Mat:
        size = (rows.count, rows.total), (self.variables.count, self.variables.total)
        # Room that is never filled takes no memory, while PETSc 3.18 is very slow to make more.
        room = int(np.clip(10_000_000 // max(rows.count, 1), 5, 200))
        here, elsewhere = self.variables.count, self.variables.total - self.variables.count
        mat = PETSc.Mat().createAIJ(size, nnz=(min(room, here), min(room // 2, elsewhere)), comm=self.comm)
        mat.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        return mat

    def destroy(self) -> None:
        destroy(self._x, self._f, self._c, *self._own_matrices.values())


def _as_rows(matrix: Any, name: str, shape: tuple[int, int]) -> Rows | None:
    if matrix is None or isinstance(matrix, PETSc.Mat):
        return None
    matrix = matrix.tocsr() if sp.issparse(matrix) else sp.csr_matrix(np.atleast_2d(np.asarray(matrix, float)))
    if matrix.shape != shape:
        raise InputError(f"{name} has the shape {matrix.shape}, where {shape} was expected")
    return Rows.from_csr(matrix)
