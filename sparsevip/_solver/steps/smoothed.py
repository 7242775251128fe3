"""The step rule for a warm start: a predictor-corrector on φ, whose steps may cross the bounds.

A trial point is put back on φ(s, z; μ) = 0 along s - z / slope, where slope is about the variable's own
derivative. So G is only evaluated inside the bounds, and no single pair can block a step. With τ = sqrt(μ),
one factorisation gives the Newton step and the tangent of the path. The step takes the deepest cut of τ
that keeps the imbalance within a few τ, and failing that is shortened by Armijo's rule.
"""

from __future__ import annotations

import numpy as np

from ..._core.petsc import logged
from ..equations.phi import PRECISE, Phi
from .newton import Newton, armijo, backtracking
from .rule import InsideRule

_CUTS = (0.5, 0.35, 0.2, 0.1, 0.03, 0.01, 1e-3, 1e-6)
_DAMPED_CUT = 0.7
_NEIGHBOURHOOD = 3.3
_LEAST_SLOPE = 1e-2  # in scaled terms, for variables that are absent from their own row


def _tangent_length(cut: float) -> float:
    """Most pairs move in step with μ, and degenerate ones with τ, so a deep cut goes between the two."""
    return 1 - cut**2 + (0.5 * (1 - cut) ** 2 if cut <= 0.1 else 0)


class Smoothed(InsideRule):
    """Starts from an iterate within or on the bounds, at which G is known. ``tau`` is in scaled terms."""

    def __init__(self, phi: Phi, newton: Newton) -> None:
        pairs = phi.pairs
        sides = pairs.collect(np.ones(pairs.count))
        phi.z[:] = pairs.sign * (phi.g / sides)[pairs.variable]
        super().__init__(phi, newton)
        self._find_slopes()
        self._other[:] = phi.w
        self._place(phi.w, 1e-12)
        self.tau = max(self.measures.imbalance / _NEIGHBOURHOOD, 1e-9)
        if np.isfinite(self.tau):
            phi.w[:] = self._other
            self._place(phi.w, self.tau)
        self.mu = self.tau**2 * phi.scale.energy

    def _find_slopes(self) -> None:
        own = np.maximum(self.phi.differentiate().entries.diagonal(), 0)
        self._slope = own + _LEAST_SLOPE * self.phi.scale.stiffness

    def _place(self, w: np.ndarray, tau: float) -> None:
        self._pairs.smooth(w, self._slope, tau**2 * self.phi.scale.energy, self._value)
        self.phi.evaluate(w)
        self.measures = self._measure(w)

    @logged("VIPStep")
    def step(self) -> float:
        phi = self.phi
        if not phi.kkt.affine:
            self._find_slopes()
        self._factor()
        rows = np.zeros(self._pairs.size)
        rows[phi.n :] = self.mu
        phi.solve(rows, self._other, 1e-5, check=False)
        return self._newton.step(self)

    def residual(self, out: np.ndarray) -> None:
        out[self.phi.n :] = 0  # the pairs are on the path, and the rows above are in place

    def direction(self, r: np.ndarray, y: np.ndarray) -> None:
        self.phi.solve(r, y, PRECISE)

    def search(self, y: np.ndarray) -> float:
        phi, before = self.phi, self.measures.imbalance
        _, self.pace = self._pairs.sizes(y[: phi.n], phi.scale.unit)
        tau, placed = self.tau, None

        def accepts(t: float, cut: float = _DAMPED_CUT) -> bool:
            nonlocal tau, placed
            tau, placed = self.tau * (1 - t + t * cut), cut
            np.multiply(self._other, _tangent_length(cut), out=phi.trial)
            phi.trial += y
            phi.trial *= -t
            phi.trial += phi.w
            self._place(phi.trial, tau)
            allowed = _NEIGHBOURHOOD * tau
            if t < 1:
                allowed = min(allowed, max(before, allowed / 2))
            return self.measures.imbalance <= max(allowed, (1 - 0.1 * t) * before * (cut >= 0.5))

        # Bisect, since a cut that is accepted makes the milder ones likely to be.
        good, bad = -1, len(_CUTS)
        while bad - good > 1:
            middle = (good + bad) // 2
            good, bad = (middle, bad) if accepts(1.0, _CUTS[middle]) else (good, middle)
        if good >= 0:
            length = float(placed == _CUTS[good] or accepts(1.0, _CUTS[good]))
        else:
            length = armijo(accepts, backtracking(1.0, 0.7, 2e-3))
        if 0 < length < 0.15:  # τ was cut too far: round the kinks off again
            tau *= 2
            self._place(phi.trial, tau)
        if length:
            self.tau, self.mu = tau, tau**2 * phi.scale.energy
        return self._conclude(y, length)
