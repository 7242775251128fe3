"""One round's solve, by the linear algebra that suits it.

A few steps of conjugate gradients give a good enough Newton step on most networks, at any size. Where
jammed links and empty ones differ too much in slope they crawl, and a factorisation takes over.
"""

from __future__ import annotations

import math
from contextlib import closing
from typing import Any

import numpy as np
from petsc4py import PETSc

from .. import Solver
from ._problem import MatrixFree, Rerouting, WithLoads

_STEPS = 30  # Newton steps in a round; new detours help more than further steps
_SLOW = 200  # Krylov iterations in a Newton step
_MOST_LOADS = 6_000  # rows of a factorisation, which is close to dense
_MOST_PRODUCTS = 100_000_000  # in forming its matrix


class InnerSolver:
    """``iterations`` counts all Newton steps, and ``failure`` says why the last solve failed, if it did."""

    def __init__(self, symmetric: bool) -> None:
        self._symmetric, self._struggling, self._insists = symmetric, False, _user_needs_entries()
        self.iterations, self.failure = 0, ""

    def solve(self, rerouting: Rerouting, tolerance: float, steps: float, seconds: float) -> np.ndarray:
        """The amounts to move. An unfinished solve gives its best, which the next round improves."""
        factor = self._insists or (self._struggling and _can_factor(rerouting))
        with (
            closing(WithLoads(rerouting) if factor else MatrixFree(rerouting)) as problem,
            Solver(
                problem,
                rerouting.comm,
                options={} if factor else self._krylov_options(),
                tol=tolerance,
                max_iterations=math.ceil(min(_STEPS, steps)),
                time_limit=max(seconds, 0) if seconds < math.inf else None,
            ) as solver,
        ):
            result = solver.solve(np.zeros(len(problem.lower)))
        self.iterations += result.nit
        self.failure = "" if result.success else result.message.partition("; the error")[0]
        if not result.error < 0.5:
            self._struggling = not factor
        elif sum(step.linear_iterations for step in result.history) > _SLOW * result.nit:
            self._struggling = True
        return result.x[: len(rerouting.width)]

    def _krylov_options(self) -> dict[str, Any]:
        options = {"pc_type": "jacobi", "ksp_rtol": 0.1, "ksp_max_it": _SLOW * (5 if self._struggling else 1)}
        if self._symmetric and "ksp_type" not in PETSc.Options().getAll():
            return {**options, "ksp_type": "cg", "ksp_norm_type": "natural"}
        return options


def _user_needs_entries() -> bool:
    """Whether PETSc's options ask for a linear solver that a diagonal would not serve."""
    given = PETSc.Options().getAll()
    return (
        given.get("pc_type", "jacobi") not in ("jacobi", "none")
        or given.get("ksp_type") == "preonly"
        or bool({"vip_linear_solver", "pc_factor_mat_solver_type"} & given.keys())
    )


def _can_factor(rerouting: Rerouting) -> bool:
    lengths = np.diff(rerouting.detours.start[::2])
    products = rerouting.comm.allreduce(int(lengths @ lengths))
    return products <= _MOST_PRODUCTS and len(rerouting.varying_loads()) <= _MOST_LOADS
