"""Points strictly inside the bounds, from which to follow the path. Distances are in units."""

from __future__ import annotations

import numpy as np

from ..._core.petsc import logged
from .. import thresholds
from ..equations.phi import Phi, undefined_on_bounds
from ..failure import Halt
from ..linear.jacobian import Jacobian
from ..reductions import anywhere, largest, norm, reduce
from ..scale import Scale
from .accuracy import require_defined


def enter(phi: Phi, v: np.ndarray) -> None:
    """Make the iterate ``v``, or a point just inside the bounds if G or G' is not defined on them."""
    phi.v[:] = v
    with undefined_on_bounds(phi.g):
        if _defined(phi):
            phi.differentiate()
            return
    outside = (v <= phi.kkt.lower) | (v >= phi.kkt.upper)
    for distance in thresholds.ENTRIES:
        phi.v[:] = v
        _push_inside(phi, distance * outside * phi.scale.unit, distance)
        if _defined(phi):
            return
    require_defined(phi, "at the start")


@logged("VIPStart")
def cold_start(phi: Phi) -> None:
    """Start from the linearised problem's solution with s + z = 0 in place of complementarity.

    That point is pushed inside by its own typical slack. If G there is far from its linearisation, the
    start stays near the iterate instead.
    """
    kkt, unit = phi.kkt, phi.scale.unit
    entered, g, jacobian = phi.v.copy(), phi.g.copy(), phi.differentiate()
    anchor = np.clip(0, kkt.lower, kkt.upper)
    bounded = np.minimum(anchor - kkt.lower, kkt.upper - anchor) < thresholds.FAR * unit
    np.multiply(phi.scale.stiffness, bounded + thresholds.FREE_SHIFT, out=phi.diagonal)
    force = g + bounded * phi.diagonal * (entered - anchor)
    try:
        phi.factor()
        phi.system.solve(force, phi.v, thresholds.ROUGH, check=False)
    except Halt:  # the steps have their own remedies for a singular matrix
        phi.v[:] = 0
    np.subtract(entered, phi.v, out=phi.v)

    on_bound = (anchor == kkt.lower) | (anchor == kkt.upper)
    slack = (phi.v - anchor) * on_bound / unit
    squares, count = reduce(phi.comm, [slack @ slack, np.count_nonzero(on_bound)])
    distance = thresholds.PUSH * max((squares / max(count, 1)) ** 0.5, thresholds.LEAST_PUSH)
    _press(phi, g)
    if not _pushed_as_foreseen(phi, distance, jacobian, entered, g):
        nearby_start(phi)


@logged("VIPStart")
def widen(phi: Phi, step: float) -> bool:
    """Push the iterate far enough inside for such a step, unless G there is far from its linearisation."""
    distance = thresholds.WIDENING * step
    return _pushed_as_foreseen(phi, distance, phi.differentiate(), phi.v.copy(), phi.g.copy())


def nearby_start(phi: Phi) -> None:
    """Start near the iterate. First the units shrink until G stays near its linearisation within them."""
    kkt, (unit, row_unit) = phi.kkt, phi.scale
    entered, g, jacobian = phi.v.copy(), phi.g.copy(), phi.differentiate()
    above, below = kkt.upper - entered, entered - kkt.lower
    probe = np.minimum(thresholds.LEAST_PUSH * unit, thresholds.BOX_SHARE * np.maximum(above, below))
    probe[above < below] *= -1
    shrinkage = np.ones(phi.n)
    for attempt in range(thresholds.SHRINKINGS):
        phi.v[:] = entered + shrinkage * probe
        surprise = _surprise(phi, jacobian, entered, g)
        if norm(phi.comm, surprise) <= 1:
            break
        # A row is mostly surprised by its own variable, so the others keep their units at first.
        least = thresholds.BLAME * largest(phi.comm, surprise) if attempt % 10 < 8 else 0.0
        shrinkage[surprise >= least] /= 10
    phi.scale = Scale(shrinkage * unit, row_unit)
    phi.pairs.weight *= shrinkage[phi.pairs.variable]
    margin = _margins(phi)
    margin[: kkt.n] *= thresholds.LEAST_PUSH
    phi.v[:] = entered
    _push_inside(phi, margin, thresholds.LEAST_PUSH)
    phi.evaluate(phi.w)
    require_defined(phi, "at the start")
    _centre(phi, 1.0)


