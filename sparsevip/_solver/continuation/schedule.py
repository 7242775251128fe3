"""How μ and ε follow from the last steps."""

from __future__ import annotations

from .. import thresholds
from ..equations.pairs import Measures, Reach
from ..steps.interior import Step


class Schedule:
    """Fitted units may put the start far too near the bounds, so μ may rise unless the units are given."""

    def __init__(self, given_units: bool) -> None:
        self._may_rise = not given_units
        self.epsilon = thresholds.EPSILON
        self._length, self._size, self._short_steps = 0.0, 0.0, 0

    def next_mu(self, measures: Measures, tangent: Reach) -> float:
        """Mehrotra's rule: the cube of the share of the gap that the tangent leaves."""
        gap, imbalance = measures.gap, measures.imbalance
        if not gap:
            return 0.0
        outreach = self._size / gap**0.5  # the last Newton step, over a typical distance to the bounds
        crawls = self._short_steps >= thresholds.CRAWL and imbalance > max(gap, thresholds.NOISE)
        if self._may_rise and crawls and outreach > thresholds.OUTREACH:
            return gap * min(outreach**thresholds.RISEP, thresholds.MOST_RISE)
        left = max(1 + tangent.gap_change(min(1.0, tangent.boundary)) / gap, 0)
        cut = min(left**3 + thresholds.DEEPEST_CUT, 1 - thresholds.EARNED_CUT * self._length)
        return max(cut * gap, min(thresholds.LAG * min(imbalance, 1) ** 1.5, gap / 2))

    def update(self, step: Step) -> None:
        """ε falls if it has held the step back, or was raised for a linear solver that failed."""
        self._length, self._size = step.length, step.size
        self._short_steps = self._short_steps + 1 if max(step.length, step.room) < thresholds.SHORT else 0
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
