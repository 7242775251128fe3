"""Puts a point exactly on its bounds, and measures its error in the user's own problem.

A row's violation is |G_i| strictly between the bounds, and the part of G_i with the wrong sign on one.
The error is the largest violation over the size of its row's terms,

    size_i = |constant_i| + sum_j |G'_ij| m_j,      m_j = |v_j|, kept within 1000 times of its unit,

so that neither terms that all vanish nor iterates that run off decide it. Where large terms cancel,
the size is cut towards the largest total among the rows of F, or among those of the constraints.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
_RUN_OFF = 1e5  # times its size at the start
_NEGLIGIBLE = 1e-4  # the least size of a row, as a share of its first unit or of 1, whichever is less
_CANCELLATION = 1e-4  # the most that cancellation cuts a row's size by
_ROUNDING = 1e-6  # the least share of its terms that a row's size keeps, however large v is
_GAP_CANCELLATION = 1e-7


class Answer(NamedTuple):
    v: np.ndarray
    bound_multipliers: np.ndarray
    error: float
    violations: Callable[[], np.ndarray]
    residual: np.ndarray = np.empty(0)  # G, less the multipliers of the bounds


def require_defined(phi: Phi, where: str) -> None:
    """Raise :class:`Halt` unless G is finite at the point last evaluated."""
    with together(phi.comm):
        for i in np.flatnonzero(~np.isfinite(phi.g))[:1]:
            raise Halt(Status.EVALUATION_ERROR, f"the row of {phi.kkt.identify(i)[0]} is {phi.g[i]} {where}")


@contextmanager
def undefined_on_bounds() -> Iterator[None]:
    """Excuse plain Python's 1 / 0 and math.log(0), and infinite derivatives: the method can stay inside."""
    try:
        yield
    except (ArithmeticError, Halt):
        pass
    except ValueError as error:
        if not str(error).startswith(("math domain error", "expected a positive input")):
            raise


class Judge:
    """Measures points, and keeps the ``best``. Made at the start, which sets the scale of a negligible row."""

    def __init__(self, phi: Phi, tolerance: float) -> None:
        self._phi, self._tolerance = phi, tolerance
        self._own_measure = hasattr(phi.kkt.callbacks.problem, "error")
        self._first_scale, self._first_size = phi.scale, phi.scale.unit
        if not (self._own_measure and phi.kkt.affine):
            self._first_size = np.maximum(phi.scale.unit, np.abs(phi.v))
            self._first_size[phi.kkt.n :] = np.inf  # multipliers may well be unbounded
        self.best: Answer | None = None

    @property
    def least_error(self) -> float:
        return np.inf if self.best is None else self.best.error

    @property
    def satisfied(self) -> bool:
        return self.least_error <= self._tolerance

    @logged("VIPAssess")
    def assess(self, w: np.ndarray) -> Answer:
        """The answer that the interior point ``w`` stands for."""
        phi, inside = self._phi, w[: self._phi.n]
        answer = self.measure(phi.pairs.snap(w, phi.scale))
        if self.satisfied or phi.kkt.affine:
            return answer
        # A steep function, such as log x, can have its zero closer to a bound than the barrier sees.
        repelled = (answer.v != inside) & (answer.residual != 0)
        if not anywhere(phi.comm, repelled.any()):
            return answer
        return min(answer, self.measure(np.where(repelled, inside, answer.v)), key=lambda each: each.error)

    def measure(self, v: np.ndarray) -> Answer:
        """The error of a point within the bounds."""
        phi, kkt = self._phi, self._phi.kkt
        g, held, error = np.full(phi.n, np.nan), np.empty(phi.n), np.inf
        with undefined_on_bounds():
            kkt.evaluate(v, g)
        if self._own_measure and not anywhere(phi.comm, np.isnan(g).any()):
            f = g[: kkt.n] + kkt.forces(v) if kkt.constrained else g
            error = largest(phi.comm, kkt.callbacks.error(v[: kkt.n], f))
        _split(phi.n, v, kkt.lower, kkt.upper, g, held)

        def violations() -> np.ndarray:
            return np.where(g == 0, 0, np.abs(g) / self._sizes(v, g + held))

        if not self._own_measure:
            error = largest(phi.comm, violations())
            if kkt.constrained and error <= self._tolerance:
                error = max(error, self._gap(v, g, held))
        answer = Answer(v, held[: kkt.n], error if error == error else np.inf, violations, g)
        if answer.error <= self.least_error:
            self.best = answer
        return answer

    def has_run_off(self, v: np.ndarray) -> bool:
        return self._phi.pairs.sizes(v, self._first_size)[1] > _RUN_OFF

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
        totals = self._totals(v, linear, constant)
        sizes = np.clip(totals, _CANCELLATION * terms, terms)
        if jacobian.has_entries and phi.pairs.sizes(v, unit)[1] > _SPREAD:
            rounding = _ROUNDING * jacobian.entries.multiply(np.abs(v), absolute=True)
            sizes = np.maximum(sizes, np.minimum(rounding, totals / _CANCELLATION))
        if self.has_run_off(v):
            return sizes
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
        return gap / max(abs(quadratic) + abs(constant), _GAP_CANCELLATION * size, floor)
