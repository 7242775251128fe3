"""How μ and ε follow from the last steps."""

from __future__ import annotations

from .. import thresholds
from ..equations.pairs import Measures, Reach
from ..steps.interior import Step


class Schedule:
    def __init__(self) -> None:
        self.epsilon = thresholds.EPSILON

    def next_mu(self, measures: Measures, tangent: Reach) -> float:
        """Mehrotra's rule: the cube of the share of the gap that the tangent leaves."""
        gap, imbalance = measures.gap, measures.imbalance
        if not gap:
            return 0.0
        left = max(1 + tangent.gap_change(min(1.0, tangent.boundary)) / gap, 0)
        return max(
            min(left**3 + thresholds.DEEPEST_CUT, 1) * gap,
            min(thresholds.LAG * min(imbalance, 1) ** 1.5, gap / 2),
        )

    def update(self, step: Step) -> None:
        """ε falls if its pull rivals the imbalance or the gap, or if it was raised for a linear solver."""
        epsilon, t, before, after = self.epsilon, step.length, step.before.imbalance, step.after.imbalance
        left_over = min(after - (1 - t) * before, t * epsilon * step.size)
        held_back = left_over > thresholds.HELD_BACK * t * before and before > thresholds.NOISE / 10
        outweighs = epsilon > thresholds.FOLLOWING and epsilon * step.largest > step.after.gap
        if held_back or outweighs or epsilon > thresholds.EPSILON:
            self.epsilon = max(epsilon / thresholds.EPSILON_CUT, thresholds.EPSILONS[0])

    def raise_epsilon(self) -> bool:
        """For a matrix that the linear solver has failed on. False if ε can rise no further."""
        if self.epsilon > thresholds.EPSILONS[1]:
            return False
        self.epsilon = max(
            self.epsilon * thresholds.EPSILON_RISE, thresholds.EPSILON / thresholds.EPSILON_RISE
        )
        return True
