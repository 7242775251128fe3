"""Follows one attempt at the path, and tells when to measure the error, to polish, and to give up."""

from __future__ import annotations

import numpy as np

from ..equations.pairs import Measures

_PATIENCE = 10  # steps without progress
_SHORT_STEP = 1e-3
_MOST_GROWTH = 25  # steps in which a growing gap counts as progress
_MOST_DAMPED = 40  # steps that do not count as idle
_SMALL = 20_000  # unknowns; measuring the error then costs next to nothing


class Watch:
    """``idle`` counts the steps since the imbalance, the gap or the error last made progress."""

    def __init__(self, measures: Measures, size: int, tolerance: float) -> None:
        self._last, self._tolerance = measures, tolerance
        self._near = 1e-3 if size < _SMALL else 0.0
        self._marks = [np.inf] * 3
        self._error_ratio = 0.03  # the error over the natural residual, as last seen
        self._polished_at = np.inf
        self.idle = self._short = self._creeping = self._growing = self._damped = 0

    def see(self, measures: Measures, energy: float, length: float) -> None:
        last, self._last = self._last, measures
        grew = measures.gap > 1.5 * last.gap and self._growing < _MOST_GROWTH
        self._growing += grew
        # Neither an imbalance at the level of rounding counts, nor a gap that has left it far behind.
        floors = 1e-13, energy * max(1e-6 * measures.imbalance**2, 1e-32)
        gains = [
            self._gains(k, max(value, floors[k]))
            for k, value in enumerate((measures.imbalance, measures.gap))
        ]
        # Damped steps may be moving a free boundary, which shows in no measure until it arrives.
        excused = 0.01 <= length < 0.3 and measures.imbalance > 1e-3 and self._damped < _MOST_DAMPED
        self._damped += excused
        self.idle = 0 if any(gains) or grew else self.idle + (not excused)
        self._short = (
            _PATIENCE if length == 0 else self._short + 1 if length < _SHORT_STEP and not grew else 0
        )
        self._creeping = self._creeping + 1 if length > 0.98 and measures.gap > 0.05 * last.gap else 0

    def see_error(self, error: float) -> None:
        if self._last.natural > 0 and error < 1e-2:
            self._error_ratio = error / self._last.natural
        if self._gains(2, error):
            self.idle = 0

    def rescale(self, measures: Measures) -> None:
        """Take the same point's measures in new units."""
        if self._last.imbalance > 0:
            self._marks[0] *= measures.imbalance / self._last.imbalance
        self._last, self._short = measures, 0

    def _gains(self, kind: int, value: float) -> bool:
        if value < 0.6 * self._marks[kind]:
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
        slow = self._creeping >= 2 and error < 1e-2 * min(self._polished_at, 1)
        if slow or (error < 1e-5 and (self.idle == 3 or self.stalled)):
            self._polished_at = error
            return True
        return False

    @property
    def stalled(self) -> bool:
        return self.idle >= _PATIENCE or self._short >= 4
