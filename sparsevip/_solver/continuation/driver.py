"""The default method's outer loop, which sets μ and ε between Newton steps. See docs/method.md."""

from __future__ import annotations

import numpy as np

from ..._core.result import Status
from .. import thresholds
from ..equations.phi import Phi
from ..failure import Halt
from ..reductions import anywhere
from ..settings import Settings
from ..steps.interior import Interior, Step
from ..steps.newton import Newton
from . import proximal, start
from .accuracy import Answer, Answers
from .convergence import Convergence
from .diagnosis import NoSolution, rule_out, suspicion
from .finish import Finish
from .progress import Progress
from .scaling import Units
from .schedule import Schedule


class Driver:
    def __init__(self, phi: Phi, newton: Newton, settings: Settings, progress: Progress) -> None:
        self._phi, self._newton, self._progress = phi, newton, progress
        self._units, self._answers, self._schedule = Units(phi), Answers(phi, settings), Schedule()
        self._finish = Finish(phi, newton, self._answers, progress)

    @property
    def answer(self) -> Answer | None:
        """The best point met."""
        return self._answers.best

    def run(self, x: np.ndarray, y: np.ndarray | None, warm: bool, resumed: np.ndarray | None = None) -> None:
        """Return when the problem is solved; raise :class:`Halt` otherwise."""
        phi, given = self._phi, self._phi.kkt.join(x, y)
        phi.system.careful = phi.kkt.constrained or phi.pairs.global_n < thresholds.MODERATE
        self._enter(given)
        try:
            self._solve(given, warm, resumed)
        except Halt as halt:
            if self.answer is None or not anywhere(phi.comm, not phi.z.all()):
                self._answers.assess(phi.w)
            if isinstance(halt, NoSolution) and halt.status is Status.DIVERGING and phi.kkt.constrained:
                self._enter(given)
                proximal.require_feasible(phi, self._newton, self._step)
            raise

    def _solve(self, given: np.ndarray, warm: bool, resumed: np.ndarray | None) -> None:
        """Newton's method at μ = 0; then the path from a warm start, and from a cold one; then centres."""
        phi = self._phi
        if resumed is not None:
            phi.w[:] = resumed
            phi.evaluate(phi.w)
            self._units.fit()
        elif self._finish.from_start(given, warm):
            return
        if resumed is not None or warm:
            if (resumed is not None or start.warm_start(phi)) and self._follow_path():
                return
            self._enter(given)
        start.cold_start(phi)
        if self._follow_path():
            return
        reason = "no step makes progress" + suspicion(phi)
        self._enter(given)
        start.nearby_start(phi)
        self._enter(phi.v.copy())  # slopes that vanish at the start give no units
        proximal.follow_centres(phi, self._newton, self._step, self._answers, self._finish)
        if not self._answers.solved:
            raise Halt(Status.STALLED, reason)

    def _follow_path(self) -> bool:
        """The paper's Algorithm 5.1 from the iterate, with longer steps. False if it stalls."""
        phi, answers, rule = self._phi, self._answers, Interior(self._phi, self._newton)
        convergence = Convergence(rule.measures, phi.pairs.global_n, answers.tolerance)
        while not convergence.stalled:
            convergence.update(step := self._step(rule))
            if convergence.error_due and self._terminates(convergence):
                break
            if (stale := self._units.stale()) or convergence.proof_due():
                rule_out(phi, rule.heading)
            if stale:
                rule = self._in_new_units()
                convergence.rescale(rule.measures)
            elif not self._units.given and convergence.cramped(step) and start.widen(phi, step.size):
                rule = Interior(phi, self._newton)
                convergence.restart(rule.measures, step.size)
        if answers.tolerance < answers.least_error < thresholds.NOISE:
            raise Halt(Status.STALLED, "rounding errors keep the tolerance out of reach")
        return answers.solved

    def _step(self, rule: Interior) -> Step:
        """Choose μ, take a Newton step for it with Armijo's rule, and update ε."""
        schedule = self._schedule
        if not self._progress.history:
            self._progress.record(rule.measures.gap, schedule.epsilon, 0.0, rule.measures.natural)
        self._progress.permit_step()
        while True:
            try:
                tangent = rule.predict(schedule.epsilon)
                mu = schedule.next_mu(rule.measures, tangent)
                step = rule.correct(mu, tangent)
                break
            except Halt as halt:
                if halt.status is not Status.LINEAR_SOLVER_FAILURE or not schedule.raise_epsilon():
                    raise
        self._progress.record(mu, schedule.epsilon, step.length, step.after.natural)
        schedule.update(step)
        # Where G is affine, only an inexact solve can make Armijo's rule shorten a step.
        self._phi.system.careful |= step.length < step.room and self._phi.kkt.affine
        return step

    def _terminates(self, convergence: Convergence) -> bool:
        """Measure the iterate's error in the unsmoothed problem, and perhaps try to finish at μ = 0."""
        answers = self._answers
        answer = answers.assess(self._phi.w)
        convergence.note_error(answer.strict_error)
        answers.try_zeros(answer)
        if convergence.finish_due(answer.strict_error):
            self._finish.steps(answer, self._schedule.epsilon)
        good_enough = answers.solved or answers.least_error <= thresholds.ROUNDOFF
        return answers.finished or (good_enough and convergence.idle >= thresholds.IDLE)

    def _enter(self, v: np.ndarray) -> None:
        start.enter(self._phi, v)
        self._units.fit()
        self._schedule = Schedule()

    def _in_new_units(self) -> Interior:
        """Fit the units again. If they show the iterate to be far from the path, start again from it."""
        phi, v = self._phi, self._phi.v.copy()
        self._units.fit(on_path=True)
        rule = Interior(phi, self._newton)
        if rule.measures.imbalance > thresholds.NEAR:
            self._enter(v)
            if not start.warm_start(phi):
                start.enter(phi, v)
                start.nearby_start(phi)
            rule = Interior(phi, self._newton)
        return rule
