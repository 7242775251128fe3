"""What a solve reports."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np


class Status(str, Enum):
    """How a solve ended. Each member equals its text, as in ``result.status == "solved"``."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    DIVERGING = "diverging"
    STALLED = "stalled"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    EVALUATION_ERROR = "evaluation_error"
    LINEAR_SOLVER_FAILURE = "linear_solver_failure"
    STOPPED = "stopped"
    PERTURBED = "perturbed"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True)
class Iteration:
    """One Newton step, as monitors and ``Result.history`` see it. Number 0 is the start."""

    number: int
    mu: float
    epsilon: float
    step: float
    residual: float
    linear_iterations: int
    linear_solver: str
    seconds: float


@dataclass(frozen=True)
class Condition:
    """A variable's condition or a constraint, with its global index and how badly it fails."""

    name: str
    kind: str  # "variable" or "constraint"
    index: int
    violation: float


@dataclass(frozen=True)
class PathPoint:
    """The solution w of Φ(w; μ, ε) = 0, with ``residual`` = ‖Φ(w; 0, 0)‖₁ and Lemma 4.2's bound on it."""

    mu: float
    epsilon: float
    x: np.ndarray
    multipliers: list[np.ndarray]
    bound_multipliers: np.ndarray
    residual: float
    residual_bound: float


@dataclass(frozen=True)
class Result:
    """The outcome of a solve. Arrays from a ``Solver`` hold this rank's rows; the rest is global.

    The multipliers satisfy ``F(x) = sum(J_k(x).T @ multipliers[k]) + bound_multipliers``, and are
    positive at a lower limit and negative at an upper one. After a failure ``x`` is the best point
    met and ``worst`` lists the conditions at fault. Where there is no solution, ``ray`` is the
    direction in which x runs off, with 0 for the variables that stay put. ``dimension``
    counts the equations of Φ, and ``path`` is filled by the methods "path" and "fixed".
    """

    x: np.ndarray
    status: Status
    message: str
    error: float
    nit: int
    nfev: int
    multipliers: list[np.ndarray] = field(repr=False)
    bound_multipliers: np.ndarray = field(repr=False)
    history: tuple[Iteration, ...] = field(repr=False)
    dimension: int = field(default=0, repr=False)
    path: tuple[PathPoint, ...] = field(default=(), repr=False)
    worst: tuple[Condition, ...] = field(default=(), repr=False)
    ray: np.ndarray | None = field(default=None, repr=False)

    @property
    def success(self) -> bool:
        """Whether the unsmoothed conditions hold at ``x`` to the tolerance."""
        return self.status is Status.SOLVED
