"""The step rule for a cold start: a predictor-corrector that stays strictly inside the bounds.

There φ(s, z; μ) = 0 says s z = μ, so this follows the paper's path. One factorisation gives the tangent
towards μ = 0, whose reach sets the next μ (Mehrotra, 1992), the Newton step for that μ with its
second-order term, and corrections for pairs that would stray from the path (Gondzio, 1996).
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from ..._core.petsc import logged
from ..equations.pairs import Measures
from ..equations.phi import PRECISE, Phi
from .newton import Newton, armijo, backtracking
from .rule import InsideRule

_ROUGH = 1e-3  # an iterative solver's tolerance for the tangent
_NOISE = 1e-12  # an imbalance that rounding may account for
_LEAST_EPSILON = 1e-17
_EARLY_STEPS = 8
_OUTREACH = 30  # times the start's distance from the bounds
_WILD = 1e7  # likewise; such a step comes from a singular G', and says nothing of the solution


class Interior(InsideRule):
    """Where solutions or multipliers are unbounded the path runs off with them, and rounding errors grow.

    A ``tether`` pulls each variable towards its bound with that times μ, which holds the path within
    1 / ``tether`` units. It hinders problems whose solution does lie far out, so only restarts use it.

    The start lies ``span`` units inside the bounds. The rule is spent if they block an early step whose
    ``stride``, in units too, is far longer than that: from so near them the steps would only crawl.
    """

    _CORRECTORS = 2
    _LONG_ENOUGH = 0.8  # a step that needs no further corrector

    def __init__(self, phi: Phi, newton: Newton, tether: float = 0.0, span: float = np.inf) -> None:
        super().__init__(phi, newton)
        self._span, self.stride, self._steps = span, 0.0, 0
        self._pull = tether * self._pairs.collect(self._pairs.sign) if tether else None
        self.mu = self.measures.gap
        self._crawling = 0

    def perturb(self, epsilon: float, centre: np.ndarray | None = None) -> None:
        super().perturb(epsilon, centre)
        self._merits = deque([self._merit(self.measures)], maxlen=2)

    @logged("VIPStep")
    def step(self) -> float:
        self._factor()
        self._bend, self._aimed = 0.0, False
        if self._pairs.global_count:
            tangent = self.phi.solve(self._value, self._other, _ROUGH, check=False)
            length = min(1.0, tangent.boundary)
            self.mu = self._next_mu(tangent.gap_change(length))
            self._bend = self._second_order_weight(length)
        return self._newton.step(self)

    def _second_order_weight(self, reach: float) -> float:
        if reach > 0.6 and self.measures.natural < 3e-3:
            return 2.5  # where s and z vanish together the tangent only halves them, and 4 would end them
        return min(1.0, 10 * reach)  # the term misleads far beyond the tangent's reach

    def _next_mu(self, gap_change: float) -> float:
        gap, imbalance, _ = self.measures
        if self._crawling >= (2 if self.phi.kkt.constrained else 5) and imbalance > _NOISE:
            return 10 * gap  # the solution lies far beyond the start, and a larger μ lets the pairs grow
        cut = min(max(1 + gap_change / gap, 0) ** 3 + 1e-6, 1.0)
        # Were μ to run far ahead of a nonlinear residual, the bounds would trap the iterate.
        lag = 0.01 * self.phi.scale.energy * min(imbalance, 1) ** 1.5
        return max(cut * gap, min(lag, 0.5 * gap))

    def residual(self, out: np.ndarray) -> None:
        if not self._aimed:  # a SNES monitor asks again after the step, which has left s z in place
            self._pairs.aim(self._other, self._bend, self.mu, out)
            if self._pull is not None:
                out[: self.phi.n] += self.mu * self._pull / self.phi.scale.unit
        self._aimed = True

    def direction(self, r: np.ndarray, y: np.ndarray) -> None:
        self._reach = self.phi.solve(r, y, PRECISE)
        for _ in range(self._CORRECTORS):
            if self._reach.boundary >= self._LONG_ENOUGH or not self._correct(y):
                break

    def _correct(self, y: np.ndarray) -> bool:
        """Recentre the pairs that block a longer step, if that lengthens it. True if it did so well."""
        phi, reached = self.phi, self._reach.boundary
        wanted = min(1.0, 1.5 * reached + 0.1)
        self._pairs.outliers(phi.w, y, wanted, (0.1 * self.mu, 10 * self.mu), self._value)
        phi.solve(self._value, self._other, PRECISE, check=False)
        self._reach = self._pairs.amend(phi.w, y, 1.0, self._other)
        if self._reach.boundary < reached:
            self._reach = self._pairs.amend(phi.w, y, -1.0, self._other)
        return self._reach.boundary > reached + 0.1 * (wanted - reached)

    def _longest(self) -> float:
        """Go closer to the bounds as the cuts of μ deepen, but not far past the least gap."""
        reach, gap = self._reach, self.measures.gap
        margin = min(max(self.mu / gap if gap else 0, 1e-3), 0.02)
        length = min(1.0, reach.boundary * (1 - margin))
        if reach.curvature > 0 > reach.slope:
            length = min(length, max(-reach.slope / reach.curvature, 0.5 * length))
        return length

    def _lengths(self, longest: float) -> Iterator[float]:
        """Where G' all but vanishes, as at the root of x³, the step is too long by many orders."""
        yield from backtracking(longest, 0.5, max(1e-2 * longest, 1e-100))
        affine = self.phi.kkt.affine
        for length in backtracking(3e-3 * longest, 0.1, 1e-6 if affine else 1e-60):
            wild = self._merit(self.measures) > 10 * max(self._merits)  # the last trial's
            if length < 1e-10 / max(self.pace, 1) and not wild:
                return
            yield length

    def _merit(self, measures: Measures) -> float:
        return measures.imbalance + measures.gap / self.phi.scale.energy

    def search(self, y: np.ndarray) -> float:
        """Armijo's rule, on the imbalance or on its sum with the gap. An imbalance near the gap is free."""
        phi, before, longest = self.phi, self.measures, self._longest()
        self.stride, self.pace = self._pairs.sizes(y[: phi.n], phi.scale.unit)
        drag = 0.0 if self.centre is not None else self.epsilon * self.stride  # the imbalance that ε leaves

        def accepts(t: float) -> bool:
            self._pairs.advance(phi.w, y, t, phi.trial)
            phi.evaluate(phi.trial)
            if not phi.kkt.affine:
                self._pairs.absorb(phi.trial, self._perturbed(phi.trial), 3.0, self._value)
            self.measures = after = self._measure(phi.trial)
            if not phi.kkt.affine and self._merit(after) > 10 * max(
                *self._merits, self.mu / phi.scale.energy
            ):
                return False  # a G that levels off lets a wild step trade a little imbalance for a huge gap
            gap = min(before.gap, after.gap) / phi.scale.energy
            allowed = max((1 - 1e-4 * t) * before.imbalance + t * gap, 10 * gap, _NOISE + min(2 * drag, 1e-3))
            return after.imbalance <= allowed or self._merit(after) <= (1 - 0.1 * t) * max(self._merits)

        length = self._conclude(y, armijo(accepts, self._lengths(longest)))
        self._learn(before, length, blocked=length == longest, drag=drag)
        return length

    def _learn(self, before: Measures, length: float, blocked: bool, drag: float) -> None:
        after = self.measures
        self._merits.append(self._merit(after))
        crawled = blocked and length < 0.3 and after.gap > 0.85 * before.gap and self.centre is None
        self._crawling = self._crawling + 1 if crawled else 0
        self._steps += 1
        if blocked and length < 0.3 and self._steps <= _EARLY_STEPS:
            self.spent = _OUTREACH < self.stride / self._span < _WILD
        if not blocked and self.phi.kkt.affine:
            self.phi.system.careful = True
        held_back = after.imbalance > (1 - 0.8 * length) * before.imbalance and drag > 0.2 * before.imbalance
        reducible = self.epsilon > max(_LEAST_EPSILON, 2 * self.least_epsilon)
        if held_back and reducible and before.imbalance > 0.1 * _NOISE:
            self.epsilon /= 30
