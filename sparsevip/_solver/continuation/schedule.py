"""How μ and ε follow from the last steps, and when to measure the error, to polish and to give up."""

from __future__ import annotations

import numpy as np

from .. import thresholds
from ..equations.pairs import Measures, Reach
from ..steps.interior import Step


def next_mu(measures: Measures, tangent: Reach, last: float) -> float:
    """Mehrotra's rule: the cube of the share of the gap that the tangent leaves."""
    gap = measures.gap
    if not gap:
        return 0.0
    left = max(1 + tangent.gap_change(min(1.0, tangent.boundary)) / gap, 0)
    cut = min(left**3 + thresholds.DEEPEST_CUT, 1 - thresholds.MILDEST_CUT * last)
    # Were μ to run far ahead of a nonlinear residual, the bounds would trap the iterate.
    return max(cut * gap, min(thresholds.LAG * min(measures.imbalance, 1) ** 1.5, 0.5 * gap))


def next_epsilon(epsilon: float, step: Step) -> float:
    """Smaller if it has held the step back, or was raised for a linear solver that failed."""
    before, after = step.before.imbalance, step.after.imbalance
    held_back = after > (1 - 0.8 * step.length) * before and epsilon * step.size > 0.2 * before
    if epsilon > thresholds.EPSILON or (held_back and before > 0.1 * thresholds.NOISE):
        return max(epsilon / 30, thresholds.LEAST_EPSILON)
    return epsilon


class Course:
    """The record of one attempt at the path. ``idle`` counts the steps since it last made progress."""

    def __init__(self, measures: Measures, size: int, tolerance: float) -> None:
        self._last, self._tolerance = measures, tolerance
        self._near = 1e-3 if size < 20_000 else 0.0
        self._marks = [np.inf] * 3
        self._error_ratio = 0.03  # the error over the natural residual, as last seen
        self._polished_at = np.inf
        self.steps = self.idle = self._short = self._creeping = self._growing = 0

    def see(self, step: Step) -> None:
        last, measures, length = self._last, step.after, step.length
        self._last = measures
        self.steps += 1
        grew = measures.gap > 1.5 * last.gap and self._growing < 25
        self._growing += grew
        if grew:
            self._marks[1] = measures.gap
        # Neither an imbalance at the level of rounding counts, nor a gap that has left it far behind.
        floors = 1e-13, max(1e-6 * measures.imbalance**2, 1e-32)
        gains = [self._gains(k, max(v, floors[k])) for k, v in enumerate((measures.imbalance, measures.gap))]
        self.idle = 0 if any(gains) or grew else self.idle + 1
        self._short = (
            thresholds.PATIENCE if length == 0 else self._short + 1 if length < 1e-3 and not any(gains) else 0
        )
        self._creeping = self._creeping + 1 if min(length, step.room) > 0.98 and measures.gap > 0.05 * last.gap else 0

    def see_error(self, error: float) -> None:
        if self._last.natural > 0 and error < 1e-2:
            self._error_ratio = error / self._last.natural
        if self._gains(2, error):
            self.idle = 0

    def rescale(self, measures: Measures) -> None:
        """Take the same point's measures in new units."""
        for k, (new, old) in enumerate(
            [(measures.imbalance, self._last.imbalance), (measures.gap, self._last.gap)]
        ):
            self._marks[k] *= new / old if old > 0 else 1
        self._last, self._short = measures, 0

    def _gains(self, kind: int, value: float) -> bool:
        if value < thresholds.PROGRESS * self._marks[kind]:
            self._marks[kind] = value
            return True
        return False

    @property
    def wants_error(self) -> bool:
        natural = self._last.natural
        near = natural * self._error_ratio <= 3 * self._tolerance or natural < self._near
        return near or self.idle > 1 or self.stalled or (self._creeping >= 2 and natural < 1e-3)

    def wants_polish(self, error: float) -> bool:
        """Full steps that gain little mean degenerate pairs, and steps that gain nothing mean rounding."""
        natural = self._last.natural
        slow = self._creeping >= 2 and natural < thresholds.POLISH * min(self._polished_at, 1)
        if slow or (min(natural, error) < 1e-5 and (self.idle == 3 or self.stalled)):
            self._polished_at = natural
            return True
        return False

    @property
    def stalled(self) -> bool:
        return self.idle >= thresholds.PATIENCE or self._short >= 4
