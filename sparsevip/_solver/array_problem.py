"""A Problem made of functions on whole arrays and of SciPy's bounds and constraints."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

from .._core.errors import InputError
from .._core.mpi import concatenated
from .._core.result import PathPoint, Result
from .derivatives.curvature import Curvature
from .derivatives.differences import Differences
from .problem import given

Point = TypeVar("Point", Result, PathPoint)
Bounds = tuple[np.ndarray, np.ndarray]

_SCHEMES = ("2-point", "3-point", "cs")  # SciPy's words for a derivative that is to be approximated


class ArrayProblem:
    """Every rank evaluates the whole of each function, and keeps its ``own`` rows."""

    def __init__(
        self, F: Any, x0: Any, jac: Any, sparsity: Any, bounds: Any, constraints: Any, comm: MPI.Intracomm
    ) -> None:
        given.function(F, "F")
        self._F, self._jac, self.comm = F, jac, comm
        self.x0 = np.atleast_1d(given.numbers(x0.x if isinstance(x0, Result) else x0, "x0"))
        if self.x0.ndim != 1:
            raise InputError(f"x0 must have one dimension, not the shape {self.x0.shape}")
        for i in np.flatnonzero(~np.isfinite(self.x0))[:1]:
            raise InputError(f"the start of x[{i}] is {self.x0[i]}")
        self.size, self.own = len(self.x0), _share(len(self.x0), comm)
        lower, upper = _read_bounds(bounds, self.size)
        self.lower, self.upper = lower[self.own], upper[self.own]
        self.keeps_bounds = _must_stay_feasible(bounds, lower, upper, "bounds")
        self.jacobian = None if _is_missing(jac, "jac") else self._jacobian
        self.affine = self.jacobian is not None and (given.is_operator(jac) or not callable(jac))
        pattern = given.pattern(sparsity, (self.size, self.size), "jac_sparsity")
        self.sparsity = None if pattern is None else self.local_rows(pattern, self.own)
        alone = isinstance(constraints, Mapping) or not isinstance(constraints, Iterable | None)
        listed = [constraints] if alone else list(() if constraints is None else constraints)
        self.constraints = _Stack(self, listed, (lower, upper)) if listed else None
        self.dimensions = self.size, *(self.constraints.starts.tolist() if self.constraints else ())

    def whole(self, local: np.ndarray) -> np.ndarray:
        """A copy, which the user's functions are free to keep or change."""
        return concatenated(self.comm, local)

    def whole_point(self, point: Point) -> Point:
        multipliers = []
        if self.constraints:
            multipliers = np.split(self.whole(point.multipliers[0]), self.constraints.starts[1:-1])
        x, bound_multipliers = self.whole(point.x), self.whole(point.bound_multipliers)
        return replace(point, x=x, multipliers=multipliers, bound_multipliers=bound_multipliers)

    def own_result(self, result: Result) -> Result:
        """This rank's share, without the multipliers if they belong to other constraints."""
        y, stack = np.concatenate([np.empty(0), *result.multipliers]), self.constraints
        multipliers = [y[stack.own]] if stack and len(y) == stack.starts[-1] else []
        return replace(result, x=result.x[self.own], multipliers=multipliers)

    def function(self, x: PETSc.Vec, f: PETSc.Vec) -> None:
        f.array_w[:] = given.vector(self._F(self.whole(x.array_r)), self.size, "F(x)")[self.own]

    def _jacobian(self, x: PETSc.Vec, J: PETSc.Mat) -> Any:
        value, shape = self._jac if self.affine else self._jac(self.whole(x.array_r)), (self.size, self.size)
        if not given.is_operator(value):
            return self.local_rows(given.matrix(value, shape, "jac"), self.own)
        given.require_shape(value, shape, "jac")
        return SimpleNamespace(
            matvec=lambda y: value.matvec(self.whole(y))[self.own],
            rmatvec=lambda y: value.rmatvec(self.whole(y))[self.own],
        )

    def local_rows(self, matrix: sp.csr_matrix, rows: slice) -> sp.csr_matrix:
        return matrix if self.comm.size == 1 else matrix[rows]


def _share(count: int, comm: MPI.Intracomm) -> slice:
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def _is_missing(derivative: Any, name: str) -> bool:
    if isinstance(derivative, str) and derivative in _SCHEMES:
        return True
    if derivative is True or isinstance(derivative, str):
        raise InputError(f"{name} must be a function, a matrix or None, not {derivative!r}")
    return derivative is None or derivative is False or hasattr(derivative, "get_matrix")  # as BFGS() has


def _read_bounds(bounds: Any, size: int) -> Bounds:
    if bounds is None or hasattr(bounds, "lb"):
        low, high = getattr(bounds, "lb", -np.inf), getattr(bounds, "ub", np.inf)
    else:
        try:
            pairs = [
                (-np.inf if low is None else low, np.inf if high is None else high) for low, high in bounds
            ]
            low, high = np.array(pairs, float).reshape(len(pairs), 2).T
        except (TypeError, ValueError):
            low = None
        if low is None or len(low) not in (1, size):
            raise InputError(
                f"bounds must be a scipy.optimize.Bounds, or a (low, high) for each of {size} variables"
            )
    return given.spread(low, size, "the lower bound"), given.spread(high, size, "the upper bound")


def _must_stay_feasible(limits: Any, lower: np.ndarray, upper: np.ndarray, name: str) -> bool:
    """Whether ``keep_feasible`` asks for anything. As in SciPy, it means nothing for an equality."""
    asked = getattr(limits, "keep_feasible", False)
    if not np.any(asked):
        return False
    rows = given.spread(np.asarray(asked, float), len(lower), f"{name}.keep_feasible") != 0
    return bool((rows & (lower < upper) & (np.isfinite(lower) | np.isfinite(upper))).any())


