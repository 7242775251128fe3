"""Interior points from which to follow the path."""

from __future__ import annotations

import numpy as np

from .._core.petsc import logged
from .accuracy import require_defined
from .phi import Phi
from .reductions import anywhere, norm, reduce
from .knobs import K


def push_inside(phi: Phi, v: np.ndarray, margin: np.ndarray, share: float) -> None:
    """Keep each slack above its ``margin``, or above a ``share`` of its box if that is less."""
    kkt, pairs = phi.kkt, phi.pairs
    margin = np.minimum(margin, share * (kkt.upper - kkt.lower))
    np.clip(v, kkt.lower + margin, kkt.upper - margin, out=v)
    v[pairs.fixed] = kkt.lower[pairs.fixed]
    stuck = np.flatnonzero(pairs.slack(v) <= 0)  # the margin was lost in rounding
    v[pairs.variable[stuck]] = np.nextafter(pairs.bound[stuck], pairs.sign[stuck] * np.inf)


def enter(phi: Phi, v: np.ndarray, reach: float = 1.0) -> None:
    """Make the iterate a point strictly inside the bounds, near ``v``, where G is defined."""
    outside = (v <= phi.kkt.lower) | (v >= phi.kkt.upper)
    for distance in (reach, 1e-3 * reach, 1e-9 * reach):
        phi.v[:] = v
        push_inside(phi, phi.v, distance * outside * phi.scale.unit, 0.25 * distance)
        if _defined(phi):
            return
    require_defined(phi, "at the start")


def _defined(phi: Phi) -> bool:
    phi.evaluate(phi.w)
    return not anywhere(phi.comm, not np.isfinite(phi.g).all())


@logged("VIPStart")
def least_squares_start(phi: Phi, boldness: float = 1.0) -> None:
    """Start from the linearised problem's solution with s + z = 0 in place of complementarity."""
    kkt, pairs, scale = phi.kkt, phi.pairs, phi.scale
    entered, g = phi.v.copy(), phi.g.copy()
    stiffness = scale.stiffness
    spring = stiffness * (phi.bounded * K("spring", 1.0) + K("free_spring", 1e-6))
    anchor = np.where(phi.bounded, np.clip(0, kkt.lower, kkt.upper), entered)
    jacobian = phi.jacobian or phi.differentiate()
    phi.diagonal[:] = spring
    phi.factor()
    step = np.empty(phi.n)
    phi.system.solve(g + spring * (entered - anchor), step, 1e-4, check=False)
    phi.v[:] = entered - step
    forces = spring * (anchor - phi.v)

    unit = scale.unit[pairs.variable]
    slack = pairs.slack(phi.w) / unit
    near = np.abs(pairs.bound - anchor[pairs.variable]) == 0
    sizes = reduce(phi.comm, [np.abs(slack[near]) ** 2 @ np.ones(near.sum()), near.sum()])
    distance = boldness * K("dist", 2.0) * max((sizes[0] / max(sizes[1], 1)) ** 0.5, K("dmin", 0.1))
    push_inside(phi, phi.v, distance * scale.unit, 0.25)
    defined = _defined(phi)
    if not kkt.affine:
        change = jacobian.multiply(phi.v - entered)
        surprise = norm(phi.comm, scale.unit * (phi.g - g - change))
        if not (defined and surprise <= K("surprise", 0.1) * norm(phi.comm, scale.unit * g)):
            phi.v[:] = entered
            plain_start(phi, boldness)
            return
    _centre(phi, distance, boldness)


def plain_start(phi: Phi, distance: float = 1.0) -> None:
    """Start near the iterate."""
    entered = phi.v.copy()
    margin = K("margin", 0.1) * distance * phi.scale.unit
    margin[phi.kkt.n :] = distance * phi.scale.unit[phi.kkt.n :]
    push_inside(phi, phi.v, margin, 0.1)
    if not _defined(phi):
        phi.v[:] = entered
        phi.evaluate(phi.w)
    _centre(phi, distance, distance)


def _centre(phi: Phi, distance: float, least: float) -> None:
    """Give each slack a multiplier near G, within a band around the path."""
    pairs, scale = phi.pairs, phi.scale
    slack, force = pairs.slack(phi.w), pairs.sign * phi.g[pairs.variable]
    size = norm(phi.comm, scale.unit * phi.g) / scale.energy / pairs.global_n**0.5
    mu = K("mu0", 0.1) * scale.energy * distance * max(size, K("zmin", 0.1) * least) * min(least, 10)
    phi.z[:] = np.clip(force, mu / slack, K("band", 10) * mu / slack)


@logged("VIPStart")
def warm_start(phi: Phi) -> None:
    """Start from the iterate, which is near a solution and may lie on its bounds."""
    pairs, scale = phi.pairs, phi.scale
    unit = scale.unit[pairs.variable]
    slack, force = pairs.slack(phi.w) / unit, pairs.sign * phi.g[pairs.variable] * unit / scale.energy
    mu = K("warm", 1e-4)
    difference = slack - force
    root = np.sqrt(difference**2 + 4 * mu)
    slack = np.where(difference > 0, (difference + root) / 2, 2 * mu / (root - difference))
    margin = np.zeros(phi.n)
    np.maximum.at(margin, pairs.variable, np.minimum(slack, mu**0.5) * unit)
    push_inside(phi, phi.v, margin, 0.25)
    phi.evaluate(phi.w)
    phi.z[:] = mu * scale.energy / pairs.slack(phi.w)


def recentre(phi: Phi, mu: float) -> None:
    """Lift the pairs whose product is below ``mu``, in scaled terms."""
    phi_slack = phi.pairs.slack(phi.w)
    if not anywhere(phi.comm, (phi_slack * phi.z < mu * phi.scale.energy).any()):
        return
    unit = phi.scale.unit[phi.pairs.variable]
    margin = np.zeros(phi.n)
    np.maximum.at(margin, phi.pairs.variable, np.minimum(mu * phi.scale.energy / phi.z, mu**0.5 * unit))
    push_inside(phi, phi.v, margin, 0.25)
    phi.evaluate(phi.w)
    np.maximum(phi.z, mu * phi.scale.energy / phi.pairs.slack(phi.w), out=phi.z)
