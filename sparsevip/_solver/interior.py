"""The default step rule: a predictor-corrector that stays strictly inside the bounds.

There φ(s, z; μ) = 0 says s z = μ, so this follows the paper's path. One factorisation gives the tangent
towards μ = 0, whose reach sets the next μ (Mehrotra, 1992), the Newton step for that μ with its
second-order term, and corrections for pairs that would stray from the path (Gondzio, 1996).
"""

from __future__ import annotations

import numpy as np

from .._core.petsc import logged
from .knobs import K
from .newton import Newton, armijo, backtracking
from .pairs import Measures, Reach
from .phi import Phi
from .reductions import norm

_SHORTEST_STEP = 1e-10


class Interior:
    """With a ``centre``, ε (v - centre) is added to G. Otherwise ε only regularises the Jacobian."""

    def __init__(self, phi: Phi, newton: Newton) -> None:
        self.phi, self._newton, self._pairs = phi, newton, phi.pairs
        self._value, self._other = np.empty(phi.pairs.size), np.empty(phi.pairs.size)
        self.measures = Measures(0, 0, 0)
        self.mu = self.epsilon = 0.0
        self.centre: np.ndarray | None = None
        self.undefined = False
        self.last_direction = self._other[: phi.n]

    def perturb(self, epsilon: float, centre: np.ndarray | None = None) -> None:
        """Set ε, and measure the iterate, at which G must have been evaluated."""
        self.epsilon, self.centre = epsilon, centre
        self._shift = epsilon * self.phi.scale.stiffness
        self.measures = self._measure(self.phi.w)
        self.mu = self.measures.gap

    def _measure(self, w: np.ndarray) -> Measures:
        phi = self.phi
        g = phi.g if self.centre is None else phi.g + self._shift * (w[: phi.n] - self.centre)
        return self._pairs.residual(w, g, phi.scale, self._value)

    @logged("VIPStep")
    def step(self) -> float:
        """Choose μ, and take one step for it. Returns the step's length, or 0."""
        phi, gap = self.phi, self.measures.gap
        phi.differentiate()
        self._pairs.linearise(phi.w, self._shift, phi.ratio, phi.inverse, phi.diagonal)
        phi.factor()
        self._bend = 0.0
        if self._pairs.global_count:
            phi.solve(self._value, self._other, K("rtol1", 1e-3), check=False)
            reach = self._pairs.reach(phi.w, self._other)
            length = min(1.0, reach.boundary)
            self.mu = gap * min(max(1 + reach.gap_change(length) / gap, 0) ** K("power", 3) + K("sigma", 1e-6), 1.0)
            lag = K("lag", 0.01) * phi.scale.energy * min(self.measures.imbalance, 1) ** K("lagp", 1.5)
            self.mu = max(self.mu, min(lag, 0.5 * gap))
            self._bend = min(1.0, K("bend", 10) * length)
        return self._newton.step(self)

    def residual(self, out: np.ndarray) -> None:
        self._pairs.aim(self._value, self._other, self._bend, self.mu, out)

    def linearise(self) -> None:
        """The predictor has done it."""

    def direction(self, r: np.ndarray, y: np.ndarray) -> None:
        phi = self.phi
        phi.solve(r, y, K("rtol2", 1e-7))
        self._reach = self._pairs.reach(phi.w, y)
        for _ in range(int(K("correctors", 2))):
            if self._reach.boundary >= K("enough", 0.9) or not self._correct(y):
                break
        self.last_direction = y[: phi.n]

    def _correct(self, y: np.ndarray) -> bool:
        """Add a step that recentres the pairs which block a longer one, if that lengthens it."""
        phi, reached = self.phi, self._reach.boundary
        wanted = min(1.0, K("ga", 1.5) * reached + K("gb", 0.1))
        self._pairs.outliers(phi.w, y, wanted, (0.1 * self.mu, 10 * self.mu), self._value)
        phi.solve(self._value, self._other, K("rtol2", 1e-7), check=False)
        self._other += y
        reach = self._pairs.reach(phi.w, self._other)
        if not reach.boundary > reached * 1.01:
            return False
        y[:], self._reach = self._other, reach
        return reach.boundary > reached + 0.1 * (wanted - reached)

    def _longest(self, reach: Reach) -> float:
        closeness = self.mu / self.measures.gap if self.measures.gap else 0
        length = min(1.0, reach.boundary * (1 - min(max(closeness, K("fmin", 1e-3)), K("fmax", 0.02))))
        if reach.curvature > 0 and reach.slope < 0 and K("safeguard", 1):
            length = min(length, max(-reach.slope / reach.curvature, K("safemin", 0.5) * length))
        return length

    def search(self, y: np.ndarray) -> float:
        phi, before = self.phi, self.measures
        self.undefined = False

        def accepts(t: float) -> bool:
            self._pairs.advance(phi.w, y, t, phi.trial)
            phi.evaluate(phi.trial)
            self.measures = after = self._measure(phi.trial)
            self.undefined = not np.isfinite(after.imbalance)
            allowance = K("allow", 1.0) * min(before.gap, after.gap) / phi.scale.energy
            return after.imbalance <= max((1 - 1e-4 * t) * before.imbalance + t * allowance, K("nb", 10) * allowance, self._noise)

        longest = self._longest(self._reach)
        self._noise = K("noise", 1e-12)
        if before.imbalance < 1e-3:
            self._noise += 2 * self._drag(y)
        length = armijo(accepts, backtracking(longest, 0.5, _SHORTEST_STEP))
        if length:
            phi.accept_trial()
        else:
            phi.evaluate(phi.w)
            self.measures = self._measure(phi.w)
        if self.measures.imbalance > max(2 * (1 - length), 0.3) * before.imbalance and self.centre is None:
            if length * self._drag(y) > 0.5 * self.measures.imbalance > K("dragmin", 1e-14) and self.epsilon > K("epsmin", 1e-18):
                self.epsilon /= 30
                self._shift /= 30
        if length < longest and phi.kkt.affine:
            phi.system.careful = True
        return length

    def _drag(self, y: np.ndarray) -> float:
        """The imbalance that ε in the Jacobian leaves after a full step."""
        phi = self.phi
        return self.epsilon * norm(phi.comm, y[: phi.n] / phi.scale.unit) / self._pairs.global_n**0.5
