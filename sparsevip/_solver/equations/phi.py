"""The iterate w = [v | z], and the Newton system of the smoothed conditions at it:

    Φ(w; μ, ε) = [G(v) + ε-term - sign z | f(s, z; μ)],     Φ'(w) = [G' + shift   -sign]
                                                                    [f_s sign      f_z ]

f is the paper's φ or ψ, or s z - μ, which has the same zeros. A step rule supplies it through
``ratio`` = f_s / f_z and ``inverse`` = 1 / f_z. Eliminating z adds ``ratio`` to the diagonal.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..._core.petsc import logged
from ..failure import Halt
from ..linear.jacobian import Jacobian
from ..linear.system import ShiftedSystem
from ..scale import Scale
from .kkt import KKT
from .pairs import Pairs, Reach

PRECISE = 1e-7
"""An iterative solver's relative tolerance for a step that is taken."""

_JUST_INSIDE = 1e-10  # of a unit
_RIGID = 1e30  # times the stiffness: a diagonal that holds a variable still


@contextmanager
def undefined_on_bounds(g: np.ndarray) -> Iterator[None]:
    """Excuse plain Python's 1 / 0 and math.log(0), and infinite derivatives: the method can stay inside."""
    try:
        yield
    except (ArithmeticError, Halt):
        g[:] = np.nan
    except ValueError as error:
        if not str(error).startswith(("math domain error", "expected a positive input")):
            raise
        g[:] = np.nan


class Phi:
    """``g`` is G at the point last evaluated, ``value`` holds Φ, and ``trial`` is room for the next w."""

    def __init__(self, kkt: KKT, system: ShiftedSystem) -> None:
        self.kkt, self.system, self.comm = kkt, system, kkt.comm
        self.pairs = pairs = Pairs(kkt.comm, kkt.lower, kkt.upper)
        self.n = pairs.n
        self.w, self.trial, self.value = np.zeros(pairs.size), np.empty(pairs.size), np.empty(pairs.size)
        self.g, self.diagonal = np.zeros(pairs.n), np.empty(pairs.n)
        self.ratio, self.inverse = np.empty(pairs.count), np.empty(pairs.count)
        self.bounded = (kkt.lower > -np.inf) | (kkt.upper < np.inf)
        self.scale = Scale(*[np.ones(pairs.n)] * 2)
        self.jacobian: Jacobian | None = None
        self._differentiated = False

    @property
    def v(self) -> np.ndarray:
        return self.w[: self.n]

    @property
    def z(self) -> np.ndarray:
        return self.w[self.n :]

    def rescale(self, scale: Scale) -> None:
        self.scale = scale
        self.pairs.weigh(scale)

    def evaluate(self, w: np.ndarray) -> None:
        self._differentiated = False
        self.kkt.evaluate(w[: self.n], self.g)

    def accept_trial(self) -> None:
        self.w, self.trial = self.trial, self.w

    def differentiate(self) -> Jacobian:
        """G' at the iterate."""
        if self.jacobian is None or not self._differentiated:
            self.jacobian, self._differentiated = self.kkt.linearise(self.v), True
        return self.jacobian

    def differentiate_at(self, v: np.ndarray) -> Jacobian:
        """G' at another point, or just inside the bounds if a slope is infinite on them, as in x^0.6."""
        self._differentiated, kkt = False, self.kkt
        with undefined_on_bounds(np.empty(0)):
            self.jacobian = kkt.linearise(v)
            return self.jacobian
        margin = np.minimum(_JUST_INSIDE * self.scale.unit, (kkt.upper - kkt.lower) / 2)
        self.jacobian = kkt.linearise(
            np.where(v == kkt.lower, v + margin, np.where(v == kkt.upper, v - margin, v))
        )
        return self.jacobian

    def hold(self, variables: np.ndarray) -> None:
        """Keep these variables from moving in the next system."""
        self.diagonal[variables] = _RIGID * self.scale.row_unit[variables] / self.scale.unit[variables]

    def factor(self) -> None:
        """Prepare to solve with G' + ``diagonal``."""
        assert self.jacobian is not None
        self.hold(self.pairs.fixed)
        self.system.update(self.jacobian, self.diagonal, self.bounded, self.scale)

    @logged("VIPSolve")
    def solve(self, r: np.ndarray, y: np.ndarray, tolerance: float, check: bool = True) -> Reach:
        """Put Φ'⁻¹ r into ``y``, and tell how far the iterate can go along it."""
        condensed = self.trial[: self.n]
        self.pairs.condense(self.inverse, r, condensed)
        self.system.solve(condensed, y[: self.n], tolerance, check)
        return self.pairs.expand(self.w, self.ratio, self.inverse, r, y)

    def multiply(self, y: np.ndarray) -> np.ndarray:
        """Φ' y."""
        pairs, dv, dz = self.pairs, y[: self.n], y[self.n :]
        pair_rows = self.ratio * pairs.sign * dv[pairs.variable] + dz
        rows = self.system.multiply(dv) - pairs.collect(pairs.sign * pair_rows)
        return np.concatenate([rows, pair_rows / self.inverse])
