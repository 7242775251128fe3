"""A Newton step at the end of the path, μ = 0, where φ is 2 min(s, z).

It puts on its bound each variable whose row outweighs its slack, and solves for the rest. Once that set is
right, one step lands on the solution, which the path approaches only as fast as sqrt(μ) falls where a
slack and its multiplier both vanish.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.petsc import logged
from .. import thresholds
from ..equations.phi import PRECISE, Phi, undefined_on_bounds
from .newton import Newton, armijo, backtracking


class Point(NamedTuple):
    """A point within the bounds, G there, and the root mean square of its scaled natural residual."""

    v: np.ndarray
    g: np.ndarray
    residual: float


class ActiveSet:
    """The iterate of ``phi`` stays as it is."""

    def __init__(self, phi: Phi, newton: Newton, epsilon: float) -> None:
        self.phi, self._newton, self._epsilon = phi, newton, epsilon

    def point(self, v: np.ndarray, g: np.ndarray) -> Point:
        return Point(v, g, self.phi.pairs.natural_residual(v, g, self.phi.scale))

    @logged("VIPStep")
    def step(self, point: Point) -> tuple[Point, float]:
        """The next point, and the step's length."""
        phi, kkt, interior = self.phi, self.phi.kkt, self.phi.w
        jacobian = phi.differentiate_at(point.v)
        target = point.v - point.g / (thresholds.RELUCTANCE * phi.scale.stiffness)
        self._bounds = np.clip(target, kkt.lower, kkt.upper)
        self._held = self._bounds != target
        self._point, self._landing = point, point
        self._rows = point.g + jacobian.multiply(np.where(self._held, self._bounds - point.v, 0))
        self._rows[self._held] = 0
        phi.w = np.append(point.v, np.zeros(phi.pairs.count))
        phi.system.tentative = phi.pairs.global_n >= thresholds.MODERATE
        try:
            length = self._newton.step(self)
        finally:
            phi.w, phi.system.tentative = interior, False
        return self._landing, length

    def residual(self, out: np.ndarray) -> None:
        out[: self.phi.n], out[self.phi.n :] = self._rows, 0

    def linearise(self) -> None:
        self.phi.diagonal[:] = self._epsilon * self.phi.scale.stiffness
        self.phi.hold(self._held)
        self.phi.factor()

    def direction(self, r: np.ndarray, y: np.ndarray) -> None:
        n = self.phi.n
        self.phi.system.solve(r[:n], y[:n], PRECISE)
        np.subtract(self._point.v, self._bounds, out=y[:n], where=self._held)
        y[self.phi.pairs.fixed], y[n:] = 0, 0

    def search(self, y: np.ndarray) -> float:
        """Steps are cut off at the bounds. If none lowers the residual, the full one may yet lead on."""
        start, step, trials = self._point, y[: self.phi.n], {}

        def accepts(t: float) -> bool:
            trials[t] = self._at(np.where(self._held, self._bounds, start.v - t * step))
            if t == 1:
                trials[t] = self._corrected(trials[t])
            return trials[t].residual < (1 - thresholds.MERIT_ARMIJO * t) * start.residual

        length = armijo(accepts, backtracking(1.0, 0.5, thresholds.LEAST_NEWTON_STEP)) or 1.0
        self._landing = trials[length]
        return length

    def _corrected(self, point: Point) -> Point:
        """Further solves with the same factors, which take out ε and most of the curvature."""
        correction = np.empty(self.phi.n)
        for _ in range(thresholds.CHORDS):
            if not 0 < point.residual < np.inf:
                break
            rows = np.where(self._held, 0, self.phi.pairs.violation(point.v, point.g))
            self.phi.system.solve(rows, correction, PRECISE, check=False)
            better = self._at(np.where(self._held, point.v, point.v - correction))
            if not better.residual < point.residual:
                break
            point = better
        return point

    def _at(self, v: np.ndarray) -> Point:
        kkt = self.phi.kkt
        np.clip(v, kkt.lower, kkt.upper, out=v)
        with undefined_on_bounds(g := np.empty(len(v))):
            kkt.evaluate(v, g)
        return self.point(v, g)
