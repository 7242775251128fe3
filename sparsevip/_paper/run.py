"""One run of the paper: a problem as formulas, turned into arguments for ``sparsevip.solve``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from . import jets
from .jets import Formula


class Row(NamedTuple):
    """A row of the paper's tables. A failed run has only its dimension."""

    dimension: int
    iterations: int | None = None
    evaluations: int | None = None
    error: float | None = None


@dataclass(frozen=True)
class Run:
    """F is ``operator``, or the gradient of ``objective``.

    The constraints are ``linear(x) >= 0``, ``concave(x) >= 0`` and ``equalities(x) == 0``. The
    signs of the equalities matter to the counts, because their multipliers start at 1.
    ``solution`` is the published one, and ``unique`` says whether it is the only one.
    ``difference`` says why Algorithm 5.1 does not give the paper's row, where it does not.
    """

    name: str
    paper: Row
    solution: Sequence[float]
    operator: Formula | None = None
    objective: Formula | None = None
    linear: Formula | None = None
    concave: Formula | None = None
    equalities: Formula | None = None
    lower: Sequence[float] | float = -np.inf
    upper: Sequence[float] | float = np.inf
    standard_start: Sequence[float] | None = None
    unique: bool = True
    difference: str = ""

    @property
    def ones(self) -> np.ndarray:
        """The paper's start."""
        return np.ones(len(self.solution))

    @property
    def starts(self) -> list[np.ndarray]:
        """The paper's start, then the collection's own if there is one."""
        return [self.ones] + ([] if self.standard_start is None else [np.array(self.standard_start, float)])

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of ``sparsevip.solve`` that define the problem."""
        return {"jac": self.jac, "bounds": self.bounds, "constraints": self.constraints}

    def F(self, x: np.ndarray) -> np.ndarray:
        if self.objective is not None:
            return jets.jacobian(self.objective, x)[0]
        assert self.operator is not None
        return jets.values(self.operator, x)

    def jac(self, x: np.ndarray) -> np.ndarray:
        if self.objective is not None:
            return jets.hessian(self.objective, x, [1.0])
        assert self.operator is not None
        return jets.jacobian(self.operator, x)

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.ones * self.lower, self.ones * self.upper)

    @property
    def constraints(self) -> list[LinearConstraint | NonlinearConstraint]:
        found = []
        if self.linear is not None:
            A, b = self._coefficients(self.linear)
            found.append(LinearConstraint(A, b, np.inf))
        if self.concave is not None:
            g, jac, hess = (
                partial(part, self.concave) for part in (jets.values, jets.jacobian, jets.hessian)
            )
            found.append(NonlinearConstraint(g, 0, np.inf, jac=jac, hess=hess))
        if self.equalities is not None:
            A, b = self._coefficients(self.equalities)
            found.append(LinearConstraint(A, b, b))
        return found

    def _coefficients(self, formula: Formula) -> tuple[np.ndarray, np.ndarray]:
        """A and b of an affine formula A x - b."""
        origin = 0 * self.ones
        return jets.jacobian(formula, origin), -jets.values(formula, origin)
