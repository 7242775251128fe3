"""The step rule at the end of the path, μ = 0, where φ is 2 min(s, z).

Its Newton step holds the variables that are on their bounds, and solves for the rest. Once that set is
right, one step lands on the solution, which the path approaches only as fast as sqrt(μ) falls where a
slack and its multiplier both vanish.
"""

from __future__ import annotations

import numpy as np

from ..._core.petsc import logged
from ..equations.phi import PRECISE, Phi
from .newton import Newton

_BARRIER_SHARE = 1e-4  # enough of z / s stays to keep the free variables off their bounds


class ActiveSet:
    """Made at an interior iterate, which it leaves as it is."""

    def __init__(self, phi: Phi, newton: Newton, epsilon: float) -> None:
        self.phi, self._newton = phi, newton
        barrier = phi.pairs.collect(phi.z / phi.pairs.slack(phi.w))
        self._softness = epsilon * phi.scale.stiffness + _BARRIER_SHARE * barrier

    @logged("VIPStep")
    def step(self, v: np.ndarray, residual: np.ndarray, held: np.ndarray) -> np.ndarray:
        """The point after a step from ``v``, where G is ``residual`` in all rows but the ``held``."""
        phi, interior = self.phi, self.phi.w
        self._residual, self._held, self._landing = np.where(held, 0, residual), np.flatnonzero(held), v
        phi.w = np.append(v, np.zeros(phi.pairs.count))
        try:
            self._newton.step(self)
        finally:
            phi.w = interior
        return self._landing

    def residual(self, out: np.ndarray) -> None:
        out[: self.phi.n], out[self.phi.n :] = self._residual, 0

    def linearise(self) -> None:
        self.phi.diagonal[:] = self._softness
        self.phi.hold(self._held)
        self.phi.factor()

    def direction(self, r: np.ndarray, y: np.ndarray) -> None:
        n = self.phi.n
        self.phi.system.solve(r[:n], y[:n], PRECISE)
        y[self._held], y[self.phi.pairs.fixed], y[n:] = 0, 0, 0

    def search(self, y: np.ndarray) -> float:
        """A full step, cut off at the bounds. The driver drops it if it does not pay."""
        phi = self.phi
        self._landing = np.clip(phi.v - y[: phi.n], phi.kkt.lower, phi.kkt.upper)
        return 1.0
