"""Proof that there is no solution, from the direction in which the iterates run off.

At a solution, d'G(v) >= 0 for every direction d along which the bounds never stop v. So there is none
if d'G < 0 throughout the box. For G = A v + q that is Farkas's lemma, and needs one product Aᵀd. If d
moves only multipliers, d'G is a sum of concave constraints, which its linearisation bounds from above.
Otherwise the rows that d weighs must prove to be affine, or be one rising function of one variable.
"""

from __future__ import annotations

import numpy as np

from ..._core.petsc import logged
from ..._core.result import Status
from .. import thresholds
from ..equations.phi import Phi, undefined_on_bounds
from ..failure import Halt
from ..reductions import anywhere, largest, reduce, total


class NoSolution(Halt):
    """``blame`` weighs the rows of G that contradict each other."""

    def __init__(self, status: Status, ray: np.ndarray, blame: np.ndarray) -> None:
        reasons = {
            Status.INFEASIBLE: "no point within the bounds satisfies these conditions together:",
            Status.DIVERGING: "there is no solution, because these variables run off without limit:",
        }
        super().__init__(status, reasons[status])
        self.ray, self.blame = ray, blame


@logged("VIPDiagnose")
def rule_out(phi: Phi, direction: np.ndarray) -> None:
    """Raise :class:`NoSolution` if part of ``direction`` proves that there is none."""
    kkt, jacobian, unit = phi.kkt, phi.differentiate(), phi.scale.unit
    if jacobian.operator is not None:
        return
    # Without constraints, a free variable that is absent from its own row may be a multiplier, as a price is.
    dual = np.arange(phi.n) >= kkt.n if kkt.constrained else ~phi.bounded & (jacobian.entries.diagonal() == 0)
    horizon = thresholds.HORIZON * (np.abs(phi.v) + np.abs(direction))
    for part, course in ((dual, direction), (dual, phi.v), (~dual, direction), (True, direction)):
        empty_set = kkt.constrained and part is dual
        free = np.where(course > 0, kkt.upper == np.inf, kkt.lower == -np.inf)
        scaled = np.where(free & part, course / unit, 0)
        scaled /= largest(phi.comm, scaled) or 1.0
        for cut in thresholds.CUTS:
            blame = np.where(np.abs(scaled) > cut, np.abs(scaled), 0)
            ray = np.sign(scaled) * blame * unit
            if not total(phi.comm, ray @ phi.g) < 0:  # the proof's cheapest part, which most rays fail
                continue
            if _farkas(phi, ray, horizon) and (kkt.affine or empty_set or _affine_along(phi, ray)):
                raise NoSolution(Status.INFEASIBLE if empty_set else Status.DIVERGING, ray, blame)
            if not kkt.affine and not empty_set and _never_zero(phi, ray):
                raise NoSolution(Status.DIVERGING, ray, blame)


def suspicion(phi: Phi) -> str:
    """What an iterate that has run off suggests, as the end of a message."""
    far = np.abs(phi.v) > thresholds.RUNAWAY**2 * phi.scale.unit
    if anywhere(phi.comm, far[phi.kkt.n :].any()):
        return "; the multipliers grow without limit, so perhaps no point meets the constraints"
    if anywhere(phi.comm, far.any()):
        return "; some variables grow without limit, so perhaps there is no solution"
    return ""


def _farkas(phi: Phi, ray: np.ndarray, horizon: np.ndarray) -> bool:
    """Whether the linearisation of d'G is negative throughout the box."""
    kkt, entries, v = phi.kkt, phi.differentiate().entries, phi.v
    slope, terms = entries.multiply_transpose(ray), entries.multiply_transpose(np.abs(ray), absolute=True)
    end = np.where(slope > 0, kkt.upper, kkt.lower)
    level = np.abs(slope) <= thresholds.EXACT * terms
    rise = np.where(slope == 0, 0, slope * (end - v))
    gain = np.where(level, np.minimum(np.abs(slope) * horizon, rise), rise)
    size = terms @ np.abs(v) * thresholds.ROUNDING + np.abs(slope) @ np.abs(np.where(level, 0, end))
    highest, size = reduce(
        phi.comm, [ray @ phi.g + gain.sum(), size + np.abs(ray) @ phi.scale.row_unit * 1e-2]
    )
    return highest < -thresholds.MARGIN * size


def _weighed(phi: Phi, ray: np.ndarray, v: np.ndarray) -> float:
    """d'G at ``v``."""
    with undefined_on_bounds(g := np.empty(phi.n)):
        phi.kkt.evaluate(v, g)
    return total(phi.comm, ray[ray != 0] @ g[ray != 0])


def _affine_along(phi: Phi, ray: np.ndarray) -> bool:
    """Whether d'G equals its linearisation at points of the box on every scale, along d and across it."""
    kkt, entries, v, unit = phi.kkt, phi.differentiate().entries, phi.v, phi.scale.unit
    slope, terms = entries.multiply_transpose(ray), entries.multiply_transpose(np.abs(ray), absolute=True)
    value, random = total(phi.comm, ray @ phi.g), np.random.default_rng(phi.comm.rank)
    origin = np.clip(0, kkt.lower, kkt.upper)
    for distance in np.geomspace(1e-2, 1e12, 29):
        for point in (origin + distance * ray, origin + distance * unit * random.normal(size=phi.n)):
            point = np.clip(point, kkt.lower, kkt.upper)
            change, size = reduce(phi.comm, [slope @ (point - v), terms @ (np.abs(point) + np.abs(v))])
            misfit = _weighed(phi, ray, point) - value - change
            if not abs(misfit) <= thresholds.EXACT * abs(value) + thresholds.DUST * size:
                return False
    return True


def _never_zero(phi: Phi, ray: np.ndarray) -> bool:
    """Whether d weighs one row, which reads only its own variable, and rises but is always negative."""
    kkt, entries, moved = phi.kkt, phi.differentiate().entries, ray != 0
    if total(phi.comm, np.count_nonzero(moved)) != 1:
        return False
    if anywhere(phi.comm, (moved[entries.row] & (entries.row != entries.column)).any()):
        return False
    sizes, last = np.geomspace(1e-12, 1e150, 325), -np.inf
    for distance in np.r_[-sizes[::-1], 0, sizes]:
        value = _weighed(phi, ray, np.where(moved, np.clip(distance * ray, kkt.lower, kkt.upper), phi.v))
        if not last * (1 + thresholds.DUST) <= value < 0:
            return False
        last = value
    return True
