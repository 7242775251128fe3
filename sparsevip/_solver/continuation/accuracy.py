"""Puts a point exactly on its bounds, and measures its error in the user's own problem.

A row's violation is |G_i| strictly between the bounds, and the part of G_i with the wrong sign on one.
The error is the largest violation over its row's size, unless the problem has a measure of its own.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.mpi import together
from ..._core.petsc import logged
from ..._core.result import Status
from .. import thresholds
from ..equations.phi import Phi, undefined_on_bounds
from ..failure import Halt
from ..reductions import anywhere, largest
from ..settings import Settings
from .row_sizes import duality_gap, row_sizes


class Answer(NamedTuple):
    """A point, G there, and its error. The rest is worked out only for the point that is returned.

    The steps go on while they can lower the ``strict_error``, which also tells of cancellation.
    """

    v: np.ndarray
    g: np.ndarray
    error: float
    violations: Callable[[], np.ndarray]
    bound_multipliers: Callable[[], np.ndarray]
    strict_error: float = np.inf


def require_defined(phi: Phi, where: str) -> None:
    """Raise :class:`Halt` unless G is finite at the point last evaluated."""
    with together(phi.comm):
        for i in np.flatnonzero(~np.isfinite(phi.g))[:1]:
            raise Halt(Status.EVALUATION_ERROR, f"the row of {phi.kkt.identify(i)[0]} is {phi.g[i]} {where}")


class Answers:
    """Measures points, and keeps the ``best``."""

    def __init__(self, phi: Phi, settings: Settings) -> None:
        self._phi, self.tolerance, self._absolute = phi, settings.tolerance, settings.atol
        self._own_measure = hasattr(phi.kkt.callbacks.problem, "error")
        self.best: Answer | None = None

    @property
    def least_error(self) -> float:
        return np.inf if self.best is None else self.best.error

    @property
    def solved(self) -> bool:
        return self.least_error <= self.tolerance

    @property
    def finished(self) -> bool:
        return self.best is not None and self.best.strict_error <= self.tolerance

    @logged("VIPAssess")
    def assess(self, w: np.ndarray) -> Answer:
        """The answer that the interior point ``w`` stands for."""
        phi, inside = self._phi, w[: self._phi.n]
        # Where slack and multiplier both vanish, either may be the larger: prefer the bound.
        preferred = self.measure(phi.pairs.snap(w, phi.scale, thresholds.PREFERENCE))
        if self.finished:
            return preferred
        answer = min(preferred, self._vary(preferred, phi.pairs.snap(w, phi.scale)), key=self._rank)
        if self.finished or phi.kkt.affine:
            return answer
        # A steep function, such as log x, can have its zero closer to a bound than the barrier sees.
        repelled = phi.pairs.violation(answer.v, answer.g) != 0
        return min(answer, self._vary(answer, np.where(repelled, inside, answer.v)), key=self._rank)

    def tidy(self) -> None:
        """Put on its bound what misses it only by rounding, if the best answer stays good enough."""
        assert self.best is not None
        v, kkt, dust = self.best.v, self._phi.kkt, thresholds.DUST * self._phi.scale.unit
        tidy = self._vary(
            self.best, np.where(v - kkt.lower < dust, kkt.lower, np.where(kkt.upper - v < dust, kkt.upper, v))
        )
        self.best = tidy if tidy.strict_error <= self.tolerance else self.best

    def try_zeros(self, answer: Answer) -> None:
        """At a multiple root, as of x³, a row's terms vanish with its violation: only 0 itself passes."""
        kkt = self._phi.kkt
        if not (self.finished or kkt.affine or self._own_measure):
            zero = answer.violations() > thresholds.MULTIPLE_ROOT
            self._vary(answer, np.where(zero, np.clip(0, kkt.lower, kkt.upper), answer.v))

    def _vary(self, answer: Answer, v: np.ndarray) -> Answer:
        return self.measure(v) if anywhere(self._phi.comm, (v != answer.v).any()) else answer

    def measure(self, v: np.ndarray, g: np.ndarray | None = None) -> Answer:
        """The error of a point within the bounds. Pass ``g`` only if G was last evaluated there."""
        phi = self._phi
        if g is None:
            with undefined_on_bounds(g := np.empty(phi.n)):
                phi.kkt.evaluate(v, g)
        answer = self._answer(v, g)
        if answer.error <= self.tolerance and not (phi.kkt.affine or self._own_measure):
            phi.differentiate_at(v)  # slopes from elsewhere could make the rows seem larger than they are
            answer = self._answer(v, g)
        if self.best is None or self._rank(answer) <= self._rank(self.best):
            self.best = answer
        return answer

    def _rank(self, answer: Answer) -> tuple[float, float]:
        return max(answer.error, self.tolerance), answer.strict_error

    def _answer(self, v: np.ndarray, g: np.ndarray) -> Answer:
        phi, kkt = self._phi, self._phi.kkt

        def relative(sizes: np.ndarray) -> np.ndarray:
            rest = np.abs(phi.pairs.violation(v, g))
            return np.divide(rest, sizes, out=rest, where=rest != 0)

        def bound_multipliers() -> np.ndarray:
            rest = phi.pairs.violation(v, g)
            return np.subtract(g, rest, out=np.zeros(phi.n), where=rest == 0)[: kkt.n]

        error = strict = np.inf
        if not self._own_measure:
            sizes, strict_sizes = row_sizes(phi, v, g)
            violations = relative(sizes)
            error, strict = largest(phi.comm, violations), largest(phi.comm, relative(strict_sizes))
            if kkt.constrained and strict <= self.tolerance:
                strict = max(strict, duality_gap(phi, v, g, sizes))
        elif not anywhere(phi.comm, np.isnan(g).any()):
            f = g[: kkt.n] + kkt.forces(v) if kkt.constrained else g
            error = strict = largest(phi.comm, kkt.callbacks.error(v[: kkt.n], f))
        if self._absolute is not None:
            natural = largest(phi.comm, np.clip(g, v - kkt.upper, v - kkt.lower))
            error, strict = (max(each, self.tolerance * natural / self._absolute) for each in (error, strict))
        error, strict = (each if each == each else np.inf for each in (error, strict))
        blame = (lambda: relative(row_sizes(phi, v, g)[0])) if self._own_measure else lambda: violations
        return Answer(v, g, error, blame, bound_multipliers, strict)
