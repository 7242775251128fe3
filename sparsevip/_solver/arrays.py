"""The array form: SciPy's habits and constraint classes, as a thin adapter over ``Solver``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from .._core.errors import InputError
from .._core.mpi import as_mpi, together
from .._core.result import PathPoint, Result
from .solver import Solver

Point = TypeVar("Point", Result, PathPoint)


def solve(
    F: Callable[[np.ndarray], Any],
    x0: Any,
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    method: str = "auto",
    tol: float | None = None,
    *,
    warm: bool = False,
    comm: Any = None,
    **settings: Any,
) -> Result:
    """Find x within the bounds and constraints such that F(x)'(v - x) >= 0 for all such v.

    ``x0`` is an array or an earlier :class:`Result`. ``jac`` returns F'(x), dense or sparse, or is
    that matrix if F is affine. ``bounds`` is a ``scipy.optimize.Bounds`` or a (low, high) for each
    variable; ``constraints`` are ``LinearConstraint`` and ``NonlinearConstraint`` objects. Other
    keywords go to :class:`Solver`. Each rank solves alone, unless ``comm`` is given: its ranks then
    pass the same arguments, share the linear algebra, and each get the whole result.
    """
    comm = MPI.COMM_SELF if comm is None else as_mpi(comm)
    with together(comm):
        problem = _ArrayProblem(F, x0.x if isinstance(x0, Result) else x0, jac, bounds, constraints, comm)
    start: Any = problem.x0[problem.own]
    if isinstance(x0, Result):
        rows = problem.constraints.own if problem.constraints else slice(0)
        start = replace(x0, x=start, multipliers=[np.concatenate([np.empty(0), *x0.multipliers])[rows]])
    with Solver(problem, comm, method=method, tol=tol, **settings) as solver:
        result = problem.whole_point(solver.solve(start, warm))
    ray = None if result.ray is None else problem.whole(result.ray)
    return replace(result, ray=ray, path=tuple(map(problem.whole_point, result.path)))


def _share(count: int, comm: MPI.Intracomm) -> slice:
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def _vector(values: Any, size: int, name: str) -> np.ndarray:
    values = np.asarray(values)
    if values.size != size:
        raise InputError(f"{name} has {values.size} values, where {size} were expected")
    if np.iscomplexobj(values):  # as from a negative number to a fractional power
        values = np.where(values.imag == 0, values.real, np.nan)
    return values.astype(float).ravel()


def _matrix(matrix: Any, shape: tuple[int, int], name: str) -> sp.csr_matrix:
    if hasattr(matrix, "matmat"):
        matrix = matrix.matmat(np.eye(shape[1]))
    matrix = sp.csr_matrix(matrix if sp.issparse(matrix) else np.atleast_2d(np.asarray(matrix, float)))
    if matrix.shape != shape:
        raise InputError(f"{name} has the shape {matrix.shape}, where {shape} was expected")
    return matrix


def _limits(low: Any, high: Any, size: int, name: str) -> list[np.ndarray]:
    sides = (np.asarray(side, float) for side in (low, high))
    return [np.full(size, side.item()) if side.size == 1 else _vector(side, size, name) for side in sides]


def _read_bounds(bounds: Any, size: int) -> list[np.ndarray]:
    if bounds is None or hasattr(bounds, "lb"):
        return _limits(getattr(bounds, "lb", -np.inf), getattr(bounds, "ub", np.inf), size, "bounds")
    try:
        pairs = [(-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds]
    except (TypeError, ValueError):
        raise InputError("bounds must be a scipy.optimize.Bounds, or a (low, high) for each variable") from None
    return _limits(*np.array(pairs, float).reshape(-1, 2).T, size, "bounds")


class _ArrayProblem:
    def __init__(
        self, F: Callable[[np.ndarray], Any], x0: Any, jac: Any, bounds: Any, constraints: Any, comm: MPI.Intracomm
    ) -> None:
        self._F, self._jac, self.comm = F, jac, comm
        self.x0 = np.atleast_1d(np.array(x0, float))
        if self.x0.ndim != 1:
            raise InputError(f"x0 must have one dimension, not the shape {self.x0.shape}")
        self.size, self.own = len(self.x0), _share(len(self.x0), comm)
        lower, upper = _read_bounds(bounds, self.size)
        self.lower, self.upper = lower[self.own], upper[self.own]
        self.affine = jac is not None and not callable(jac)
        listed = list(constraints or ()) if isinstance(constraints, Sequence | None) else [constraints]
        self.constraints = _ArrayConstraints(self, listed, np.clip(self.x0, lower, upper)) if listed else None

    def whole(self, local: np.ndarray) -> np.ndarray:
        """A copy, which the user's functions are free to keep or change."""
        return np.concatenate(self.comm.allgather(local)) if self.comm.size > 1 else local.copy()

    def whole_point(self, point: Point) -> Point:
        multipliers = []
        if self.constraints:
            multipliers = np.split(self.whole(point.multipliers[0]), self.constraints.starts[1:-1])
        x, bound_multipliers = self.whole(point.x), self.whole(point.bound_multipliers)
        return replace(point, x=x, multipliers=multipliers, bound_multipliers=bound_multipliers)

    def function(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        f.array_w[:] = _vector(self._F(self.whole(x.array_r)), self.size, "F(x)")[self.own]

    def jacobian(self, x: PETSc.Vec, J: PETSc.Mat) -> sp.csr_matrix:
        matrix = self._jac if self.affine else self._jac(self.whole(x.array_r))
        return self.local_rows(_matrix(matrix, (self.size, self.size), "jac"), self.own)

    def local_rows(self, matrix: sp.csr_matrix, rows: slice) -> sp.csr_matrix:
        return matrix if self.comm.size == 1 else matrix[rows]


class _ArrayConstraints:
    """SciPy's constraints, stacked."""

    def __init__(self, problem: _ArrayProblem, listed: list[Any], x0: np.ndarray) -> None:
        self._problem, self._listed = problem, listed
        self._matrices: dict[int, sp.csr_matrix] = {}
        limits = []
        for k, each in enumerate(listed):
            if hasattr(each, "A"):
                count = each.A.shape[0] if np.ndim(each.A) == 2 else 1
                self._matrices[k] = _matrix(each.A, (count, problem.size), f"constraints[{k}].A")
            elif hasattr(each, "fun"):
                with np.errstate(all="ignore"):
                    count = np.size(each.fun(x0.copy()))
            else:
                raise InputError(f"constraints[{k}] is neither a LinearConstraint nor a NonlinearConstraint")
            limits.append(_limits(each.lb, each.ub, count, f"a limit of constraints[{k}]"))
        self.starts = np.cumsum([0, *(len(low) for low, _ in limits)])
        self.own = _share(int(self.starts[-1]), problem.comm)
        self.lower, self.upper = (np.concatenate(side)[self.own] for side in zip(*limits, strict=True))
        self.affine = len(self._matrices) == len(listed)

    def name(self, i: int) -> str:
        k = np.searchsorted(self.starts, self.own.start + i, side="right") - 1
        return f"row {self.own.start + i - self.starts[k]} of constraints[{k}]"

    def _count(self, k: int) -> int:
        return int(self.starts[k + 1] - self.starts[k])

    def function(self, x: PETSc.Vec, c: PETSc.Vec) -> None:
        point = self._problem.whole(x.array_r)
        parts = [
            self._matrices[k] @ point
            if k in self._matrices
            else _vector(each.fun(point), self._count(k), f"constraints[{k}].fun")
            for k, each in enumerate(self._listed)
        ]
        c.array_w[:] = np.concatenate(parts)[self.own]

    def jacobian(self, x: PETSc.Vec, C: PETSc.Mat) -> sp.csr_matrix:
        point = self._problem.whole(x.array_r)
        parts = [
            self._matrices[k]
            if k in self._matrices
            else _matrix(each.jac(point), (self._count(k), len(point)), f"constraints[{k}].jac")
            for k, each in enumerate(self._listed)
        ]
        return self._problem.local_rows(sp.vstack(parts, "csr") if len(parts) > 1 else parts[0], self.own)

    def hessian(self, x: PETSc.Vec, y: PETSc.Vec, H: PETSc.Mat) -> sp.csr_matrix:
        point, weights = self._problem.whole(x.array_r), np.split(self._problem.whole(y.array_r), self.starts[1:-1])
        parts = [
            _matrix(each.hess(point, weights[k]), (len(point),) * 2, f"constraints[{k}].hess")
            for k, each in enumerate(self._listed)
            if k not in self._matrices
        ]
        return self._problem.local_rows(sum(parts[1:], parts[0]), self._problem.own)
