"""Whether the steps along the path still make progress, and when the dearer tests are worth their cost."""

from __future__ import annotations

import numpy as np

from .. import thresholds
from ..equations.pairs import Measures
from ..steps.interior import Step

_LEAST_GAP = 1e-32  # the square of a rounding error


class Convergence:
    """``idle`` counts the steps since the imbalance, the gap or the error last fell to a new low."""

    def __init__(self, measures: Measures, size: int, tolerance: float) -> None:
        moderate = size < thresholds.MODERATE
        self._last, self._tolerance = measures, tolerance
        self._worth_measuring = thresholds.WORTH_MEASURING * moderate
        self._best = {"imbalance": np.inf, "gap": np.inf, "error": np.inf}
        self._error_ratio = thresholds.ERROR_RATIO  # then as last seen
        self._finished_at, self._longest_move = np.inf, 1.0
        self.idle = self._tiny = self._creeping = self._growing = self._suspect = 0
        self._span, self._widenings = measures.gap**0.5 or 1.0, 0
        self._next_proof = 1.0 if moderate else thresholds.PATIENCE

    def update(self, step: Step) -> None:
        before, after, move = self._last, step.after, step.length * step.largest
        # Neither an imbalance at the level of rounding counts, nor a gap that has left it far behind.
        fell = self._falls("imbalance", max(after.imbalance, thresholds.NOISE / 10))
        fell |= self._falls("gap", max(after.gap, thresholds.DEEPEST_CUT * after.imbalance**2, _LEAST_GAP))
        rose = after.gap * thresholds.PROGRESS**2 > before.gap
        grew = (rose or move > 2 * self._longest_move) and self._growing < thresholds.MOST_GROWTH
        if grew and rose:
            self._best["gap"] = after.gap
        self._growing += grew
        self.idle = 0 if fell or grew else self.idle + 1
        self._tiny = self._tiny + 1 if self.idle and step.length < thresholds.TINY_STEP else 0
        self._tiny += thresholds.TINY_PATIENCE * (step.length == 0)
        full = min(step.length, step.room) > 1 - thresholds.MARGINS[1]
        self._creeping = self._creeping + 1 if full and after.gap > thresholds.CREEP * before.gap else 0
        self._suspect += step.length < thresholds.SHORT or step.largest > thresholds.RUNAWAY or self.idle > 1
        self._last, self._longest_move = after, max(self._longest_move, move)

    def note_error(self, error: float) -> None:
        if self._last.natural > 0 and error < thresholds.RETRY:
            self._error_ratio = error / self._last.natural
        if self._falls("error", error):
            self.idle = 0

    def rescale(self, measures: Measures) -> None:
        """Take the same point's measures in new units."""
        for name in "imbalance", "gap":
            new, old = getattr(measures, name), getattr(self._last, name)
            self._best[name] *= new / old if old > 0 else 1
        self._last, self._tiny = measures, 0

    def cramped(self, step: Step) -> bool:
        """Whether the bounds have cut short a step far longer than the distance at which the path began."""
        far = thresholds.OUTREACH[0] < step.size / self._span < thresholds.OUTREACH[1]
        blocked = step.room <= step.length < thresholds.SHORT and step.after.imbalance > thresholds.UNFINISHED
        return far and blocked and self._widenings < thresholds.WIDENINGS

    def restart(self, measures: Measures, span: float) -> None:
        self._last, self._span, self._widenings = measures, span, self._widenings + 1
        self._best, self.idle, self._tiny = dict.fromkeys(self._best, np.inf), 0, 0

    def _falls(self, name: str, value: float) -> bool:
        if falls := value < thresholds.PROGRESS * self._best[name]:
            self._best[name] = value
        return bool(falls)

    @property
    def stalled(self) -> bool:
        return self.idle >= thresholds.PATIENCE or self._tiny >= thresholds.TINY_PATIENCE

    @property
    def error_due(self) -> bool:
        natural = self._last.natural
        near = (
            natural * self._error_ratio <= thresholds.HOPE * self._tolerance
            or natural < self._worth_measuring
        )
        creeping = self._creeping > 1 and natural < thresholds.WORTH_MEASURING
        return near or creeping or self.idle > 1 or self.stalled

    def finish_due(self, error: float) -> bool:
        """Full steps that gain little mean degenerate pairs, and steps that gain nothing mean rounding."""
        natural = self._last.natural
        creeping = self._creeping > 1 and natural < thresholds.RETRY * min(self._finished_at, 1)
        stuck = min(natural, error) < thresholds.UNFINISHED and (self.idle == thresholds.IDLE or self.stalled)
        if creeping or stuck:
            self._finished_at = natural
        return creeping or stuck

    def proof_due(self) -> bool:
        """After steps that were short, huge or idle, and ever more seldom, since most such runs end well."""
        if due := self._suspect >= self._next_proof:
            self._next_proof = self._suspect * (1 + self._suspect / thresholds.MOST_GROWTH)
        return due or self.stalled
