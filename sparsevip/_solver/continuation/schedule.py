"""How μ and ε follow from the last steps."""

from __future__ import annotations

from .. import thresholds
from ..equations.pairs import Measures, Reach
from ..steps.interior import Step


class Schedule:
    def __init__(self) -> None:
        self.epsilon = thresholds.EPSILON
        self._length = 0.0

    def next_mu(self, measures: Measures, tangent: Reach) -> float:
        """Mehrotra's rule: the cube of the share of the gap that the tangent leaves."""
        gap, imbalance = measures.gap, measures.imbalance
        if not gap:
            return 0.0
        left = max(1 + tangent.gap_change(min(1.0, tangent.boundary)) / gap, 0)
        cut = min(left**3 + thresholds.DEEPEST_CUT, 1 - thresholds.EARNED_CUT * self._length)
        return max(cut * gap, min(thresholds.LAG * min(imbalance, 1) ** 1.5, gap / 2))

    def update(self, step: Step) -> None:
        """ε falls if it has held the step back, or was raised for a linear solver that failed."""
        self._length = step.length
        before, after, pull = step.before.imbalance, step.after.imbalance, self.epsilon * step.size
        held_back = min(after - (1 - step.length) * before, step.length * pull) > step.length * before / 5
        held_back |= self.epsilon > thresholds.EFLOOR and self.epsilon * step.largest > step.after.gap
        if self.epsilon > thresholds.EPSILON or (held_back and before > thresholds.NOISE / 10):
            self.epsilon = max(self.epsilon / thresholds.EPSILON_CUT, thresholds.EPSILONS[0])

    def raise_epsilon(self) -> bool:
        """For a matrix that the linear solver has failed on. False if ε can rise no further."""
        if self.epsilon > thresholds.EPSILONS[1]:
            return False
        self.epsilon = max(
            self.epsilon * thresholds.EPSILON_RISE, thresholds.EPSILON / thresholds.EPSILON_RISE
        )
        return True
