"""The default method's outer loop: it sets μ and ε between Newton steps, and decides when to stop."""

from __future__ import annotations

import numpy as np

from .._core.result import Status
from . import start
from .accuracy import Answer, Judge
from .diagnosis import rule_out
from .failure import Halt
from .interior import Interior
from .knobs import K
from .newton import Newton
from .phi import Phi
from .progress import Progress
from .reductions import largest, reduce
from .scaling import Units
from .settings import Settings

_EPSILON = 1e-10


class Driver:
    """``answer`` is the best point met."""

    def __init__(self, phi: Phi, newton: Newton, settings: Settings, progress: Progress) -> None:
        self._phi, self._progress, self._tolerance = phi, progress, settings.tolerance
        self._interior, self._units = Interior(phi, newton), Units(phi)
        self.answer: Answer | None = None

    def run(self, x: np.ndarray, y: np.ndarray | None, warm: bool, resumed: np.ndarray | None = None) -> None:
        """Return when the problem is solved; raise :class:`Halt` otherwise."""
        phi = self._phi
        given = phi.kkt.join(x, y)
        phi.system.careful = phi.kkt.constrained or phi.pairs.global_n < 5000
        self._enter(given)
        self._judge = Judge(phi, self._tolerance)
        try:
            if resumed is not None:
                phi.w[:] = resumed
                phi.evaluate(phi.w)
                if self._follow():
                    return
                self._enter(given)
            start.least_squares_start(phi)
            if self._follow():
                return
            self._enter(given)
            start.least_squares_start(phi, K("bold", 100))
            if self._follow():
                return
            self._enter(given)
            if self._proximal():
                return
            raise Halt(Status.STALLED, "no progress")
        except Halt:
            self._assess()
            raise

    def _enter(self, v: np.ndarray) -> None:
        phi = self._phi
        start.enter(phi, v)
        self._units.fit()
        for _ in range(8):
            if self._units._rows is None:
                break
            start.enter(phi, v, K("enter", 0.1))
            if not self._units.stale():
                break
            self._units.fit()

    def _proximal(self) -> bool:
        phi, interior = self._phi, self._interior
        start.plain_start(phi)
        epsilon = K("prox", 1.0)
        while True:
            centre, w = phi.v.copy(), phi.w.copy()
            interior.perturb(epsilon, centre)
            for k in range(6):
                length = self._step()
                m = interior.measures
                if length < 0.05 or m.imbalance < 0.1 * interior._drag(phi.v - centre):
                    break
            phi.differentiate()
            move = phi.v - centre
            slope, = reduce(phi.comm, [move @ phi.jacobian.multiply(move) / phi.scale.energy])
            size, = reduce(phi.comm, [(move / phi.scale.unit) @ (move / phi.scale.unit)])
            if length < 0.05 or k == 5 or slope < -epsilon * size:
                epsilon = max(10 * epsilon, -2 * slope / size if size else 0)
                phi.w[:] = w
                phi.evaluate(phi.w)
                if epsilon > 1e10:
                    return False
                continue
            self._assess()
            if self.answer.error <= self._tolerance:
                return True
            rule_out(phi, move)
            epsilon = max(epsilon / (4 if k < 2 else 1.5), -K("proxm", 1.5) * slope / size if size else 0, 1e-10)
            start.recentre(phi, (0.1 * interior._drag(move)) ** 2)

    def _step(self) -> float:
        self._progress.permit_step()
        length = self._interior.step()
        self._record(length)
        return length

    def _follow(self) -> bool:
        phi, interior = self._phi, self._interior
        interior.perturb(K("eps", _EPSILON))
        if not self._progress.history:
            self._record(0.0)
        merits, short, errors = [], 0, []
        while True:
            length = self._step()
            measures = interior.measures
            if measures.natural < K("near", 1e-5) or length == 0:
                errors.append(self._assess())
                if K("v", 0): print("   error", errors[-1])
                if self.answer.error <= self._tolerance:
                    return True
            if length < 0.1 or largest(phi.comm, interior.last_direction / phi.scale.unit) > 1e3:
                rule_out(phi, -interior.last_direction)
            if self._units.stale():
                before = measures.imbalance + measures.gap / phi.scale.energy
                self._units.fit()
                interior.perturb(interior.epsilon)
                measures = interior.measures
                merits = [m * (measures.imbalance + measures.gap / phi.scale.energy) / (before or 1) for m in merits]
            merits.append(measures.imbalance + measures.gap / phi.scale.energy)
            short = short + 1 if length < K("short", 0.01) else 0
            w = int(K("window", 10))
            slow = len(merits) > w and not min(merits[-w:]) < K("slow", 0.3) * min(merits[:-w])
            if len(errors) > w and min(errors[-w:]) < 0.5 * min(errors[:-w]) or 0 < len(errors) <= w:
                slow = False
            if length == 0 or short >= K("shorts", 5) or slow:
                if K("v", 0): print("STALL")
                return False

    def _record(self, length: float) -> None:
        interior = self._interior
        if K("v", 0): print(f"gap {interior.measures.gap/self._phi.scale.energy:.1e} imb {interior.measures.imbalance:.1e} eps {interior.epsilon:.0e} {self._phi.system._kind[0]}", end="")
        self._progress.record(interior.mu / self._phi.scale.energy, interior.epsilon, length, interior.measures.natural)

    def _assess(self) -> float:
        answer = self._judge.assess(self._phi.w)
        if self.answer is None or answer.error <= self.answer.error:
            self.answer = answer
        return answer.error
