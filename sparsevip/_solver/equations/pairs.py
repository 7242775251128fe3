"""The complementary pairs of a box-constrained problem.

Each finite bound of a variable v[i] makes a pair: the slack s = sign * (v[i] - bound), with sign 1
at a lower bound and -1 at an upper one, and a multiplier z. An iterate is w = [v | z]. A variable
whose bounds coincide is fixed, and has no pair.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..._core.native import Library
from ..reductions import reduce
from ..scale import Scale

bind = Library("sparsevip._solver.equations._kernels").function
_PAIRS = "nnnID"
_residual = bind("pairs_residual", _PAIRS + "DDDx nL DD")
_linearise = bind("pairs_linearise", _PAIRS + "DDx DDD")
_condense = bind("pairs_condense", _PAIRS + "DDD")
_expand = bind("pairs_expand", _PAIRS + "DDDDDD")
_amend = bind("pairs_amend", _PAIRS + "DxDDD")
_aim = bind("pairs_aim", _PAIRS + "DxxD")
_outliers = bind("pairs_outliers", _PAIRS + "DDxxxD")
_advance = bind("pairs_advance", _PAIRS + "DDxD")
_absorb = bind("pairs_absorb", _PAIRS + "DxDD")
_smooth = bind("pairs_smooth", _PAIRS + "DDDxDD")
_size = bind("pairs_size", "nDDD")
_violation = bind("pairs_violation", "nDDDDD")
_snap = bind("pairs_snap", _PAIRS + "DDxD")


class Measures(NamedTuple):
    """How far an interior point is from a solution."""

    gap: float  # the mean of s z
    imbalance: float  # the root mean square of the scaled G - z
    natural: float  # the largest scaled |G - z| or min(s, z)


class Reach(NamedTuple):
    """The pairs along a step: where the first one leaves the interior, and how the gap changes."""

    boundary: float
    slope: float
    curvature: float

    def gap_change(self, length: float) -> float:
        return length * (self.slope + length * self.curvature)


class Pairs:
    """This rank's pairs, and the passes over them that a Newton step needs."""

    def __init__(self, comm: MPI.Intracomm, lower: np.ndarray, upper: np.ndarray) -> None:
        self.comm, self._box = comm, (lower, upper)
        # A box a few roundings wide has no interior point to work from.
        capped = np.flatnonzero(upper < np.inf)
        self.fixed = capped[upper[capped] - lower[capped] <= 1e-14 * np.abs(upper[capped])]
        sides = lower > -np.inf, upper < np.inf
        for side in sides:
            side[self.fixed] = False
        below, above = (np.flatnonzero(side) for side in sides)
        self.variable = np.concatenate([below, above], dtype=np.int32, casting="same_kind")
        self.sign = np.repeat(np.array([1, -1], np.int8), [len(below), len(above)])
        self.bound = np.concatenate([lower[below], upper[above]])
        self.n, self.count = len(lower), len(self.variable)
        self.size = self.n + self.count
        self.global_n, self.global_count = (int(sum_) for sum_ in reduce(comm, [self.n, self.count]))
        self._layout = self.n, self.count, len(below), self.variable, self.bound

    def slack(self, w: np.ndarray) -> np.ndarray:
        return self.sign * (w[self.variable] - self.bound)

    def collect(self, values: np.ndarray) -> np.ndarray:
        """The sum, for each variable, of a value for each of its pairs."""
        return np.bincount(self.variable, values, self.n).astype(float, copy=False)

    def residual(self, w: np.ndarray, g: np.ndarray, scale: Scale, out: np.ndarray) -> Measures:
        """Put [g - z | s z] into ``out``, and measure it."""
        local = np.empty(3)
        _residual(*self._layout, w, g, *scale, len(self.fixed), self.fixed, out, local)
        gap, squares, natural = reduce(self.comm, local[:2].tolist(), local[2:].tolist())
        return Measures(gap / max(self.global_count, 1), (squares / self.global_n) ** 0.5, natural)

    def linearise(self, w: np.ndarray, scale: Scale, epsilon: float, *out: np.ndarray) -> None:
        """Fill z / s, 1 / s, and the diagonal: ε times the stiffness, plus each variable's z / s."""
        _linearise(*self._layout, w, scale.unit, epsilon * scale.energy, *out)

    def condense(self, inverse: np.ndarray, r: np.ndarray, out: np.ndarray) -> None:
        """The right-hand side for v that eliminating z leaves of ``r``."""
        _condense(*self._layout, inverse, r, out)

    def expand(
        self, w: np.ndarray, ratio: np.ndarray, inverse: np.ndarray, r: np.ndarray, y: np.ndarray
    ) -> Reach:
        """Complete the step ``y`` from its part in v."""
        y[self.fixed], local = 0, np.empty(3)
        _expand(*self._layout, w, ratio, inverse, r, y, local)
        return self._reach(local)

    def amend(self, w: np.ndarray, y: np.ndarray, t: float, change: np.ndarray) -> Reach:
        """Add t * ``change`` to the step ``y``."""
        local = np.empty(3)
        _amend(*self._layout, w, t, change, y, local)
        return self._reach(local)

    def _reach(self, local: np.ndarray) -> Reach:
        slope, curvature, rate = reduce(self.comm, local[:2].tolist(), local[2:].tolist())
        count = max(self.global_count, 1)
        return Reach(1 / rate if rate > 0 else np.inf, slope / count, curvature / count)

    def aim(self, y: np.ndarray, weight: float, mu: float, phi: np.ndarray) -> None:
        """Add ``weight`` * ds * dz along ``y``, less ``mu``, to the pairs' rows of ``phi``."""
        _aim(*self._layout, y, weight, mu, phi)

    def outliers(
        self, w: np.ndarray, y: np.ndarray, t: float, band: tuple[float, float], out: np.ndarray
    ) -> None:
        """The right-hand side of a step that brings the products at w - t y into ``band``."""
        _outliers(*self._layout, w, y, t, *band, out)

    def advance(self, w: np.ndarray, y: np.ndarray, t: float, out: np.ndarray) -> None:
        """w - t y, kept off the bounds despite rounding."""
        _advance(*self._layout, w, y, t, out)

    def absorb(self, w: np.ndarray, g: np.ndarray, factor: float, work: np.ndarray) -> None:
        """Set z to match ``g`` wherever that changes it less than ``factor`` times."""
        _absorb(*self._layout, g, factor, w, work)

    def smooth(self, w: np.ndarray, slope: np.ndarray, mu: float, work: np.ndarray) -> None:
        """Move ``w`` to the zero of φ(s, z; μ) with the same s - z / slope."""
        _smooth(*self._layout, *self._box, slope, mu, w, work)

    def sizes(self, v: np.ndarray, unit: np.ndarray) -> tuple[float, float]:
        """The root mean square and the largest magnitude of v / unit."""
        local = np.empty(2)
        _size(self.n, v, unit, local)
        squares, most = reduce(self.comm, [local[0]], [local[1]])
        return (squares / self.global_n) ** 0.5, most

    def violation(self, v: np.ndarray, g: np.ndarray) -> np.ndarray:
        """G at a point within the bounds, less the multipliers of those that it lies on."""
        rest = np.empty(self.n)
        _violation(self.n, v, *self._box, g, rest)
        return rest

    def snap(self, w: np.ndarray, scale: Scale) -> np.ndarray:
        """v, with each variable on the bound whose multiplier outweighs its slack."""
        v = np.empty(self.n)
        _snap(*self._layout, w, *scale, v)
        return v
