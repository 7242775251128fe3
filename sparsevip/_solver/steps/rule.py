"""What the default method's step rules share: an iterate strictly inside the bounds, and its measures."""

from __future__ import annotations

import numpy as np

from ..equations.pairs import Measures
from ..equations.phi import Phi
from .newton import Newton

EPSILON = 1e-10
"""The ε that stays in the Jacobian to the end, in scaled terms. Factorisations break down without it."""


class InsideRule:
    """With a ``centre``, ε (v - centre) is added to G. Otherwise ε only regularises the Jacobian.

    ``mu`` is the last step's target. ``pace`` is the largest scaled item of its Newton step, and
    ``heading`` that step's part in v, if it may point along a ray. A rule that is ``spent`` has given up.
    """

    def __init__(self, phi: Phi, newton: Newton, epsilon: float = EPSILON) -> None:
        self.phi, self._newton, self._pairs = phi, newton, phi.pairs
        self._value, self._other = phi.value, np.empty(phi.pairs.size)
        self.heading: np.ndarray | None = None
        self.mu = self.pace = self.least_epsilon = 0.0
        self.spent = False
        self.perturb(epsilon)

    def perturb(self, epsilon: float, centre: np.ndarray | None = None) -> None:
        """Set ε, and measure the iterate, at which G must have been evaluated."""
        self.epsilon, self.centre = epsilon, centre
        self.measures = self._measure(self.phi.w)

    def step(self) -> float:
        """Choose μ, and take one step for it. Returns the step's length, or 0."""
        raise NotImplementedError

    def linearise(self) -> None:
        """``step`` has done it, to find the tangent of the path."""

    def _factor(self) -> None:
        phi = self.phi
        phi.differentiate()
        self._pairs.linearise(phi.w, phi.scale, self.epsilon, phi.ratio, phi.inverse, phi.diagonal)
        phi.factor()

    def _perturbed(self, w: np.ndarray) -> np.ndarray:
        phi = self.phi
        if self.centre is None:
            return phi.g
        return phi.g + self.epsilon * phi.scale.stiffness * (w[: phi.n] - self.centre)

    def _measure(self, w: np.ndarray) -> Measures:
        return self._pairs.residual(w, self._perturbed(w), self.phi.scale, self._value)

    def _conclude(self, y: np.ndarray, length: float) -> float:
        """Move to the trial point, or else go back to the iterate."""
        telling, n = self.pace > 10 or length < 0.1 or not self.phi.kkt.affine, self.phi.n
        self.heading = np.negative(y[:n], out=self._other[:n]) if telling else None
        if length:
            self.phi.accept_trial()
        else:
            self.phi.evaluate(self.phi.w)
            self.measures = self._measure(self.phi.w)
        return length
