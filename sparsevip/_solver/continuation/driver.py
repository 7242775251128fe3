"""The default method's outer loop, which sets μ and ε between Newton steps. See docs/method.md."""

from __future__ import annotations

import numpy as np

from ..._core.result import Status
from .. import thresholds
from ..equations.assembled import AssembledPhi
from ..equations.phi import Phi
from ..failure import Halt
from ..reductions import anywhere, largest
from ..scale import Scale
from ..settings import Settings
from ..steps.active import ActiveSet
from ..steps.interior import Interior, Proximal, Step
from ..steps.newton import Newton
from . import start
from .accuracy import Answer, Answers
from .diagnosis import NoSolution, rule_out
from .progress import Progress
from .proximal import proximal_moves
from .scaling import Units
from .schedule import Course, next_epsilon, next_mu


class Driver:
    def __init__(self, phi: Phi, newton: Newton, settings: Settings, progress: Progress) -> None:
        self._phi, self._newton, self._progress, self._tolerance = phi, newton, progress, settings.tolerance
        self._units, self._answers = Units(phi), Answers(phi, settings)
        self._epsilon = thresholds.EPSILON

    @property
    def answer(self) -> Answer | None:
        """The best point met."""
        return self._answers.best

    def run(self, x: np.ndarray, y: np.ndarray | None, warm: bool, resumed: np.ndarray | None = None) -> None:
        """Return when the problem is solved; raise :class:`Halt` otherwise."""
        phi, given = self._phi, self._phi.kkt.join(x, y)
        phi.system.careful = phi.kkt.constrained or phi.pairs.global_n < 5000
        self._enter(given)
        try:
            try:
                self._solve(given, warm, resumed)
            except NoSolution as proof:
                if proof.status is Status.DIVERGING and phi.kkt.constrained:
                    self._require_feasible(given)
                raise
        except Halt:
            if self.answer is None or not anywhere(phi.comm, not phi.z.all()):
                self._answers.assess(phi.w)
            raise

    def _solve(self, given: np.ndarray, warm: bool, resumed: np.ndarray | None) -> None:
        phi = self._phi
        if resumed is not None:
            phi.w[:] = resumed
            phi.evaluate(phi.w)
            self._units.fit()
            if self._follow():
                return
            self._enter(given)
        elif self._finish_from_start(given, warm):
            return
        elif warm:
            if start.warm_start(phi) and self._follow():
                return
            self._enter(given)
        span = start.cold_start(phi)
        if self._follow(span):
            return
        self._enter(given)
        if not self._proximal_steps():
            raise Halt(Status.STALLED, "no step makes progress")

    def _enter(self, v: np.ndarray) -> None:
        start.enter(self._phi, v)
        self._units.fit()
        self._epsilon = thresholds.EPSILON

    def _finish_from_start(self, given: np.ndarray, warm: bool) -> bool:
        """Newton's method at μ = 0, if the start is near a solution or the steps cost next to nothing."""
        phi = self._phi
        residual = phi.pairs.natural_residual(phi.v, phi.g, phi.scale)
        self._progress.record(residual**2, 0.0, 0.0, residual)
        promising = warm or residual < thresholds.NEAR or phi.pairs.global_n <= thresholds.SMALL
        if not promising or isinstance(phi, AssembledPhi) or self._newton.compares_jacobian:
            return False
        answer = self._answers.measure(given.copy())
        if not self._answers.finished:
            if anywhere(phi.comm, not np.isfinite(answer.g).all()):
                answer = self._answers.measure(phi.v.copy())
            self._steps_at_zero(answer, self._epsilon * phi.scale.stiffness, thresholds.NEWTON_PATIENCE)
            phi.evaluate(phi.w)
        return self._answers.finished

    def _steps_at_zero(self, answer: Answer, shift: np.ndarray, patience: int, polish: bool = False) -> None:
        """Newton steps on the unsmoothed conditions, for as long as they converge fast."""
        kkt, rule = self._phi.kkt, ActiveSet(self._phi, self._newton, shift)
        point = rule.point(answer.v, answer.g)
        least, idle = point.residual, 0
        held = (answer.v == kkt.lower) | (answer.v == kkt.upper) if polish else None
        first = self._progress.iterations
        while (
            self._progress.iterations - first < 12
            and idle < patience
            and not self._answers.finished
            and point.residual <= thresholds.WILDN * least < np.inf
        ):
            self._progress.permit_step()
            try:
                point, length = rule.step(point, held)
            except Halt:  # the held variables leave a singular system, or a slope is undefined
                break
            held = None
            answer = self._answers.measure(point.v, point.g)
            self._progress.record(0.0, self._epsilon, length, point.residual)
            least, idle = (
                (point.residual, 0) if point.residual < thresholds.NEWTON_GAIN * least else (least, idle + 1)
            )
            if point.residual < 1e-4 and not self._answers.finished:
                self._answers.try_zeros(answer)
        if self._answers.finished:
            self._answers.tidy()

    def _follow(self, span: float = np.inf) -> bool:
        """Follow the path from the iterate, which lies ``span`` units inside. False if that is in vain."""
        phi, answers = self._phi, self._answers
        rule, widenings = Interior(phi, self._newton), 0
        course = Course(rule.measures, phi.pairs.global_n, self._tolerance)
        if not self._progress.history:
            self._progress.record(rule.measures.gap, self._epsilon, 0.0, rule.measures.natural)
        while not course.stalled:
            step = self._step(rule)
            course.see(step)
            if course.wants_error:
                answer = answers.assess(phi.w)
                course.see_error(answer.strict_error)
                if not answers.finished and course.wants_polish(answer.strict_error):
                    answers.try_zeros(answer)
                    barrier = phi.pairs.collect(phi.z / phi.pairs.slack(phi.w))
                    shift = self._epsilon * phi.scale.stiffness + thresholds.BARRIER_SHARE * barrier
                    self._steps_at_zero(answer, shift, thresholds.PP, polish=True)
                    phi.evaluate(phi.w)
                if answers.finished or (
                    course.idle >= 3 and answers.least_error <= max(self._tolerance, 1e-15)
                ):
                    break
            if step.length < 0.1 or step.largest > 1e3 or course.idle > 1:
                rule_out(phi, rule.heading)
            moved = False
            if step.room < thresholds.SHORT and step.length >= step.room and course.steps <= thresholds.EARLY:
                if (
                    thresholds.OUTREACH < step.size / span < thresholds.WILD
                    and widenings < thresholds.WIDENINGS
                ):
                    widenings += 1
                    moved = start.widen(phi, step.size)
                    span = step.size if moved else np.inf
            span += step.length * step.size * (not moved)
            if moved:
                rule = Interior(phi, self._newton)
                course = Course(rule.measures, phi.pairs.global_n, self._tolerance)
            elif thresholds.REFIT and self._units.stale():
                rule_out(phi, rule.heading)
                self._units.fit(on_path=True)
                rule = Interior(phi, self._newton)
                course.rescale(rule.measures)
        else:
            answers.try_zeros(answers.assess(phi.w))
        if self._tolerance < answers.least_error < thresholds.NOISE:
            raise Halt(Status.STALLED, "rounding errors keep the tolerance out of reach")
        return answers.least_error <= self._tolerance

    def _step(self, rule: Interior) -> Step:
        """One step, tried again with a larger ε if the linear solver fails."""
        self._progress.permit_step()
        while True:
            try:
                tangent = rule.predict(self._epsilon)
                mu = next_mu(rule.measures, tangent, rule.last)
                step = rule.correct(mu, tangent)
                break
            except Halt as halt:
                if halt.status is not Status.LINEAR_SOLVER_FAILURE or self._epsilon > thresholds.MOST_EPSILON:
                    raise
                self._epsilon = max(1e3 * self._epsilon, 1e-3 * thresholds.EPSILON)
        self._progress.record(mu, self._epsilon, step.length, step.after.natural)
        self._epsilon = next_epsilon(self._epsilon, step)
        self._phi.system.careful |= step.length < step.room and self._phi.kkt.affine
        return step

    def _proximal_steps(self) -> bool:
        phi, answers = self._phi, self._answers
        # Where G is all but flat its units are vast, and ε would hold nothing back.
        shrink = min(1.0, 10 * max(largest(phi.comm, phi.v), 1.0) / largest(phi.comm, phi.scale.unit))
        phi.rescale(Scale(shrink * phi.scale.unit, phi.scale.row_unit))
        start.nearby_start(phi)
        least, idle = np.inf, 0
        for move in proximal_moves(phi, self._newton, self._step):
            error = (answer := answers.assess(phi.w)).strict_error
            if error < min(1e-3, 0.6 * least):
                answer = answers.measure(answer.v)
                self._steps_at_zero(answer, self._epsilon * phi.scale.stiffness, 1)
                phi.evaluate(phi.w)
            least, idle = (error, 0) if error < 0.6 * least else (least, idle + 1)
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
        course = Course(rule.measures, phi.pairs.global_n, self._tolerance)
        while not course.stalled:
            shortfall = (
                np.where(phi.bounded, np.minimum(np.sign(phi.v) * phi.g, 0), phi.g) / phi.scale.row_unit
            )
            if largest(phi.comm, shortfall[n:]) <= thresholds.EXACT:
                return
            course.see(self._step(rule))
            rule_out(phi, rule.heading * (weight == 0))
        raise Halt(Status.STALLED, "there is no solution, and perhaps no point meets the constraints")
