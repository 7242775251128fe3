"""The step rules for a warm start, which both rest on moving a point onto φ(s, z; μ) = 0.

The move goes along s - z / slope, where slope is about the variable's own derivative. It rounds off the
kinks of a solution to a radius τ = sqrt(μ), and leaves the point strictly inside the bounds.

`Smoothed` is a predictor-corrector on φ. Its steps may cross the bounds and are then moved back, so no
single pair can block one. One factorisation gives the Newton step and the tangent of the path, and the
step takes the deepest cut of τ that keeps the imbalance within a few τ. Where many pairs must change sides
together, as among routes of constant cost, its steps grow short, and `Rounded` goes on from the inside.
"""

from __future__ import annotations

import numpy as np

from ..._core.petsc import logged
from ..equations.phi import PRECISE, Phi
from .interior import Interior
from .newton import Newton, armijo, backtracking
from .rule import InsideRule

_CUTS = (0.5, 0.35, 0.2, 0.1, 0.03, 0.01, 1e-3, 1e-6)
_DAMPED_CUT = 0.7
_NEIGHBOURHOOD = 3.3
_WIDEST = 0.1  # a start that calls for a larger τ saves nothing
_MOST_STEPS = 40  # of each rule, which leaves most of the usual limit to a cold start
_LEAST_SLOPE = 1e-2  # in scaled terms, for variables that are absent from their own row
_DAMPED, _SHORT = 0.3, 0.1  # step lengths
_WIDENING, _MOST_WIDENINGS = 5.0, 6


def _slopes(phi: Phi) -> np.ndarray:
    return np.maximum(phi.differentiate().entries.diagonal(), 0) + _LEAST_SLOPE * phi.scale.stiffness


def _round_off(phi: Phi, w: np.ndarray, slopes: np.ndarray, tau: float) -> None:
    phi.pairs.smooth(w, slopes, tau**2 * phi.scale.energy, phi.value)
    phi.evaluate(w)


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
        self._slopes, self._steps = _slopes(phi), 0
        self._other[:] = phi.w
        self._place(phi.w, 1e-12)
        self.tau = max(self.measures.imbalance / _NEIGHBOURHOOD, 1e-9)
        self.spent = not self.tau < _WIDEST
        if not self.spent:
            phi.w[:] = self._other
            self._place(phi.w, self.tau)
        self.mu = self.tau**2 * phi.scale.energy

    def _place(self, w: np.ndarray, tau: float) -> None:
        _round_off(self.phi, w, self._slopes, tau)
        self.measures = self._measure(w)

    @logged("VIPStep")
    def step(self) -> float:
        phi = self.phi
        if not phi.kkt.affine:
            self._slopes = _slopes(phi)
        self._factor()
        rows = np.zeros(self._pairs.size)
        rows[phi.n :] = self.mu
        phi.solve(rows, self._other, 1e-5, check=False)
        length = self._newton.step(self)
        self._steps += 1
        self.spent = length < _DAMPED or self._steps >= _MOST_STEPS
        return length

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
            length = armijo(accepts, backtracking(1.0, 0.7, _SHORT))
        if length:
            self.tau, self.mu = tau, tau**2 * phi.scale.energy
        return self._conclude(y, length)


class Rounded(Interior):
    """Interior steps from near a solution. When they grow short, the kinks are rounded off further."""

    _CORRECTORS, _LONG_ENOUGH = 4, 1.0  # few pairs block a step here, so correcting them pays

    def __init__(self, phi: Phi, newton: Newton) -> None:
        super().__init__(phi, newton)
        self._length, self._widenings = 1.0, 0
        self._widen()

    def step(self) -> float:
        if self._length < _SHORT:
            self._widen()
        self._length = super().step()
        stuck = self._length < _SHORT and self._widenings >= _MOST_WIDENINGS
        self.spent = stuck or self._steps >= _MOST_STEPS
        return self._length

    def _widen(self) -> None:
        phi, before = self.phi, self.phi.w.copy()
        tau = _WIDENING * (self.measures.gap / phi.scale.energy) ** 0.5
        _round_off(phi, phi.w, _slopes(phi), tau)
        if not np.isfinite(self._measure(phi.w).imbalance):
            phi.w[:] = before
            phi.evaluate(phi.w)
        self.perturb(self.epsilon)
        self._length, self._crawling, self._widenings = 1.0, 0, self._widenings + 1
