"""Newton's method on the unsmoothed conditions, from a point that may be near a solution."""

from __future__ import annotations

import numpy as np

from .. import thresholds
from ..equations.assembled import AssembledPhi
from ..equations.phi import Phi
from ..failure import Halt
from ..reductions import anywhere
from ..steps.active import ActiveSet
from ..steps.newton import Newton
from .accuracy import Answer, Answers
from .progress import Progress


class Finish:
    """The steps add to ``answers``, and leave the iterate of ``phi`` as it is."""

    def __init__(self, phi: Phi, newton: Newton, answers: Answers, progress: Progress) -> None:
        self._phi, self._newton, self._answers, self._progress = phi, newton, answers, progress

    def from_start(self, given: np.ndarray, warm: bool) -> bool:
        """Try the user's start, if it is near a solution or the steps cost next to nothing."""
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
        self.steps(answer, thresholds.EPSILON, opening=True)
        return answers.finished

    def steps(self, answer: Answer, epsilon: float, opening: bool = False) -> None:
        """Go on while the steps gain. The ``opening`` ones get more patience, and a checkpoint keeps them."""
        phi, answers = self._phi, self._answers
        if answers.finished:
            return
        rule = ActiveSet(phi, self._newton, epsilon)
        point = rule.point(answer.v, answer.g)
        least, idle, patience = point.residual, 0, thresholds.NEWTON_PATIENCE if opening else 1
        worst = least * (thresholds.LOST if phi.pairs.global_n <= thresholds.SMALL else 1)
        for _ in range(thresholds.NEWTON_STEPS):
            if idle >= patience or not point.residual <= worst < np.inf:
                break
            self._progress.permit_step(point.v if opening else None)
            try:
                point, length = rule.step(point)
            except Halt:  # the held variables leave a singular system, or a slope is undefined
                break
            answer = answers.measure(point.v, point.g)
            self._progress.record(0.0, epsilon, length, point.residual)
            if point.residual < thresholds.WORTH_MEASURING:
                answers.try_zeros(answer)
            if answers.finished:
                answers.tidy()
                break
            gained = point.residual < thresholds.NEWTON_GAIN * least
            least, idle = (point.residual, 0) if gained else (least, idle + 1)
        phi.evaluate(phi.w)