def warm_start(phi: Phi) -> bool:
    """Move each pair onto φ(s, z; μ) = 0, for a μ as large as the residual. False if that is too large."""
    pairs = phi.pairs
    phi.z[:] = pairs.sign * (phi.g / pairs.collect(np.ones(pairs.count)))[pairs.variable]
    natural = pairs.natural_residual(phi.v, phi.g, phi.scale)
    mu = max(thresholds.WARM_RADIUS**2 * natural, thresholds.LEAST_WARM_MU)
    if not mu < 1:
        return False
    entered, g, jacobian = phi.v.copy(), phi.g.copy(), phi.differentiate()
    own_slopes = np.maximum(jacobian.entries.diagonal(), 0)
    pairs.smooth(phi.w, own_slopes + thresholds.LEAST_SLOPE * phi.scale.stiffness, mu, phi.trial)
    return _foreseen(phi, jacobian, entered, g, thresholds.WARM_SURPRISE)


def lift(phi: Phi, mu: float) -> None:
    """Raise the pairs that lie below the path at ``mu``."""
    pairs, product = phi.pairs, mu * phi.pairs.weight
    if anywhere(phi.comm, (pairs.slack(phi.w) * phi.z < product).any()):
        wanted = np.minimum(product / phi.z, mu**0.5 * phi.scale.unit[pairs.variable])
        margin = np.zeros(phi.n)
        np.maximum.at(margin, pairs.variable, wanted)
        _push_inside(phi, margin, thresholds.BOX_SHARE)
        phi.evaluate(phi.w)
        np.maximum(phi.z, product / pairs.slack(phi.w), out=phi.z)


def _margins(phi: Phi) -> np.ndarray:
    """The slacks that are on the path at μ = 1 if the multipliers are of their rows' size."""
    margins = np.zeros(phi.n)
    margins[phi.pairs.variable] = phi.pairs.weight
    return np.minimum(margins / phi.scale.row_unit, phi.scale.unit)


def _press(phi: Phi, g: np.ndarray) -> None:
    """Put on its bound each variable that a prohibitive cost presses against it."""
    pressed = np.flatnonzero(phi.bounded & (_margins(phi) < 0.5 * phi.scale.unit) & (g != 0))
    phi.v[pressed] = np.nan_to_num(
        np.where(g[pressed] > 0, phi.kkt.lower[pressed], phi.kkt.upper[pressed]), posinf=0, neginf=0
    )


def _push_inside(phi: Phi, margin: np.ndarray, share: float) -> None:
    """Keep each slack above its ``margin``, or above a ``share`` of its box if that is less."""
    kkt, pairs, v = phi.kkt, phi.pairs, phi.v
    margin = np.minimum(margin, share * (kkt.upper - kkt.lower))
    np.minimum(np.maximum(v, kkt.lower + margin, out=v), kkt.upper - margin, out=v)
    v[pairs.fixed] = kkt.lower[pairs.fixed]
    stuck = np.flatnonzero(pairs.slack(v) <= 0)  # the margin was lost in rounding
    v[pairs.variable[stuck]] = np.nextafter(pairs.bound[stuck], pairs.sign[stuck] * np.inf)


def _defined(phi: Phi) -> bool:
    phi.evaluate(phi.w)
    return not anywhere(phi.comm, not np.isfinite(phi.g).all())


def _pushed_as_foreseen(phi: Phi, distance: float, jacobian: Jacobian, v: np.ndarray, g: np.ndarray) -> bool:
    """Push the iterate inside and centre it. If G there is far from its linearisation at ``v``, go back."""
    _push_inside(phi, distance * _margins(phi), thresholds.BOX_SHARE)
    if foreseen := _foreseen(phi, jacobian, v, g, thresholds.SURPRISE):
        _centre(phi, distance)
    else:
        phi.v[:] = v
        phi.evaluate(phi.w)
    return foreseen


def _foreseen(phi: Phi, jacobian: Jacobian, v: np.ndarray, g: np.ndarray, most: float) -> bool:
    return _defined(phi) if phi.kkt.affine else norm(phi.comm, _surprise(phi, jacobian, v, g)) <= most


def _surprise(phi: Phi, jacobian: Jacobian, v: np.ndarray, g: np.ndarray) -> np.ndarray:
    """How far each row at the iterate is from its linearisation at ``v``, relative to G's size there."""
    if not _defined(phi):
        return np.where(np.isfinite(phi.g), 0, np.inf)
    row_unit, change = phi.scale.row_unit, jacobian.multiply(phi.v - v)
    size = max(norm(phi.comm, g / row_unit), thresholds.VANISHING * phi.pairs.global_n**0.5)
    return np.abs(phi.g - g - change) / (size * row_unit)


def _centre(phi: Phi, distance: float) -> None:
    """Give each slack a multiplier near G, within a band around the path."""
    pairs = phi.pairs
    force = max(pairs.sizes(phi.g, phi.scale.row_unit)[0], thresholds.LEAST_PUSH)
    least = thresholds.START_MU * distance * force * pairs.weight / pairs.slack(phi.w)
    np.clip(pairs.sign * phi.g[pairs.variable], least, thresholds.BAND * least, out=phi.z)
