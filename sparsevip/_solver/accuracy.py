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
from .knobs import K
from .phi import Phi
from .reductions import anywhere, largest, reduce

_split = bind("pairs_split", "nDDDDD")

_SPREAD = 1e3
_NEGLIGIBLE = 1e-4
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


class Judge:
    """Made at the start, whose scale also tells how small a row must be to count as 0 in any case."""

    def __init__(self, phi: Phi, tolerance: float) -> None:
        self._phi, self._tolerance = phi, tolerance
        self._own_measure = hasattr(phi.kkt.callbacks.problem, "error")
        self._first_scale = phi.scale

    @logged("VIPAssess")
    def assess(self, w: np.ndarray) -> Answer:
        """The answer that the interior point ``w`` stands for."""
        phi, inside = self._phi, w[: self._phi.n]
        v = phi.pairs.snap(w, phi.scale)
        g = self._evaluate(v)
        repelled = None
        if not phi.kkt.affine:
            # A steep function, such as log x, can have its zero closer to a bound than the barrier sees.
            repelled = (v != inside) & ~(np.isfinite(g) & (g * (inside - v) >= 0))
        answer = self.measure(v, g)
        if answer.error <= self._tolerance or repelled is None or not anywhere(phi.comm, repelled.any()):
            return answer
        v = np.where(repelled, inside, v)
        return min(answer, self.measure(v, self._evaluate(v)), key=lambda each: each.error)

    def _evaluate(self, v: np.ndarray) -> np.ndarray:
        g = np.empty(len(v))
        try:
            self._phi.kkt.evaluate(v, g)
        except (ArithmeticError, ValueError):  # as math.log raises at 0; the method itself stays inside
            g[:] = np.nan
        return g

    def measure(self, v: np.ndarray, g: np.ndarray) -> Answer:
        """The error of ``v``, which lies within the bounds. ``g`` is G there, and is overwritten."""
        phi, kkt, held = self._phi, self._phi.kkt, np.empty(len(v))
        if self._own_measure:
            f = g[: kkt.n] + kkt.forces(v) if kkt.constrained else g
            error = largest(phi.comm, kkt.callbacks.error(v[: kkt.n], f))
        _split(phi.n, v, kkt.lower, kkt.upper, g, held)

        def violations() -> np.ndarray:
            return np.where(g == 0, 0, np.abs(g) / self._sizes(v, g + held))

        if not self._own_measure:
            error = largest(phi.comm, violations())
            if kkt.constrained and error <= self._tolerance:
                error = max(error, self._gap(v, g, held))
        return Answer(v, held[: kkt.n], error if error == error else np.inf, violations)

    def _sizes(self, v: np.ndarray, g: np.ndarray) -> np.ndarray:
        phi, kkt, unit, jacobian = self._phi, self._phi.kkt, self._phi.scale.unit, self._phi.jacobian
        if jacobian is None:
            return np.ones(phi.n)
        linear = jacobian.multiply(v)
        constant = np.abs(np.nan_to_num(g, nan=0, posinf=0, neginf=0) - linear)
        if jacobian.has_entries:
            magnitude = np.clip(np.abs(v), unit / _SPREAD, unit * _SPREAD)
            terms = constant + jacobian.entries.multiply(magnitude, absolute=True)
        else:
            terms = constant + np.abs(linear) + phi.scale.row_unit / _SPREAD
        sizes = np.clip(self._totals(v, linear, constant), _CANCELLATION * terms, terms)
        return np.maximum(sizes, _NEGLIGIBLE * np.minimum(self._first_scale.row_unit, 1))

    def _totals(self, v: np.ndarray, linear: np.ndarray, constant: np.ndarray) -> np.ndarray:
        """For each row, the largest total in its block."""
        n, forces = self._phi.kkt.n, self._phi.kkt.forces(v)
        blocks = [linear[:n] + forces, constant[:n], forces], [linear[n:], v[:n]]
        maxima = [max(np.abs(each).max(initial=0) for each in block) for block in blocks]
        return np.repeat(reduce(self._phi.comm, maxima=maxima), [n, len(v) - n])

    def _gap(self, v: np.ndarray, violation: np.ndarray, held: np.ndarray) -> float:
        """What the constraints' violations are worth at their multipliers, relative to x'F(x)."""
        assert self._phi.jacobian is not None
        kkt, n, g = self._phi.kkt, self._phi.kkt.n, violation + held
        x, y, forces = v[:n], np.abs(v[n:]), kkt.forces(v)
        linear = self._phi.jacobian.multiply(v)[:n]
        sums = y @ np.abs(violation[n:]), x @ (linear + forces), x @ (g[:n] - linear), y @ self._sizes(v, g)[n:]
        gap, quadratic, constant, size = reduce(kkt.comm, sums)
        floor = _NEGLIGIBLE * min(self._first_scale.energy, 1)
        return gap / max(abs(quadratic) + abs(constant), K("gapc", 1e-7) * size, floor)
