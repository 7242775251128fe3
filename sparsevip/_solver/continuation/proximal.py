"""The last resort, for problems that are not monotone: proximal steps (Billups and Ferris, 1997).

G + ε (v - centre) is monotone once ε is large enough. Its solution becomes the next centre, so the
centres move with -G, over the humps in the residual at which Newton's method stops.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..reductions import reduce
from ..steps.interior import Interior
from . import start

_MOST_STEPS = 6  # for one centre
_LARGEST_EPSILON = 1e10


def proximal_moves(rule: Interior, step: Callable[[], float]) -> Iterator[np.ndarray]:
    """Move the iterate from centre to centre, and yield each move. ``step`` takes one of ``rule``'s."""
    phi, epsilon = rule.phi, 1.0
    while epsilon < _LARGEST_EPSILON:
        w = phi.w.copy()
        rule.perturb(epsilon, w[: phi.n])
        steps = _solve_roughly(rule, step)
        move = phi.v - w[: phi.n]
        scaled, image = move / phi.scale.unit, phi.differentiate().multiply(move)
        work, squares = reduce(phi.comm, [move @ image / phi.scale.energy, scaled @ scaled])
        needed = -work / squares if squares else 0.0  # the ε that makes G monotone along the move
        if steps is None or needed > epsilon:
            epsilon = max(10 * epsilon, 2 * needed)
            phi.w[:] = w
            phi.evaluate(phi.w)
            continue
        yield move
        start.lift(phi, (0.1 * epsilon) ** 2 * squares / phi.pairs.global_n)
        epsilon = max(epsilon / (4 if steps <= 2 else 1.5), 1.5 * needed, 1e-10)


def _solve_roughly(rule: Interior, step: Callable[[], float]) -> int | None:
    """The steps that it took to bring the imbalance well below the ε-term, or None."""
    phi = rule.phi
    assert rule.centre is not None
    for count in range(1, _MOST_STEPS):
        if step() < 0.05:
            break
        distance, _ = phi.pairs.sizes(phi.v - rule.centre, phi.scale.unit)
        if rule.measures.imbalance < 0.1 * rule.epsilon * distance:
            return count
    return None
