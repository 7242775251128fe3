"""A Newton step towards the path that stays strictly inside the bounds.

There φ(s, z; μ) = 0 says s z = μ, so this follows the paper's path. One factorisation gives the tangent
towards μ = 0, from whose reach the driver sets the next μ (Mehrotra, 1992), the Newton step for that μ
with its second-order term, and corrections for pairs that would stray from the path (Gondzio, 1996).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.petsc import logged
from .. import thresholds
from ..equations.pairs import Measures, Reach
from ..equations.phi import PRECISE, Phi
from .newton import Newton, armijo, backtracking


class Proximal(NamedTuple):
    """The term ``weight`` (v - ``centre``), to be added to G."""

    weight: np.ndarray
    centre: np.ndarray


class Step(NamedTuple):
    """A ``length`` of 0 is no step. It is ``blocked`` if the bounds, not Armijo's rule, have set its length."""

    length: float
    blocked: bool
    before: Measures
    after: Measures
    size: float  # the root mean square of the Newton step in v, in units
    largest: float  # and its largest item


class Interior:
    """Steps from ``phi``'s iterate, at which G must be known. Make a new one if anything else moves it."""

    def __init__(
        self, phi: Phi, newton: Newton, proximal: Proximal | None = None, correctors: int = 0
    ) -> None:
        self.phi, self._newton, self._pairs, self._proximal = phi, newton, phi.pairs, proximal
        self._correctors = correctors or thresholds.CORRECTORS
        self._unsmoothed, self._tangent = np.empty(phi.pairs.size), np.zeros(phi.pairs.size)
        self.measures = self._measure(phi.w)
        self._last_merit = self.measures.merit

    @logged("VIPStep")
    def predict(self, epsilon: float) -> Reach:
        """Factor Φ' with this ε on its diagonal, and find how far the tangent towards μ = 0 reaches."""
        phi, self._epsilon = self.phi, epsilon
        phi.differentiate()
        self._pairs.linearise(phi.w, phi.scale, epsilon, phi.ratio, phi.inverse, phi.diagonal)
        if self._proximal is not None:
            phi.diagonal += self._proximal.weight
        phi.factor()
        if not self._pairs.global_count:
            return Reach(np.inf, 0.0, 0.0)
        return phi.solve(self._unsmoothed, self._tangent, thresholds.ROUGH, check=False)

    @logged("VIPStep")
    def correct(self, mu: float, tangent: Reach) -> Step:
        """Take the step for ``mu``, after ``predict``."""
        self._mu, reach = mu, min(1.0, tangent.boundary)
        self._second_order = min(1.0, 10 * reach)  # the term misleads far beyond the tangent's reach
        if reach > 0.6 and self.measures.natural < 3e-3:
            self._second_order = thresholds.BEND
        self._aimed, self._step = False, Step(0.0, False, self.measures, self.measures, 0.0, 0.0)
        if reach < thresholds.WANT:
            pa, n = self._pairs, self.phi.n
            rate = np.maximum(
                pa.sign * self._tangent[pa.variable] / pa.slack(self.phi.w), self._tangent[n:] / self.phi.z
            )
            pa.weight *= np.clip(rate * thresholds.WANT, 1, thresholds.CAP) ** thresholds.POW
            self.measures = self._measure(self.phi.w)
        self._newton.step(self)
        return self._step

    @property
    def heading(self) -> np.ndarray:
        """The last Newton step in v."""
        return self._tangent[: self.phi.n]

    def residual(self, out: np.ndarray) -> None:
        if self._aimed:  # a SNES monitor asks again after the step
            out[:] = self._unsmoothed
        else:
            self._pairs.aim(self._unsmoothed, self._tangent, self._second_order, self._mu, out)
            if thresholds.TETHER:
                out[: self.phi.n] += (
                    self._mu
                    * thresholds.TETHER
                    * self._pairs.collect(self._pairs.sign)
                    * self.phi.scale.row_unit
                )
        self._aimed = True

    def linearise(self) -> None:
        """``predict`` has done it."""

    def direction(self, r: np.ndarray, y: np.ndarray) -> None:
        """The Newton step, and then corrections that recentre the pairs which block it, while they help."""
        phi, outliers, correction = self.phi, self._unsmoothed, self._tangent
        reach, band = phi.solve(r, y, PRECISE), (self._mu / thresholds.BAND, self._mu * thresholds.BAND)
        for _ in range(self._correctors):
            if (reached := reach.boundary) >= (
                thresholds.LONG_ENOUGH if self._correctors == thresholds.CORRECTORS else 1
            ):
                break
            wanted = min(1.0, 1.5 * reached + 0.1)
            self._pairs.outliers(phi.w, y, wanted, band, outliers)
            phi.solve(outliers, correction, PRECISE, check=False)
            reach = self._pairs.amend(phi.w, y, 1.0, correction)
            if reach.boundary < reached:
                reach = self._pairs.amend(phi.w, y, -1.0, correction)
            if reach.boundary <= reached + 0.1 * (wanted - reached):
                break
        self._reach = reach

    def search(self, y: np.ndarray) -> float:
        """Armijo's rule, on the imbalance or on its sum with the gap. An imbalance near the gap is free."""
        phi, before, longest = self.phi, self.measures, self._longest()
        size, largest = self._pairs.sizes(y[: phi.n], phi.scale.unit)
        unavoidable = thresholds.NOISE + min(2 * self._epsilon * size, 1e-3)  # what rounding and ε leave
        reference = max(before.merit, self._last_merit)

        def accepts(t: float) -> bool:
            self._pairs.advance(phi.w, y, t, phi.trial)
            phi.evaluate(phi.trial)
            if not phi.kkt.affine and thresholds.ABSORB:
                self._pairs.absorb(phi.trial, self._g(phi.trial), thresholds.ABSORB, self._unsmoothed)
            self.measures = after = self._measure(phi.trial)
            if not phi.kkt.affine and after.merit > 10 * max(reference, self._mu):
                return False  # a G that levels off lets a wild step trade a little imbalance for a huge gap
            gap = min(before.gap, after.gap)
            allowed = max((1 - 1e-4 * t) * before.imbalance + t * gap, 10 * gap, unavoidable)
            return after.imbalance <= allowed or after.merit <= (1 - 0.1 * t) * reference

        def lengths() -> Iterator[float]:
            """Where G' all but vanishes, as at the root of x³, the step is too long by many orders."""
            yield from backtracking(longest, 0.5, max(1e-2 * longest, 1e-100))
            for length in backtracking(3e-3 * longest, 0.1, 1e-6 if phi.kkt.affine else 1e-60):
                if length < 1e-10 / max(largest, 1) and not self.measures.merit > 10 * reference:
                    return
                yield length

        if length := armijo(accepts, lengths()):
            phi.accept_trial()
        else:
            phi.evaluate(phi.w)
            self.measures = self._measure(phi.w)
        np.negative(y[: phi.n], out=self.heading)
        self._last_merit = before.merit
        self._step = Step(length, length == longest, before, self.measures, size, largest)
        return length

    def _longest(self) -> float:
        """Go closer to the bounds as the cuts of μ deepen, but not far past the least gap."""
        reach, gap = self._reach, self.measures.gap
        length = min(1.0, reach.boundary * (1 - np.clip(self._mu / gap if gap else 0, *thresholds.MARGINS)))
        if reach.curvature > 0 > reach.slope and thresholds.GAPCAP:
            length = min(length, max(-reach.slope / reach.curvature, 0.5 * length))
        return float(length)

    def _g(self, w: np.ndarray) -> np.ndarray:
        if self._proximal is None:
            return self.phi.g
        return self.phi.g + self._proximal.weight * (w[: self.phi.n] - self._proximal.centre)

    def _measure(self, w: np.ndarray) -> Measures:
        return self._pairs.residual(w, self._g(w), self.phi.scale, self._unsmoothed)
