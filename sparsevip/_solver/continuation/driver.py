"""The default method's outer loop, which sets μ and ε between Newton steps. See docs/method.md."""

from __future__ import annotations

import numpy as np

from ..._core.result import Status
from .. import thresholds
from ..equations.assembled import AssembledPhi
from ..equations.phi import Phi
from ..failure import Halt
from ..reductions import anywhere, largest
from ..settings import Settings
from ..steps.active import ActiveSet
from ..steps.interior import Interior, Proximal, Step
from ..steps.newton import Newton
from . import start
from .accuracy import Answer, Answers
from .convergence import Convergence
from .diagnosis import NoSolution, rule_out, suspicion
from .progress import Progress
from .proximal import proximal_moves
from .scaling import Units
from .schedule import Schedule


class Driver:
    def __init__(self, phi: Phi, newton: Newton, settings: Settings, progress: Progress) -> None:
        self._phi, self._newton, self._progress, self._tolerance = phi, newton, progress, settings.tolerance
        self._units, self._answers = Units(phi), Answers(phi, settings)
        self._schedule = Schedule()
        self._suspicion = ""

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
                self._require_feasible(given)
            raise

    def _solve(self, given: np.ndarray, warm: bool, resumed: np.ndarray | None) -> None:
        phi = self._phi
        if resumed is not None:
            phi.w[:] = resumed
            phi.evaluate(phi.w)
            self._units.fit()
        elif self._finish_from_start(given, warm):
            return
        if resumed is not None or warm:
            if (resumed is not None or start.warm_start(phi)) and self._follow_path():
                return
            self._enter(given)
        start.cold_start(phi)
        if self._follow_path():
            return
        self._enter(given)
        if thresholds.PFIT:
            start.nearby_start(phi)
            self._enter(phi.v.copy())
        if not self._follow_centres():
            raise Halt(Status.STALLED, "no step makes progress" + self._suspicion)

    def _follow_path(self) -> bool:
        """Algorithm 5.1 from the iterate, with longer steps. False if it stalls."""
        phi, rule = self._phi, Interior(self._phi, self._newton)
        convergence = Convergence(rule.measures, phi.pairs.global_n, self._tolerance)
        if not self._progress.history:
            self._progress.record(rule.measures.gap, self._schedule.epsilon, 0.0, rule.measures.natural)
        while not convergence.stalled:
            convergence.update(step := self._step(rule))
            if convergence.error_due and self._terminates(convergence):
                break
            if (stale := self._units.stale()) or convergence.proof_due():
                rule_out(phi, rule.heading)
            if stale:
                rule = self._in_new_units()
                convergence.rescale(rule.measures)
            elif not self._units.given and convergence.cramped(step) and start.widen(phi, thresholds.WIDEN * step.size):
                rule = Interior(phi, self._newton)
                convergence.restart(rule.measures, step.size)
        else:
            self._answers.try_zeros(self._answers.assess(phi.w))
            self._suspicion = suspicion(phi)
        if self._tolerance < self._answers.least_error < thresholds.NOISE:
            raise Halt(Status.STALLED, "rounding errors keep the tolerance out of reach")
        return self._answers.least_error <= self._tolerance

    def _step(self, rule: Interior) -> Step:
        """Choose μ, take a Newton step for it with Armijo's rule, and update ε."""
        schedule = self._schedule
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
        if thresholds.DBG:
            print(
                f"room {step.room:.0e} size {step.size:.0e} big {step.largest:.0e} gap {step.after.gap:.0e} imb {step.after.imbalance:.0e} eps {schedule.epsilon:.0e} t {step.length:.0e}",
                end="",
            )
        self._progress.record(mu, schedule.epsilon, step.length, step.after.natural)
        schedule.update(step)
        # Where G is affine, only an inexact solve can make Armijo's rule shorten a step.
        self._phi.system.careful |= step.length < step.room and self._phi.kkt.affine
        return step

    def _terminates(self, convergence: Convergence) -> bool:
        """Measure the iterate's error in the unsmoothed problem, and perhaps try to finish at μ = 0."""
        phi, answers = self._phi, self._answers
        answer = answers.assess(phi.w)
        convergence.note_error(answer.strict_error)
        if not answers.finished and convergence.polish_due(answer.strict_error):
            answers.try_zeros(answer)
            self._steps_at_zero(answer, barrier=phi.pairs.collect(phi.z / phi.pairs.slack(phi.w)))
        within_reach = max(self._tolerance, thresholds.NOISE / 1e3)
        return answers.finished or (convergence.idle >= 3 and answers.least_error <= within_reach)

    def _in_new_units(self) -> Interior:
        """Fit the units again. If they show the iterate to be far from the path, start again from it."""
        phi, v = self._phi, self._phi.v.copy()
        self._units.fit(on_path=True)
        if Interior(phi, self._newton).measures.imbalance > thresholds.NEAR:
            self._enter(v)
            if not start.warm_start(phi):
                start.enter(phi, v)
                start.nearby_start(phi)
        return Interior(phi, self._newton)

    def _enter(self, v: np.ndarray) -> None:
        start.enter(self._phi, v)
        self._units.fit()
        self._schedule = Schedule()

    def _finish_from_start(self, given: np.ndarray, warm: bool) -> bool:
        """Newton's method at μ = 0, if the start is near a solution or the steps cost next to nothing."""
        phi, answers = self._phi, self._answers
        residual = phi.pairs.natural_residual(phi.v, phi.g, phi.scale)
        self._progress.record(residual**2, 0.0, 0.0, residual)
        small = phi.pairs.global_n <= thresholds.SMALL
        wants_derivative = isinstance(phi, AssembledPhi) or self._newton.compares_jacobian
        if wants_derivative or not (warm or small or residual < thresholds.NEAR):
            return False
        answer = answers.measure(given.copy())
        if anywhere(phi.comm, not np.isfinite(answer.g).all()):
            answer = answers.measure(phi.v.copy())
        self._steps_at_zero(answer, thresholds.NEWTON_PATIENCE if small else 1, opening=True)
        return answers.finished

    def _steps_at_zero(
        self, answer: Answer, patience: int = 1, barrier: np.ndarray | None = None, opening: bool = False
    ) -> None:
        """Newton steps on the unsmoothed conditions while they converge fast. The iterate stays as it is."""
        phi, answers, epsilon = self._phi, self._answers, self._schedule.epsilon
        if answers.finished:
            return
        shift, held = epsilon * phi.scale.stiffness, None
        if barrier is not None:
            shift += thresholds.BARRIER_SHARE * barrier
            held = (answer.v == phi.kkt.lower) | (answer.v == phi.kkt.upper) if thresholds.HELD else None
        rule = ActiveSet(phi, self._newton, shift)
        point = rule.point(answer.v, answer.g)
        least, idle = point.residual, 0
        for _ in range(thresholds.NEWTON_STEPS):
            if (
                answers.finished
                or idle >= patience
                or not point.residual <= thresholds.NEWTON_RISE * least < np.inf
            ):
                break
            self._progress.permit_step(point.v if opening else None)
            try:
                (point, length), held = rule.step(point, held), None
            except Halt:  # the held variables leave a singular system, or a slope is undefined
                break
            answer = answers.measure(point.v, point.g)
            self._progress.record(0.0, epsilon, length, point.residual)
            gained = point.residual < thresholds.NEWTON_GAIN * least
            least, idle = (point.residual, 0) if gained else (least, idle + 1)
            if point.residual < thresholds.MULTIPLE_ROOT**2 and not answers.finished:
                answers.try_zeros(answer)
        if answers.finished:
            answers.tidy()
        phi.evaluate(phi.w)

    def _follow_centres(self) -> bool:
        """Proximal steps, for a problem whose path has stalled because it is not monotone."""
        phi, answers = self._phi, self._answers
        least, idle = np.inf, 0
        for move in proximal_moves(phi, self._newton, self._step):
            answer = answers.assess(phi.w)
            gained = answer.strict_error < thresholds.PROGRESS**2 * least
            least, idle = (answer.strict_error, 0) if gained else (least, idle + 1)
            if gained and least < thresholds.WORTH_MEASURING:
                self._steps_at_zero(answers.measure(answer.v))
            if answers.finished or idle > thresholds.PROXIMAL_PATIENCE:
                break
            rule_out(phi, move)
        return answers.least_error <= self._tolerance

    def _require_feasible(self, given: np.ndarray) -> None:
        """Raise :class:`Halt` unless some point meets the constraints. A pull on x leaves no other cause."""
        phi, n = self._phi, self._phi.kkt.n
        self._enter(given)
        start.cold_start(phi)
        weight = phi.scale.stiffness
        weight[n:] = 0
        rule = Interior(phi, self._newton, Proximal(weight, given))
        convergence = Convergence(rule.measures, phi.pairs.global_n, self._tolerance)
        while not convergence.stalled:
            shortfall = np.where(phi.bounded, np.minimum(np.sign(phi.v) * phi.g, 0), phi.g)
            if largest(phi.comm, (shortfall / phi.scale.row_unit)[n:]) <= thresholds.EXACT:
                return
            convergence.update(self._step(rule))
            rule_out(phi, rule.heading * (weight == 0))
        raise Halt(Status.STALLED, "there is no solution, and perhaps no point meets the constraints")
