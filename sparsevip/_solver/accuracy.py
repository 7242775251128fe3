"""Puts a point exactly on its bounds, and measures its error in the user's own problem.

A row's violation is |G_i| strictly between the bounds, and the part of G_i with the wrong sign on one.
The error is the largest violation over the size of its row's terms,

    size_i = |constant_i| + sum_j |G'_ij| m_j,      m_j = |v_j|, kept within 1000 times of its unit,

so that neither terms that all vanish nor iterates that run off decide it. Where large terms cancel,
the size is cut towards the largest total among the rows of F, or among those of the constraints.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.mpi import together
from .._core.petsc import logged
from .._core.result import Status
from .failure import Halt
from .kernels import bind
from .phi import Phi
from .reductions import anywhere, largest, reduce

_split = bind("pairs_split", "nDDDDD")

_SPREAD = 1e3
_CANCELLATION = 1e-4  # the most that cancellation cuts a row's size by


class Answer(NamedTuple):
    v: np.ndarray
    bound_multipliers: np.ndarray
    error: float
    violations: Callable[[], np.ndarray]


def require_defined(phi: Phi, where: str) -> None:
    """Raise :class:`Halt` unless G is finite at the point last evaluated."""
    with together(phi.comm):
        for i in np.flatnonzero(~np.isfinite(phi.g))[:1]:
            raise Halt(Status.EVALUATION_ERROR, f"the row of {phi.kkt.identify(i)[0]} is {phi.g[i]} {where}")


@logged("VIPAssess")
def assess(phi: Phi, w: np.ndarray, tolerance: float) -> Answer:
    """The answer that the interior point ``w`` stands for."""
    kkt, v, g = phi.kkt, phi.pairs.snap(w, phi.scale), np.empty(phi.n)
    defined = _evaluate_on_bounds(phi, v, g)
    answer = judge(phi, v, g)
    if answer.error <= tolerance or (kkt.affine and defined):
        return answer
    # A steep function, such as log x, can have its zero closer to a bound than the barrier can see.
    repelled = (v != w[: phi.n]) & ~(np.isfinite(g) & (g * (w[: phi.n] - v) >= 0))
    repelled &= ~(np.abs(g - phi.g) < 0.5 * np.abs(phi.g))
    if not anywhere(phi.comm, repelled.any()):
        return answer
    v = np.where(repelled, w[: phi.n], v)
    _evaluate_on_bounds(phi, v, g := np.empty(phi.n))
    return min(answer, judge(phi, v, g), key=lambda each: each.error)


def _evaluate_on_bounds(phi: Phi, v: np.ndarray, g: np.ndarray) -> bool:
    try:
        phi.kkt.evaluate(v, g)
    except (ArithmeticError, ValueError):  # as math.log raises at 0; the method itself stays inside
        g[:] = np.nan
        return False
    return True


def judge(phi: Phi, v: np.ndarray, g: np.ndarray) -> Answer:
    """The error of ``v``, which lies within the bounds and where G is ``g``."""
    kkt, held = phi.kkt, np.empty(phi.n)
    own_measure = hasattr(kkt.callbacks.problem, "error")
    if own_measure:
        f = g[: kkt.n] + kkt.forces(v) if kkt.constrained else g
        error = largest(phi.comm, kkt.callbacks.error(v[: kkt.n], f))
    _split(phi.n, v, kkt.lower, kkt.upper, g, held)  # leaves the violations in g

    def violations() -> np.ndarray:
        return np.where(g == 0, 0, np.abs(g) / _sizes(phi, v, g + held))

    if not own_measure:
        error = largest(phi.comm, violations())
    return Answer(v, held[: kkt.n], error if error == error else np.inf, violations)


def _sizes(phi: Phi, v: np.ndarray, g: np.ndarray) -> np.ndarray:
    kkt, unit, jacobian = phi.kkt, phi.scale.unit, phi.jacobian
    if jacobian is None:
        return np.ones(phi.n)
    magnitude = np.clip(np.abs(v), unit / _SPREAD, unit * _SPREAD)
    linear = jacobian.multiply(v)
    constant = np.abs(np.nan_to_num(g, nan=0, posinf=0, neginf=0) - linear)
    terms = constant + (
        jacobian.entries.multiply(magnitude, absolute=True)
        if jacobian.has_entries
        else np.maximum(np.abs(linear), phi.scale.row_unit / _SPREAD)
    )
    n, forces = kkt.n, kkt.forces(v)
    totals = [np.abs(linear[:n] + forces), constant[:n], np.abs(forces)], [np.abs(linear[n:]), np.abs(v[:n])]
    caps = reduce(phi.comm, maxima=[max(each.max(initial=0) for each in block) for block in totals])
    return np.clip(np.repeat(caps, [n, phi.n - n]), _CANCELLATION * terms, terms)
