"""The default method's outer loop: it sets μ and ε between Newton steps, and decides when to stop."""

from __future__ import annotations

import numpy as np

from .._core.result import Status
from . import start
from .accuracy import Answer, assess
from .diagnosis import rule_out
from .failure import Halt
from .interior import Interior
from .knobs import K
from .newton import Newton
from .phi import Phi
from .progress import Progress
from .reductions import largest
from .scaling import fitted_scale, given_scale
from .settings import Settings


class Driver:
    """``answer`` is the best point met."""

    def __init__(self, phi: Phi, newton: Newton, settings: Settings, progress: Progress) -> None:
        self._phi, self._progress, self._tolerance = phi, progress, settings.tolerance
        self._interior = Interior(phi, newton)
        self.answer: Answer | None = None

    def run(self, x: np.ndarray, y: np.ndarray | None, warm: bool) -> None:
        """Return when the problem is solved; raise :class:`Halt` otherwise."""
        phi, interior = self._phi, self._interior
        given = phi.kkt.join(x, y)
        phi.system.careful = phi.kkt.constrained or phi.pairs.global_n < 5000
        start.enter(phi, given)
        phi.scale = given_scale(phi) or fitted_scale(phi)
        start.least_squares_start(phi)
        interior.perturb(K("eps", 1e-10))
        self._record(0.0)
        try:
            while True:
                self._progress.permit_step()
                length = interior.step()
                self._record(length)
                if interior.measures.natural < K("near", 1e-5) or length == 0:
                    self._assess()
                    if K("v", 0): print("   error", self.answer.error)
                    if self.answer.error <= self._tolerance:
                        return
                if length < 0.1 or largest(phi.comm, interior.last_direction / phi.scale.unit) > 1e3:
                    rule_out(phi, -interior.last_direction)
                if length == 0:
                    raise Halt(Status.STALLED, "no progress")
        except Halt:
            self._assess()
            raise

    def _record(self, length: float) -> None:
        interior = self._interior
        if K("v", 0): print("      ", interior.measures.gap/self._phi.scale.energy, interior.measures.imbalance)
        self._progress.record(interior.mu / self._phi.scale.energy, interior.epsilon, length, interior.measures.natural)

    def _assess(self) -> None:
        answer = assess(self._phi, self._phi.w, self._tolerance)
        if self.answer is None or answer.error <= self.answer.error:
            self.answer = answer
