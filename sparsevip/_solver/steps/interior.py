"""A Newton step towards the path that stays strictly inside the bounds.

There φ(s, z; μ) = 0 says s z = μ, so this follows the paper's path. One factorisation gives the tangent
towards μ = 0, from whose reach the driver sets the next μ (Mehrotra, 1992), the Newton step for that μ
with its second-order term, and corrections for pairs that would stray from the path (Gondzio, 1996).

The step may go past the first bound in its way. The pairs that would cross theirs stop short, which adds
to the imbalance, and Armijo's rule decides whether that is worth it. So the few pairs that are changing
sides in one market or good do not hold back all the others.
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
    """A ``length`` of 0 is no step. Up to the length ``room``, all pairs stay clear of their bounds."""

    length: float
    room: float
    before: Measures
    after: Measures
    size: float  # the root mean square of the Newton step in v, in units
    largest: float  # and its largest item


class Interior:
    """Steps from ``phi``'s iterate, at which G must be known. Make a new one if anything else moves it."""

    def __init__(self, phi: Phi, newton: Newton, proximal: Proximal | None = None) -> None:
        self.phi, self._newton, self._pairs, self._proximal = phi, newton, phi.pairs, proximal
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
        reach, residual = thresholds.BEND_FROM
        near_end = tangent.boundary > reach and self.measures.natural < residual
        self._second_order = thresholds.BEND if near_end else 1.0
        self._mu, self._aimed, self._step = mu, False, Step(0.0, 0.0, self.measures, self.measures, 0.0, 0.0)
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
        self._aimed = True

    def linearise(self) -> None:
        """``predict`` has done it."""

    def direction(self, r: np.ndarray, y: np.ndarray) -> None:
        """The Newton step, and then corrections that recentre the pairs which block it, while they help."""
        phi, outliers, correction = self.phi, self._unsmoothed, self._tangent
        reach, band = phi.solve(r, y, PRECISE), (self._mu / thresholds.BAND, self._mu * thresholds.BAND)
        for _ in range(thresholds.CORRECTORS):
            if (reached := reach.boundary) >= thresholds.LONG_ENOUGH:
                break
            wanted = min(1.0, 1.5 * reached + 0.1)  # Gondzio's figures, like the tenth below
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
        phi, before = self.phi, self.measures
        margin = float(np.clip(self._mu / before.gap if before.gap else 0, *thresholds.MARGINS))
        room = min(1.0, self._reach.boundary * (1 - margin))
        size, largest = self._pairs.sizes(y[: phi.n], phi.scale.unit)
        unavoidable = thresholds.NOISE + min(2 * self._epsilon * size, thresholds.EPSILONS[1])
        reference = max(before.merit, self._last_merit)

        def accepts(t: float) -> bool:
            self._pairs.advance(phi.w, y, t, margin if t > room else 0.0, before.gap, phi.trial)
            phi.evaluate(phi.trial)
            if not phi.kkt.affine and t <= room:
                self._pairs.absorb(phi.trial, self._g(phi.trial), thresholds.ABSORB, self._unsmoothed)
            self.measures = after = self._measure(phi.trial)
            gap = min(before.gap, after.gap)
            free = thresholds.FREE_IMBALANCE * gap
            if t > room:
                widest = thresholds.GAP_RISE * max(before.gap, self._mu)
                return after.imbalance <= max(before.imbalance, free) and after.gap < widest
            if not phi.kkt.affine and after.merit > thresholds.WILD * max(reference, self._mu):
                return False  # a G that levels off lets a wild step trade a little imbalance for a huge gap
            allowed = max((1 - thresholds.ARMIJO * t) * before.imbalance + t * gap, free, unavoidable)
            return after.imbalance <= allowed or after.merit <= (1 - thresholds.MERIT_ARMIJO * t) * reference

        def lengths() -> Iterator[float]:
            """Finely near the full step and near the first bound, and by tenths elsewhere."""
            yield from backtracking(1.0, 0.6, max(1.2 * room, 0.1))
            yield from backtracking(0.03, 0.1, max(3 * room, 1e-30))
            yield from backtracking(room, 0.5, max(1e-2 * room, 1e-100))
            # Where G' all but vanishes, as at the root of x³, the step is too long by many orders.
            for length in backtracking(3e-3 * room, 0.1, thresholds.LEAST_LENGTHS[not phi.kkt.affine]):
                wild = self.measures.merit > thresholds.WILD * reference
                if length * max(largest, 1) < thresholds.LEAST_MOVE and not wild:
                    return
                yield length

        if length := armijo(accepts, lengths()):
            phi.accept_trial()
        else:
            phi.evaluate(phi.w)
            self.measures = self._measure(phi.w)
        np.negative(y[: phi.n], out=self.heading)
        self._last_merit = before.merit
        self._step = Step(length, room, before, self.measures, size, largest)
        return length

    def _g(self, w: np.ndarray) -> np.ndarray:
        phi, pull = self.phi, self._proximal
        return phi.g if pull is None else phi.g + pull.weight * (w[: phi.n] - pull.centre)

    def _measure(self, w: np.ndarray) -> Measures:
        return self._pairs.residual(w, self._g(w), self.phi.scale, self._unsmoothed)
