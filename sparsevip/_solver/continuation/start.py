"""Points strictly inside the bounds, from which to follow the path."""

from __future__ import annotations

import numpy as np

from ..._core.petsc import logged
from ..equations.phi import Phi
from ..failure import Halt
from ..linear.jacobian import Jacobian
from ..reductions import anywhere, largest, norm, reduce
from .accuracy import require_defined, undefined_on_bounds

_PROHIBITIVE = 1e3  # a scaled G


def enter(phi: Phi, v: np.ndarray) -> None:
    """Make the iterate ``v``, or a point just inside the bounds if G or G' is not defined on them."""
    if not try_enter(phi, v):
        require_defined(phi, "at the start")


def try_enter(phi: Phi, v: np.ndarray) -> bool:
    phi.v[:] = v
    with undefined_on_bounds(phi.g):
        if _defined(phi):
            phi.differentiate()
            return True
    outside = (v <= phi.kkt.lower) | (v >= phi.kkt.upper)
    for distance in (0.1, 1e-4, 1e-10):
        phi.v[:] = v
        _push_inside(phi, distance * outside * phi.scale.unit, distance)
        if _defined(phi):
            return True
    return False


@logged("VIPStart")
def least_squares_start(phi: Phi, boldness: float = 1.0) -> float:
    """Start from the linearised problem's solution with s + z = 0 in place of complementarity.

    That point is pushed inside by its own typical slack, times ``boldness``. If G there is far from its
    linearisation, the start stays near the iterate instead. Returns the push, in units.
    """
    kkt, unit = phi.kkt, phi.scale.unit
    entered, g, jacobian = phi.v.copy(), phi.g.copy(), phi.differentiate()
    anchor = np.where(phi.bounded, np.clip(0, kkt.lower, kkt.upper), entered)
    excess = _excess(phi)
    np.multiply(phi.scale.stiffness, phi.bounded * excess + 1e-6, out=phi.diagonal)
    force = g + phi.diagonal * (entered - anchor)
    try:
        phi.factor()
        phi.system.solve(force, phi.v, 1e-4, check=False)
    except Halt:  # the steps have their own remedies for a singular matrix
        phi.v[:] = 0
    np.subtract(entered, phi.v, out=phi.v)

    on_bound = (anchor == kkt.lower) | (anchor == kkt.upper)
    slack = (phi.v - anchor) * on_bound / unit
    squares, count = reduce(phi.comm, [slack @ slack, np.count_nonzero(on_bound)])
    distance = 2.0 * boldness * max((squares / max(count, 1)) ** 0.5, 0.1)
    pressed = np.flatnonzero(excess > 1)
    phi.v[pressed] = np.where(g[pressed] > 0, kkt.lower[pressed], kkt.upper[pressed])
    _push_inside(phi, distance * unit / excess, 0.25)
    if _as_foreseen(phi, jacobian, entered, g):
        _centre(phi, distance, boldness, excess)
        return distance
    phi.v[:] = entered
    phi.evaluate(phi.w)
    plain_start(phi, boldness)
    return boldness


@logged("VIPStart")
def widen(phi: Phi, distance: float) -> bool:
    """Push the iterate ``distance`` units inside, unless G there is far from its linearisation."""
    entered, g, jacobian = phi.v.copy(), phi.g.copy(), phi.differentiate()
    excess = _excess(phi)
    _push_inside(phi, distance * phi.scale.unit / excess, 0.25)
    if _as_foreseen(phi, jacobian, entered, g):
        _centre(phi, distance, 1.0, excess)
        return True
    phi.v[:] = entered
    phi.evaluate(phi.w)
    return False


def plain_start(phi: Phi, boldness: float = 1.0) -> None:
    """Start near the iterate, as far inside the bounds as G stays near its linearisation."""
    entered, g, jacobian = phi.v.copy(), phi.g.copy(), phi.differentiate()
    excess = _excess(phi)
    margin = boldness * phi.scale.unit / excess
    margin[: phi.kkt.n] *= 0.1
    for attempt in range(30):
        phi.v[:] = entered
        _push_inside(phi, margin, 0.1)
        surprise = (
            _surprise(phi, jacobian, entered, g) if _defined(phi) else np.where(np.isfinite(phi.g), 0, np.inf)
        )
        if norm(phi.comm, surprise) <= boldness:
            break
        # A row is mostly surprised by its own variable, so the others keep their margins at first.
        blamed = surprise >= 0.01 * largest(phi.comm, surprise) if attempt % 10 < 8 else np.ones(phi.n, bool)
        margin[blamed] /= 10
    require_defined(phi, "at the start")
    _centre(phi, boldness, boldness, excess)


def lift(phi: Phi, mu: float) -> None:
    """Raise the pairs whose scaled product is below ``mu``."""
    pairs, product = phi.pairs, mu * phi.scale.energy
    if anywhere(phi.comm, (pairs.slack(phi.w) * phi.z < product).any()):
        wanted = np.minimum(product / phi.z, mu**0.5 * phi.scale.unit[pairs.variable])
        margin = np.zeros(phi.n)
        np.maximum.at(margin, pairs.variable, wanted)
        _push_inside(phi, margin, 0.25)
        phi.evaluate(phi.w)
        np.maximum(phi.z, product / pairs.slack(phi.w), out=phi.z)


def _excess(phi: Phi) -> np.ndarray:
    """1, or else how many times too hard a prohibitive cost presses a variable against its bound."""
    kkt, scale = phi.kkt, phi.scale
    pressure = np.abs(phi.g) * scale.unit / scale.energy
    if not largest(phi.comm, pressure) > _PROHIBITIVE:
        return np.ones(phi.n)
    room = np.where(phi.g > 0, phi.v - kkt.lower, kkt.upper - phi.v)
    pressure *= room < pressure * scale.unit  # or else its own slope stops it short of the bound
    pressure[kkt.n :] = 0
    return np.where(pressure > _PROHIBITIVE, pressure, 1.0)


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


def _as_foreseen(phi: Phi, jacobian: Jacobian, v: np.ndarray, g: np.ndarray) -> bool:
    """Evaluate G at the iterate, and tell if it is near its linearisation at ``v``."""
    return _defined(phi) and (phi.kkt.affine or norm(phi.comm, _surprise(phi, jacobian, v, g)) <= 0.1)


def _surprise(phi: Phi, jacobian: Jacobian, v: np.ndarray, g: np.ndarray) -> np.ndarray:
    """How far each row at the iterate is from its linearisation at ``v``, relative to G's size there."""
    unit, change = phi.scale.unit, jacobian.multiply(phi.v - v)
    size = max(norm(phi.comm, unit * g), 1e-3 * phi.scale.energy * phi.pairs.global_n**0.5)
    return unit * np.abs(phi.g - g - change) / size


def _centre(phi: Phi, distance: float, boldness: float, excess: np.ndarray) -> None:
    """Give each slack a multiplier near G, within a band around the path."""
    pairs, scale = phi.pairs, phi.scale
    size = norm(phi.comm, scale.unit * phi.g / excess) / scale.energy / pairs.global_n**0.5
    mu = 0.1 * scale.energy * distance * max(size, 0.1 * boldness) * min(boldness, 10)
    least = mu / pairs.slack(phi.w)
    np.maximum(pairs.sign * phi.g[pairs.variable], least, out=phi.z)
    np.minimum(phi.z, 10 * least, out=phi.z, where=excess[pairs.variable] == 1)
