"""The default method's outer loop. It follows the path from one start after another until one ends well."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.result import Status
from ..equations.phi import Phi
from ..failure import Halt
from ..reductions import anywhere, largest
from ..scale import Scale
from ..settings import Settings
from ..steps.active import ActiveSet
from ..steps.interior import Interior
from ..steps.newton import Newton
from ..steps.rule import EPSILON, InsideRule
from ..steps.smoothed import Rounded, Smoothed
from . import start
from .accuracy import Answer, Judge
from .diagnosis import rule_out
from .progress import Progress
from .proximal import proximal_moves
from .scaling import Units
from .watch import Watch

_CAREFUL_SIZE = 5_000  # unknowns; checking every linear solve then costs little
_BOLDNESS = 100.0
_TETHER = 0.1
_WIDENINGS = 4
_POLISHES = 4
_ROUNDING = 1e-12  # an error that no other start would improve on
_PROXIMAL_PATIENCE = 50


class Driver:
    def __init__(self, phi: Phi, newton: Newton, settings: Settings, progress: Progress) -> None:
        self._phi, self._newton, self._progress = phi, newton, progress
        self._tolerance = settings.tolerance
        self._units = Units(phi)
        self._judge: Judge | None = None

    @property
    def answer(self) -> Answer | None:
        """The best point met."""
        return None if self._judge is None else self._judge.best

    def run(self, x: np.ndarray, y: np.ndarray | None, warm: bool, resumed: np.ndarray | None = None) -> None:
        """Return when the problem is solved; raise :class:`Halt` otherwise."""
        phi, given = self._phi, self._phi.kkt.join(x, y)
        phi.system.careful = phi.kkt.constrained or phi.pairs.global_n < _CAREFUL_SIZE
        self._enter(given)
        self._judge = judge = Judge(phi, self._tolerance)
        if resumed is None and self._solves_already(given, warm):
            self._progress.record(0.0, 0.0, 0.0, judge.least_error)
            return
        try:
            for rule in self._starts(given, warm, resumed):
                if self._follow(rule):
                    return
                if judge.least_error < _ROUNDING:
                    raise Halt(Status.STALLED, "rounding errors keep the tolerance out of reach")
            if self._proximal_steps(given):
                return
            raise Halt(Status.STALLED, "no step makes progress, from any start")
        except Halt:
            judge.assess(phi.w)
            raise

    def _solves_already(self, v: np.ndarray, warm: bool) -> bool:
        """A cold start is only looked at if G vanishes there, which may leave no scale to go by."""
        assert self._judge is not None
        if warm or not largest(self._phi.comm, self._phi.g):
            self._judge.measure(v.copy())
        return self._judge.satisfied

    def _starts(self, given: np.ndarray, warm: bool, resumed: np.ndarray | None) -> Iterator[InsideRule]:
        phi = self._phi
        if resumed is not None:
            phi.w[:] = resumed
            phi.evaluate(phi.w)
            self._units.fit()
            yield Interior(phi, self._newton)
            self._enter(given)
        elif warm:
            yield from self._warm_rules()
            self._enter(given)
        yield from self._cold_rules(given)
        origin = np.clip(0.0, phi.kkt.lower, phi.kkt.upper)
        if (
            not phi.kkt.affine
            and anywhere(phi.comm, (given != origin).any())
            and start.try_enter(phi, origin)
        ):
            self._units.fit()
            start.least_squares_start(phi)
            yield Interior(phi, self._newton, _TETHER)
        self._enter(given)
        start.least_squares_start(phi, _BOLDNESS)
        yield Interior(phi, self._newton, _TETHER)

    def _cold_rules(self, given: np.ndarray) -> Iterator[InsideRule]:
        """Units come from the data. With an ill-conditioned G', as on a fine mesh, v lies far above them."""
        phi, widenings = self._phi, 0
        yield (rule := Interior(phi, self._newton, span=start.least_squares_start(phi)))
        while rule.spent:
            widened = widenings < _WIDENINGS and start.widen(phi, rule.stride)
            widenings += widened
            yield (rule := Interior(phi, self._newton, span=rule.stride if widened else np.inf))
        if widenings:  # where the solutions are unbounded, those far out drown in rounding errors
            self._enter(given)
            start.least_squares_start(phi)
            yield Interior(phi, self._newton)

    def _warm_rules(self) -> Iterator[InsideRule]:
        if not (smoothed := Smoothed(self._phi, self._newton)).spent:
            yield smoothed
            del smoothed
            yield Rounded(self._phi, self._newton)

    def _enter(self, v: np.ndarray) -> None:
        start.enter(self._phi, v)
        self._units.fit()

    def _follow(self, rule: InsideRule) -> bool:
        """Step until the problem is solved, or in vain."""
        phi, judge = self._phi, self._judge
        assert judge is not None
        self._refit(rule)
        if not self._progress.history:
            self._record(rule, 0.0)
        watch = Watch(rule.measures, phi.pairs.global_n, self._tolerance)
        while not (watch.stalled or rule.spent):
            length = self._step(rule)
            watch.see(rule.measures, phi.scale.energy, length)
            if watch.wants_error and self._finishes(rule, watch):
                return True
            if watch.idle and judge.least_error < 1e-15:
                break
            run_off = not phi.kkt.affine and judge.yardstick.has_run_off(phi.v)
            if rule.heading is not None and (length < 0.1 or rule.pace > 1e3 or watch.idle > 1 or run_off):
                rule_out(phi, rule.heading, run_off)
            if self._refit(rule):
                watch.rescale(rule.measures)
        judge.assess(phi.w)
        return judge.satisfied

    def _refit(self, rule: InsideRule) -> bool:
        stale = isinstance(rule, Interior) and self._units.stale()
        if stale:
            self._units.fit(on_path=True)
            rule.perturb(rule.epsilon)
        return stale

    def _finishes(self, rule: InsideRule, watch: Watch) -> bool:
        assert self._judge is not None
        answer = self._judge.assess(self._phi.w)
        watch.see_error(answer.error)
        return self._judge.satisfied or (watch.wants_polish(answer.error) and self._polish(answer, rule))

    def _step(self, rule: InsideRule) -> float:
        """One step, tried again with more regularisation if the linear solver fails."""
        self._progress.permit_step()
        while True:
            try:
                length = rule.step()
                break
            except Halt as halt:
                if halt.status is not Status.LINEAR_SOLVER_FAILURE or rule.epsilon > 1e-3:
                    raise
            rule.least_epsilon = max(1e3 * rule.epsilon, 1e-3 * EPSILON)
            rule.perturb(rule.least_epsilon, rule.centre)
        self._record(rule, length)
        return length

    def _record(self, rule: InsideRule, length: float) -> None:
        self._progress.record(rule.mu / self._phi.scale.energy, rule.epsilon, length, rule.measures.natural)

    def _polish(self, answer: Answer, inside: InsideRule) -> bool:
        """Steps at μ = 0, for as long as they converge fast."""
        kkt, judge, epsilon = self._phi.kkt, self._judge, inside.epsilon
        assert judge is not None
        rule, allowed = ActiveSet(self._phi, self._newton, epsilon), 3 * answer.error
        for count in range(_POLISHES):
            self._progress.permit_step()
            held = (answer.v == kkt.lower) | (answer.v == kkt.upper)
            if count:
                held &= self._phi.pairs.violation(answer.v, answer.g) == 0
            try:
                answer = judge.measure(rule.step(answer.v, answer.g, held))
            except Halt:  # the held variables leave a singular system
                break
            self._progress.record(0.0, epsilon, 1.0, answer.error)
            if judge.satisfied or not answer.error < allowed:
                break
            allowed = 0.1 * answer.error
        inside.perturb(epsilon)  # puts its own Φ back
        return judge.satisfied

    def _proximal_steps(self, given: np.ndarray) -> bool:
        phi, judge = self._phi, self._judge
        assert judge is not None
        self._enter(given)
        # Where G is all but flat its units are vast, and ε would hold nothing back.
        shrink = min(1.0, 10 * max(largest(phi.comm, phi.v), 1.0) / largest(phi.comm, phi.scale.unit))
        phi.scale = Scale(shrink * phi.scale.unit, shrink * phi.scale.energy)
        start.plain_start(phi)
        rule, least, idle = Interior(phi, self._newton), np.inf, 0
        for move in proximal_moves(rule, lambda: self._step(rule)):
            error = judge.assess(phi.w).error
            least, idle = (error, 0) if error < 0.6 * least else (least, idle + 1)
            if judge.satisfied or idle > _PROXIMAL_PATIENCE:
                break
            rule_out(phi, move, judge.yardstick.has_run_off(phi.v))
        return judge.satisfied
