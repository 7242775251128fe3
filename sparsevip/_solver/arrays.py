"""The array form: SciPy's habits and constraint classes, as a thin adapter over ``Solver``."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from .._core.errors import InputError
from .._core.mpi import as_mpi, first_few, private, together
from .._core.petsc import default_options
from .._core.result import Result
from .array_problem import ArrayProblem
from .options import checked_options
from .settings import read_settings
from .solver import Solver


def solve(
    F: Callable[[np.ndarray], Any],
    x0: Any,
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    method: str = "auto",
    tol: float | None = None,
    *,
    jac_sparsity: Any = None,
    warm: bool = False,
    resume: str | os.PathLike[str] | None = None,
    comm: Any = None,
    **settings: Any,
) -> Result:
    """Find x within the bounds and constraints such that F(x)'(v - x) >= 0 for all such v.

    ``x0`` is an array or an earlier :class:`Result`. ``jac`` returns F'(x), dense, sparse or as a
    ``LinearOperator``, or is that matrix if F is affine. Without it F is differenced, in few
    evaluations if ``jac_sparsity`` marks the entries. ``bounds`` is a ``scipy.optimize.Bounds`` or a
    (low, high) for each variable; ``constraints`` are ``LinearConstraint`` and ``NonlinearConstraint``
    objects. ``resume`` names a checkpoint to continue from, and other keywords go to :class:`Solver`.
    Each rank solves alone, unless ``comm`` is given: its ranks then pass the same arguments, share
    the linear algebra, and each get the whole result.
    """
    comm = MPI.COMM_SELF if comm is None else private(as_mpi(comm))
    with together(comm):
        problem = ArrayProblem(F, x0, jac, jac_sparsity, bounds, constraints, comm)
    if len(first_few(comm, [problem.dimensions], 2)) > 1:
        raise InputError("the ranks of `comm` must pass the same problem; each solves its own without `comm`")
    start = problem.own_result(x0) if isinstance(x0, Result) else problem.x0[problem.own]
    with Solver(problem, comm, method=method, tol=tol, **settings) as solver:
        if problem.keeps_bounds:
            _require_interior_method(method, settings.get("prefix", ""), settings.get("options"))
        result = problem.whole_point(solver.solve(start, warm) if resume is None else solver.resume(resume))
    ray = None if result.ray is None else problem.whole(result.ray)
    return replace(result, ray=ray, path=tuple(map(problem.whole_point, result.path)))


def _require_interior_method(method: str, prefix: str, options: Any) -> None:
    with default_options(prefix, checked_options(prefix, options)):
        method = read_settings({"method": method}, prefix).method
    if method != "auto":
        raise InputError(
            f"`bounds` has keep_feasible=True, but the iterates of method {method!r} may leave them"
        )
