"""The sizes that make the error relative, so that it does not depend on the user's units.

A row's size is that of its terms at the point, with G' in place of G's own coefficients:

    size_i = |G_i - (G' v)_i| + sum_j |G'_ij| m_j,      m_j = |v_j|, kept within 1000 times of its unit.

The limits on m keep terms that all vanish, and iterates that run off, from deciding it. Where large
terms cancel, the size is cut towards the largest total among the rows of F, or among the constraints.
"""

from __future__ import annotations

import numpy as np

from ..equations.phi import Phi
from ..reductions import reduce

_SPREAD = 1e3
_CANCELLATION = 1e-4  # the most that cancellation cuts a row's size by
_GAP_CANCELLATION = 1e-7
_ROUNDING = 1e-6  # the least share of its terms that a row's size keeps, however large v is
_NEGLIGIBLE = 1e-4  # the least size of a row, as a share of its first unit, or of the totals or 1
_RUN_OFF = 1e5  # times its size at the start


class Yardstick:
    """Made at the start, which tells how small a row must be to count as 0, as x³ must at its root."""

    def __init__(self, phi: Phi) -> None:
        self._phi, self._first_scale = phi, phi.scale
        self._first_size = phi.scale.unit
        if phi.kkt.constrained or phi.pairs.sizes(phi.v, phi.scale.unit)[1] > 10:
            self._first_size = np.maximum(phi.scale.unit, np.abs(phi.v))
            self._first_size[phi.kkt.n :] = np.inf  # multipliers may well be unbounded

    def has_run_off(self, v: np.ndarray) -> bool:
        return self._phi.pairs.sizes(v, self._first_size)[1] > _RUN_OFF

    def sizes(self, v: np.ndarray, g: np.ndarray) -> np.ndarray:
        """Of the rows at ``v``, where G is ``g``."""
        phi, unit, jacobian = self._phi, self._phi.scale.unit, self._phi.jacobian
        if jacobian is None:
            return np.ones(phi.n)
        linear = jacobian.multiply(v)
        constant = np.abs(np.nan_to_num(g, nan=0, posinf=0, neginf=0) - linear)
        totals = self._totals(v, linear, constant)
        if jacobian.has_entries:
            magnitudes = np.abs(v), np.clip(np.abs(v), unit / _SPREAD, unit * _SPREAD)
            actual, terms = (constant + jacobian.entries.multiply(m, absolute=True) for m in magnitudes)
        else:
            actual = constant + np.abs(linear)
            terms = actual + phi.scale.row_unit / _SPREAD
        sizes = np.clip(totals, _CANCELLATION * np.minimum(actual, terms), terms)
        sizes = np.maximum(sizes, np.minimum(_ROUNDING * actual, totals / _CANCELLATION))
        if self.has_run_off(v):
            return sizes
        return np.maximum(sizes, _NEGLIGIBLE * np.minimum(self._first_scale.row_unit, np.maximum(totals, 1)))

    def _totals(self, v: np.ndarray, linear: np.ndarray, constant: np.ndarray) -> np.ndarray:
        """For each row, the largest total in its block."""
        n, forces = self._phi.kkt.n, self._phi.kkt.forces(v)
        blocks = [linear[:n] + forces, constant[:n], forces], [linear[n:], v[:n]]
        maxima = [max(np.abs(each).max(initial=0) for each in block) for block in blocks]
        return np.repeat(reduce(self._phi.comm, maxima=maxima), [n, len(v) - n])

    def gap(self, v: np.ndarray, g: np.ndarray, violation: np.ndarray) -> float:
        """What the constraints' violations are worth at their multipliers, relative to the terms of x'F."""
        assert self._phi.jacobian is not None
        kkt, n = self._phi.kkt, self._phi.kkt.n
        x, y, linear = v[:n], np.abs(v[n:]), self._phi.jacobian.multiply(v)[:n]
        values = x @ (linear + kkt.forces(v)), x @ (g[:n] - linear)
        gap, size, *terms = reduce(kkt.comm, [y @ np.abs(violation[n:]), y @ self.sizes(v, g)[n:], *values])
        floor = _NEGLIGIBLE * min(self._first_scale.energy, 1)
        return gap / max(sum(map(abs, terms)), _GAP_CANCELLATION * size, floor)
