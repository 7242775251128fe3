"""Proof that there is no solution, from the direction in which the iterates run off.

At a solution, d'G(v) >= 0 for every direction d along which the bounds never stop v. So there is none
if d'G < 0 throughout the box. For G = A v + q that is Farkas's lemma, and needs one product Aᵀd.
A nonlinear G must pass the same test for its linearisation, and then far out along d.
"""

from __future__ import annotations

import numpy as np

from ..._core.petsc import logged
from ..._core.result import Status
from ..equations.phi import Phi
from ..failure import Halt
from ..reductions import largest, reduce, total

_CUTS = (1e-2, 1e-5)  # the shares of the largest component below which one counts as noise
_EXACT = 1e-8  # Aᵀd counts as 0 below this share of its terms
_HORIZON = 1e3  # and if it cannot matter within so many times the iterate and its step
_MARGIN = 1e-8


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
def rule_out(phi: Phi, direction: np.ndarray, run_off: bool = False) -> None:
    """Raise :class:`NoSolution` if part of ``direction`` proves that there is none."""
    kkt, jacobian = phi.kkt, phi.jacobian
    if jacobian is None or jacobian.operator is not None:
        return
    entries = jacobian.entries
    free = np.where(direction > 0, kkt.upper == np.inf, kkt.lower == -np.inf)
    # A free variable that is absent from its own row is a multiplier in all but name, as a price is.
    multiplier = ~phi.bounded & (entries.diagonal() == 0) & (entries.row_maxima(phi.scale.unit) > 0)
    multiplier[kkt.n :] = True
    horizon = _HORIZON * (np.abs(phi.v) + np.abs(direction))
    for status, part in (
        (Status.INFEASIBLE, multiplier),
        (Status.DIVERGING, ~multiplier),
        (Status.DIVERGING, True),
    ):
        scaled = np.where(free & part, direction / phi.scale.unit, 0)
        scaled /= largest(phi.comm, scaled) or 1.0
        for cut in _CUTS:
            blame = np.where(np.abs(scaled) > cut, np.abs(scaled), 0)
            ray = np.sign(scaled) * blame * phi.scale.unit
            downhill = total(phi.comm, ray @ phi.g) < 0  # the proof's cheapest part, which most rays fail
            if (downhill and _proves(phi, ray, horizon)) or (
                run_off and not kkt.affine and _recedes(phi, ray)
            ):
                raise NoSolution(status, ray, blame)


def _proves(phi: Phi, ray: np.ndarray, horizon: np.ndarray) -> bool:
    assert phi.jacobian is not None
    kkt, entries, v = phi.kkt, phi.jacobian.entries, phi.v
    slope, terms = entries.multiply_transpose(ray), entries.multiply_transpose(np.abs(ray), absolute=True)
    end = np.where(slope > 0, kkt.upper, kkt.lower)
    level = np.abs(slope) <= _EXACT * terms
    origin = np.clip(0, kkt.lower, kkt.upper)
    gain = np.where(
        level, np.minimum(np.abs(slope) * horizon, np.nan_to_num(slope * (end - v))), slope * (end - v)
    )
    size = terms @ np.abs(v) * 1e-6 + np.abs(slope) @ np.abs(np.where(level, origin, end))
    highest, size = reduce(
        phi.comm, [ray @ phi.g + gain.sum(), size + np.abs(ray) @ phi.scale.row_unit * 1e-2]
    )
    if not highest < -_MARGIN * size:
        return False
    return kkt.affine or _stays_negative(phi, ray)


def _recedes(phi: Phi, ray: np.ndarray) -> bool:
    """For a monotone G, no solution lies within t (-d'G) / |G| of v, with G taken at v + t d."""
    g, unit, last = np.empty(phi.n), phi.scale.unit, -np.inf
    for distance in 10.0 ** np.arange(0, 31, 3):
        phi.kkt.evaluate(phi.v + distance * ray, g)
        pull, size = total(phi.comm, ray @ g), largest(phi.comm, unit * g)
        if not last * (1 + 1e-9) <= pull < -1e-6 * size:
            return False
        last = pull
    return True


def _stays_negative(phi: Phi, ray: np.ndarray) -> bool:
    g = np.empty(phi.n)
    travelled = phi.pairs.sizes(phi.v, phi.scale.unit)[1]  # the iterate may have overshot the solution
    for distance in [*10.0 ** np.arange(0, 10), 10 * travelled]:
        phi.kkt.evaluate(phi.v + distance * ray, g)
        if not total(phi.comm, ray[ray != 0] @ g[ray != 0]) < 0:
            return False
    return True