def _inside(x: np.ndarray, bounds: Bounds) -> np.ndarray:
    """A point near x and off the bounds, where a function may be undefined."""
    lower, upper = bounds
    with np.errstate(invalid="ignore"):
        margin = np.fmin(1.0, (upper - lower) / 4)
        return np.where(x <= lower, lower + margin, np.where(x >= upper, upper - margin, x))


class _Linear:
    def __init__(self, constraint: Any, name: str, size: int) -> None:
        self.count = np.shape(constraint.A)[0] if len(np.shape(constraint.A)) == 2 else 1
        self._A = given.matrix(constraint.A, (self.count, size), f"{name}.A")

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._A @ x

    def jacobian(self, x: np.ndarray) -> sp.csr_matrix:
        return self._A


class _Nonlinear:
    """Differences stand in for a missing ``jac`` or ``hess``, whichever scheme SciPy would use."""

    def __init__(self, constraint: Any, name: str, x0: np.ndarray, bounds: Bounds) -> None:
        given.function(constraint.fun, f"{name}.fun")
        self._fun, self._name = constraint.fun, name
        with np.errstate(all="ignore"):
            self.count = given.numbers(self._fun(_inside(x0, bounds)), f"{name}.fun").size
        self._jac, self._hess = (self._derivative(constraint, member) for member in ("jac", "hess"))
        if self._jac is None:
            sparsity = getattr(constraint, "finite_diff_jac_sparsity", None)
            pattern = given.pattern(sparsity, (self.count, len(x0)), f"{name}.finite_diff_jac_sparsity")
            self._differences = Differences(MPI.COMM_SELF, bounds, self.count, pattern, precise=True)
        self._curvature = Curvature(MPI.COMM_SELF, bounds, None, rough=self._jac is None)

    def _derivative(self, constraint: Any, member: str) -> Callable[..., Any] | None:
        derivative, name = getattr(constraint, member, None), f"{self._name}.{member}"
        if _is_missing(derivative, name):
            return None
        given.function(derivative, name)
        return derivative

    def values(self, x: np.ndarray) -> np.ndarray:
        return given.vector(self._fun(x.copy()), self.count, f"{self._name}.fun")

    def jacobian(self, x: np.ndarray) -> sp.csr_matrix:
        if self._jac is None:
            return self._differences.jacobian(self.values, x)
        return given.matrix(self._jac(x.copy()), (self.count, len(x)), f"{self._name}.jac")

    def hessian(self, x: np.ndarray, y: np.ndarray) -> sp.csr_matrix:
        if self._hess is None:
            return self._curvature.hessian(self.jacobian, x, y)
        return given.matrix(self._hess(x.copy(), y), (len(x), len(x)), f"{self._name}.hess")


class _Stack:
    """SciPy's constraints, one below the other."""

    def __init__(self, problem: ArrayProblem, listed: list[Any], bounds: Bounds) -> None:
        self._problem = problem
        self._parts: list[_Linear | _Nonlinear] = []
        limits = []
        for k, each in enumerate(listed):
            name = f"constraints[{k}]"
            if not (
                hasattr(each, "lb") and hasattr(each, "ub") and (hasattr(each, "A") or hasattr(each, "fun"))
            ):
                raise InputError(f"{name} is neither a LinearConstraint nor a NonlinearConstraint")
            part = (
                _Linear(each, name, problem.size)
                if hasattr(each, "A")
                else _Nonlinear(each, name, problem.x0, bounds)
            )
            self._parts.append(part)
            limits.append(
                [given.spread(getattr(each, side), part.count, f"{name}.{side}") for side in ("lb", "ub")]
            )
            if _must_stay_feasible(each, limits[-1][0], limits[-1][1], name):
                raise InputError(
                    f"{name} has keep_feasible=True, but only `bounds` hold at every iterate; "
                    "give the constrained quantity a variable of its own, with bounds and an equality"
                )
        self.starts = np.cumsum([0, *(part.count for part in self._parts)])
        self.own = _share(int(self.starts[-1]), problem.comm)
        self.lower, self.upper = (np.concatenate(side)[self.own] for side in zip(*limits, strict=True))
        self.affine = all(isinstance(part, _Linear) for part in self._parts)

    def name(self, i: int) -> str:
        k = np.searchsorted(self.starts, self.own.start + i, side="right") - 1
        return f"row {self.own.start + i - self.starts[k]} of constraints[{k}]"

    def function(self, x: PETSc.Vec, c: PETSc.Vec) -> None:
        point = self._problem.whole(x.array_r)
        c.array_w[:] = np.concatenate([part.values(point) for part in self._parts])[self.own]

    def jacobian(self, x: PETSc.Vec, C: PETSc.Mat) -> sp.csr_matrix:
        point = self._problem.whole(x.array_r)
        blocks = [part.jacobian(point) for part in self._parts]
        return self._problem.local_rows(sp.vstack(blocks, "csr") if len(blocks) > 1 else blocks[0], self.own)

    def hessian(self, x: PETSc.Vec, y: PETSc.Vec, H: PETSc.Mat) -> sp.csr_matrix:
        point, weights = (self._problem.whole(vector.array_r) for vector in (x, y))
        pairs = zip(self._parts, np.split(weights, self.starts[1:-1]), strict=True)
        terms = [part.hessian(point, own) for part, own in pairs if isinstance(part, _Nonlinear)]
        return self._problem.local_rows(sum(terms[1:], terms[0]), self._problem.own)
