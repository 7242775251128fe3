"""The last resort, for problems that are not monotone: proximal steps (Billups and Ferris, 1997).

G + ε (v - centre) is monotone once ε is large enough. Its solution becomes the next centre, so the
centres move with -G, over the humps in the residual at which Newton's method stops.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..._core.result import Status
from .. import thresholds
from ..equations.phi import Phi
from ..failure import Halt
from ..reductions import largest, reduce
from ..scale import Scale
from ..steps.interior import Interior, Proximal, Step
from ..steps.newton import Newton
from . import start
from .accuracy import Answers
from .convergence import Convergence
from .diagnosis import rule_out
from .finish import Finish

Stepper = Callable[[Interior], Step]


def follow_centres(phi: Phi, newton: Newton, step: Stepper, answers: Answers, finish: Finish) -> None:
    """Move from centre to centre for as long as the error falls now and then."""
    least, idle = np.inf, 0
    for move in _moves(phi, newton, step):
        answer = answers.assess(phi.w)
        gained = answer.strict_error < thresholds.PROGRESS**2 * least
        least, idle = (answer.strict_error, 0) if gained else (least, idle + 1)
        if gained and least < thresholds.WORTH_MEASURING:
            finish.steps(answers.measure(answer.v), thresholds.EPSILON)
        if answers.finished or idle > thresholds.PROXIMAL_PATIENCE:
            return
        rule_out(phi, move)


def require_feasible(phi: Phi, newton: Newton, step: Stepper) -> None:
    """Raise :class:`Halt` unless some point meets the constraints. A pull on x leaves no other cause."""
    n, centre = phi.kkt.n, phi.v.copy()
    start.cold_start(phi)
    weight = np.where(np.arange(phi.n) < n, phi.scale.stiffness, 0)
    rule = Interior(phi, newton, Proximal(weight, centre))
    convergence = Convergence(rule.measures, phi.pairs.global_n, thresholds.EXACT)
    while not convergence.stalled:
        shortfall = np.where(phi.bounded, np.minimum(np.sign(phi.v) * phi.g, 0), phi.g)
        if largest(phi.comm, (shortfall / phi.scale.row_unit)[n:]) <= thresholds.EXACT:
            return
        convergence.update(step(rule))
        rule_out(phi, rule.heading * (weight == 0))
    raise Halt(Status.STALLED, "there is no solution, and perhaps no point meets the constraints")


def _moves(phi: Phi, newton: Newton, step: Stepper) -> Iterator[np.ndarray]:
    """Move the iterate from centre to centre, and yield each move."""
    # Where G is all but flat its units are vast, and ε would hold nothing back.
    shrink = min(1.0, 10 * max(largest(phi.comm, phi.v), 1.0) / largest(phi.comm, phi.scale.unit))
    phi.rescale(Scale(shrink * phi.scale.unit, phi.scale.row_unit))
    start.nearby_start(phi)
    epsilon, heaviest = thresholds.PROXIMAL_WEIGHTS
    while epsilon < heaviest:
        w = phi.w.copy()
        centre = w[: phi.n]
        rule = Interior(phi, newton, Proximal(epsilon * phi.scale.stiffness, centre))
        steps = _solve_roughly(rule, step, epsilon, centre)
        move = phi.v - centre
        scaled, image = move / phi.scale.unit, phi.differentiate().multiply(move) / phi.scale.row_unit
        work, squares = reduce(phi.comm, [scaled @ image, scaled @ scaled])
        needed = -work / squares if squares else 0.0  # the ε that makes G monotone along the move
        if steps is None or needed > epsilon:
            epsilon = max(10 * epsilon, 2 * needed)
            phi.w[:] = w
            phi.evaluate(phi.w)
            continue
        yield move
        start.lift(phi, (thresholds.PROXIMAL_ACCURACY * epsilon) ** 2 * squares / phi.pairs.global_n)
        epsilon = max(epsilon / (4 if steps <= 2 else 1.5), 1.5 * needed, thresholds.EPSILON)


def _solve_roughly(rule: Interior, step: Stepper, epsilon: float, centre: np.ndarray) -> int | None:
    """The steps that it took to bring the imbalance well below the ε-term, or None."""
    phi = rule.phi
    for count in range(1, thresholds.PROXIMAL_STEPS + 1):
        if step(rule).length < thresholds.PROXIMAL_SHORT:
            break
        distance, _ = phi.pairs.sizes(phi.v - centre, phi.scale.unit)
        if rule.measures.imbalance < thresholds.PROXIMAL_ACCURACY * epsilon * distance:
            return count
    return None
