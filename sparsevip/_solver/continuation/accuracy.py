"""Puts a point exactly on its bounds, and measures its error in the user's own problem.

A row's violation is |G_i| strictly between the bounds, and the part of G_i with the wrong sign on one.
The error is the largest violation over its row's size, unless the problem has a measure of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ..._core.mpi import together
from ..._core.petsc import logged
from ..._core.result import Status
from ..equations.phi import Phi
from ..failure import Halt
from ..reductions import anywhere, largest
from ..scale import Scale
from .yardstick import Yardstick

_PREFERENCE = 1e3


class Answer(NamedTuple):
    """A point, G there, and its error. The rest is worked out only for the point that is returned."""

    v: np.ndarray
    g: np.ndarray
    error: float
    violations: Callable[[], np.ndarray]
    bound_multipliers: Callable[[], np.ndarray]


def require_defined(phi: Phi, where: str) -> None:
    """Raise :class:`Halt` unless G is finite at the point last evaluated."""
    with together(phi.comm):
        for i in np.flatnonzero(~np.isfinite(phi.g))[:1]:
            raise Halt(Status.EVALUATION_ERROR, f"the row of {phi.kkt.identify(i)[0]} is {phi.g[i]} {where}")


@contextmanager
def undefined_on_bounds(g: np.ndarray) -> Iterator[None]:
    """Excuse plain Python's 1 / 0 and math.log(0), and infinite derivatives: the method can stay inside."""
    try:
        yield
    except (ArithmeticError, Halt):
        g[:] = np.nan
    except ValueError as error:
        if not str(error).startswith(("math domain error", "expected a positive input")):
            raise
        g[:] = np.nan


class Judge:
    """Measures points, and keeps the ``best``. Make it at the start."""

    def __init__(self, phi: Phi, tolerance: float) -> None:
        self._phi, self._tolerance = phi, tolerance
        self._own_measure = hasattr(phi.kkt.callbacks.problem, "error")
        self.yardstick = Yardstick(phi)
        self.best: Answer | None = None

    @property
    def least_error(self) -> float:
        return np.inf if self.best is None else self.best.error

    @property
    def satisfied(self) -> bool:
        return self.least_error <= self._tolerance

    @logged("VIPAssess")
    def assess(self, w: np.ndarray) -> Answer:
        """The answer that the interior point ``w`` stands for."""
        phi, inside = self._phi, w[: self._phi.n]
        answer = self.measure(phi.pairs.snap(w, phi.scale))
        if self.satisfied:
            return self._tidied(answer, w)
        if phi.kkt.affine:
            return answer
        # A steep function, such as log x, can have its zero closer to a bound than the barrier sees.
        repelled = (answer.v != inside) & (phi.pairs.violation(answer.v, answer.g) != 0)
        if not anywhere(phi.comm, repelled.any()):
            return answer
        return min(answer, self.measure(np.where(repelled, inside, answer.v)), key=lambda each: each.error)

    def _tidied(self, answer: Answer, w: np.ndarray) -> Answer:
        """Where slack and multiplier both vanish, either may be the larger: prefer the bound."""
        unit, energy = self._phi.scale
        v = self._phi.pairs.snap(w, Scale(unit, energy / _PREFERENCE))
        if anywhere(self._phi.comm, (v != answer.v).any()):
            tidy = self.measure(v)
            if tidy.error <= self._tolerance:
                self.best = answer = tidy
        return answer

    def measure(self, v: np.ndarray) -> Answer:
        """The error of a point within the bounds."""
        phi, kkt, yardstick = self._phi, self._phi.kkt, self.yardstick
        g, error = np.empty(phi.n), np.inf
        with undefined_on_bounds(g):
            kkt.evaluate(v, g)

        def violations() -> np.ndarray:
            rest = np.abs(phi.pairs.violation(v, g))
            return np.divide(rest, yardstick.sizes(v, g), out=rest, where=rest != 0)

        if not self._own_measure:
            error = largest(phi.comm, violations())
            if kkt.constrained and error <= self._tolerance:
                error = max(error, yardstick.gap(v, g, phi.pairs.violation(v, g)))
        elif not anywhere(phi.comm, np.isnan(g).any()):
            f = g[: kkt.n] + kkt.forces(v) if kkt.constrained else g
            error = largest(phi.comm, kkt.callbacks.error(v[: kkt.n], f))

        def bound_multipliers() -> np.ndarray:
            rest = phi.pairs.violation(v, g)
            return np.subtract(g, rest, out=np.zeros(phi.n), where=rest == 0)[: kkt.n]

        answer = Answer(v, g, error if error == error else np.inf, violations, bound_multipliers)
        if answer.error <= self.least_error:
            self.best = answer
        return answer
