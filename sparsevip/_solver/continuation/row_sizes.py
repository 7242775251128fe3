"""The sizes that make the error relative. Each row's is that of its own terms (Oettli and Prager, 1964):

    terms_i = |q_i| + sum_j |A_ij| |v_j|,        where A is G' at v, and q = G - A v.

So an error of 1e-8 says that v is an exact solution if each datum changes by that share of itself. Two
things would defeat this. Iterates that run off make any constant look small, so v_j counts as at most
``SPREAD`` units, short of rounding. And terms that all vanish leave nothing to divide by, hence a floor.
"""

from __future__ import annotations

import numpy as np

from .. import thresholds
from ..equations.phi import Phi
from ..reductions import largest, reduce


def row_sizes(phi: Phi, v: np.ndarray, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sizes at ``v``, where G is ``g``, and the smaller ones of the strict error.

    Where large terms cancel, as on a fine mesh, a small error in the data is a large one in v. So the
    strict sizes fall towards the sums that remain.
    """
    (unit, row_unit), jacobian = phi.scale, phi.jacobian
    if jacobian is None:
        return row_unit, row_unit
    linear, magnitude = jacobian.multiply(v), np.abs(v)
    constant = np.abs(np.nan_to_num(g, nan=0, posinf=0, neginf=0) - linear)
    if jacobian.has_entries:
        magnitudes = magnitude, np.minimum(magnitude, thresholds.SPREAD * unit), unit
        terms, capped, typical = (jacobian.entries.multiply(each, absolute=True) for each in magnitudes)
        typical = np.minimum(typical, row_unit)
    else:
        terms, capped, typical = (
            np.abs(linear) + row_unit / thresholds.SPREAD,
            np.abs(linear) + row_unit / thresholds.SPREAD,
            row_unit,
        )
    homogeneous = constant <= thresholds.DUST * np.maximum(terms, typical)
    floor = thresholds.VANISHING * homogeneous * typical
    rounding = np.minimum(thresholds.ROUNDING * terms, row_unit / thresholds.CANCELLATION)
    sizes = np.maximum(constant + capped, rounding)
    sums = constant + largest(phi.comm, linear / row_unit) * row_unit
    strict = np.maximum(np.clip(sums, thresholds.CANCELLATION * sizes, sizes), np.maximum(rounding, floor))
    return np.maximum(sizes, np.maximum(floor, thresholds.ROUNDING * typical)), strict


def duality_gap(phi: Phi, v: np.ndarray, g: np.ndarray, sizes: np.ndarray) -> float:
    """What the constraints' violations are worth at their multipliers, relative to the terms of x'F."""
    assert phi.jacobian is not None
    kkt, n, violation = phi.kkt, phi.kkt.n, np.abs(phi.pairs.violation(v, g))
    x, y, linear = v[:n], np.abs(v[n:]), phi.jacobian.multiply(v)[:n]
    values = x @ (linear + kkt.forces(v)), x @ (g[:n] - linear)
    gap, size, *terms = reduce(kkt.comm, [y @ violation[n:], y @ sizes[n:], *values])
    return gap and gap / max(sum(map(abs, terms)), thresholds.GAP_CANCELLATION * size)
