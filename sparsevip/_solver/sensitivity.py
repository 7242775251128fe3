"""Derivatives of a solution with respect to parameters.

Near a solution the variables A that a force holds on their bounds b follow those bounds, and the free
ones I keep G_I = 0. So for a parameter p,

    dv_A = db,    G'_II dv_I = -(∂G_I + G'_IA db),

and with G'_IIᵀ λ = w_I, the derivative of w·v is -λ·∂G + (w - G'ᵀλ)_A·db, for all parameters at once.
This fails where a variable is on its bound without a force, unless the change leaves it so, and where
G'_II is singular, unless the right-hand side is in its range.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from .._core import lifetime
from .._core.errors import InputError
from .._core.mpi import together
from .._core.result import Result
from .array_problem import ArrayProblem
from .failure import Halt
from .linear.held import product
from .linearisation import Linearisation
from .problem import given
from .reductions import anywhere, largest
from .scale import Scale
from .solver import Solver

_NEGLIGIBLE = 1e-6  # beside the largest scaled term of a derivative
_NAMED = 3


@dataclass(frozen=True)
class Adjoint:
    """The derivatives of ``weights @ x`` by each local row of F, each bound and each constraint's limits.

    ``valid`` marks the rows of F for which the numbers hold in both directions.
    """

    f: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    constraint_lower: np.ndarray
    constraint_upper: np.ndarray
    valid: np.ndarray


class Sensitivity:
    """Derivatives of ``result``, which must solve the present data of the solver's problem. Collective.

    ``unique`` marks the local variables that have the same value in all nearby solutions.
    ``differentiable`` says whether the derivative last asked for exists, for those variables; before
    the first, whether all derivatives do. ``reason`` names what is wrong, or what is not unique.
    Its PETSc objects are freed with the solver's, or earlier by ``destroy`` or ``with``.
    """

    def __init__(self, solver: Solver, result: Result) -> None:
        if not isinstance(solver, Solver):
            raise InputError("Sensitivity takes a Solver; after sparsevip.solve, use Sensitivity.from_arrays")
        self._solver, self._space = solver, solver._workspace
        self._comm = self._space.comm
        self._at = at = Linearisation(self._space)
        with self._working():
            with together(self._comm):
                _require_solved(result)
            self._number = self._space.adopt(self, at)
            at.build(result)
            self._n = at.kkt.n
            self.unique: np.ndarray = ~at.loose[: self._n]
            self._looseness = self._listed(at.loose, "the solution is not unique in {}")
            kinks = self._kinks(at.weak | at.flat)
        self._report(not (kinks or self._looseness), kinks)

    @classmethod
    def from_arrays(
        cls,
        F: Callable[[np.ndarray], Any],
        result: Result,
        jac: Any = None,
        bounds: Any = None,
        constraints: Any = (),
        *,
        jac_sparsity: Any = None,
        **settings: Any,
    ) -> Sensitivity:
        """For a result of ``sparsevip.solve``, given the same problem. Each rank works alone."""
        _require_solved(result)
        problem = ArrayProblem(F, result, jac, jac_sparsity, bounds, constraints, MPI.COMM_SELF)
        return cls(Solver(problem, MPI.COMM_SELF, **settings), result)

    def forward(
        self,
        df: Any,
        dlower: Any = None,
        dupper: Any = None,
        dconstraint_lower: Any = None,
        dconstraint_upper: Any = None,
    ) -> np.ndarray:
        """The local dx/dp, from the local derivatives by p of F, the bounds and the constraints' limits.

        A variable that is not ``unique`` gets one of its possible derivatives, or NaN if it jumps.
        """
        at, kkt, n = self._at, self._at.kkt, self._n
        with self._working():
            with together(self._comm):
                df, dlower, dupper = (
                    _read(*each, n) for each in ((df, "df"), (dlower, "dlower"), (dupper, "dupper"))
                )
                low = _read(dconstraint_lower, "dconstraint_lower", kkt.callbacks.rows.count)
                high = _read(dconstraint_upper, "dconstraint_upper", kkt.callbacks.rows.count)
            dg = np.append(df, -np.where(self._upper_limits(), high[kkt.source], low[kkt.source]))
            nearer_upper = at.at_upper | (at.free & (kkt.upper - at.v < at.v - kkt.lower))
            db = self._padded(np.where(nearer_upper[:n], dupper, dlower))
            system, dv = at.system(transpose=False), db * ~at.free
            pushed = at.jacobian.multiply(dv)
            step, residual = system.solve(-(dg + pushed))
            dv += step
            size = max(system.size(dg), system.size(pushed))
            fault = self._listed(
                self._unmet(residual, dg, size, at.scale),
                "the solution jumps or ceases to exist, because the change breaks a tie at {}",
            )
            if fault:
                dv[at.loose] = np.nan
            else:
                fault = self._kinks_met(dv - db, dg + at.jacobian.multiply(dv), size, at.scale)
        self._report(not fault, fault)
        return dv[:n]

    def adjoint(self, weights: Any) -> Adjoint:
        """The derivatives of the sum of ``weights @ x`` over the ranks, by everything at once."""
        at, kkt, n = self._at, self._at.kkt, self._n
        with self._working():
            with together(self._comm):
                w = self._padded(_read(weights, "weights", n))
            system, scale = at.system(transpose=True), at.scale.transposed()
            multiplier, residual = system.solve(w)
            size = system.size(w)
            fault = self._listed(
                self._unmet(residual, w, size, scale),
                "the weighted sum differs among the solutions, through {}",
            )
            if fault:
                multiplier[at.loose] = np.nan
            by_bound = np.where(at.free, 0, w - product(at.jacobian, True)(multiplier))
            fault = fault or self._kinks_met(multiplier, by_bound, size, scale)
        self._report(not (fault or self._looseness), fault)
        upper, count = self._upper_limits(), kkt.callbacks.rows.count
        low, high = (np.bincount(kkt.source[s], multiplier[n:][s], count) + 0.0 for s in (~upper, upper))
        by_lower, by_upper = (np.where(side, by_bound, 0)[:n] for side in (~at.at_upper, at.at_upper))
        return Adjoint(0.0 - multiplier[:n], by_lower, by_upper, low, high, ~at.loose[:n] & (not fault))

    def _padded(self, by_variable: np.ndarray) -> np.ndarray:
        return np.append(by_variable, np.zeros(len(self._at.v) - self._n))

    def _upper_limits(self) -> np.ndarray:
        """Which multipliers belong to an upper limit. That of an equality does if it pushes down."""
        at, n = self._at, self._n
        return (at.kkt.upper[n:] == 0) | (at.v[n:] < 0)

    def _kinks_met(self, moves: np.ndarray, forces: np.ndarray, size: float, scale: Scale) -> str:
        """Name the kinks at which a derivative moves a variable or raises a force."""
        scaled = np.abs(np.where(self._at.free, moves / scale.unit, forces / scale.row_unit))
        return self._kinks(scaled > _NEGLIGIBLE * max(size, largest(self._comm, scaled)))

    def _kinks(self, moved: np.ndarray) -> str:
        weak, flat = self._at.weak & moved, self._at.flat & moved
        kinks = self._listed(weak, "the one-sided derivatives differ where a limit binds without force: {}")
        return kinks or self._listed(flat, "the derivative is infinite where the slope of F vanishes: {}")

    def _unmet(self, residual: np.ndarray, asked: np.ndarray, size: float, scale: Scale) -> np.ndarray:
        """The rows that a solve has left unsatisfied."""
        scaled = np.abs(residual) / scale.row_unit
        # A variable that nothing determines has an arbitrary unit, so judge it by its own row too.
        untouched = self._at.loose & (asked != 0) & (np.abs(residual) > 0.5 * np.abs(asked))
        return scaled > np.where(untouched, 1e-13, _NEGLIGIBLE) * size

    def _listed(self, marks: np.ndarray, sentence: str) -> str:
        if not anywhere(self._comm, marks.any()):
            return ""
        with together(self._comm):
            own = [self._name(i) for i in np.flatnonzero(marks)[:_NAMED]]
        names = [name for share in self._comm.allgather(own) for name in share][:_NAMED]
        more = self._comm.allreduce(int(marks.sum())) - len(names)
        return sentence.format(", ".join(names) + f" and {more} more" * (more > 0))

    def _name(self, i: int) -> str:
        return "the multiplier of " * int(i >= self._n) + self._at.kkt.identify(i)[0]

    def _report(self, differentiable: bool, fault: str) -> None:
        self.differentiable: bool = differentiable
        self.reason: str = "; ".join(filter(None, (fault, self._looseness)))

    @contextmanager
    def _working(self) -> Iterator[None]:
        if self._at.destroyed:
            raise InputError("this Sensitivity, or its Solver, has been destroyed")
        try:
            with self._space.working():
                yield
        except Halt as halt:
            raise RuntimeError(f"no derivatives: {halt.reason}") from None

    def destroy(self) -> None:
        lifetime.release(self._number)

    def __enter__(self) -> Sensitivity:
        return self

    def __exit__(self, *failure: object) -> None:
        self.destroy()


def _require_solved(result: Any) -> None:
    if not isinstance(result, Result):
        raise InputError(f"result must be a Result, not {given.describe(result)}")
    if not result.success:
        raise InputError(f"only a solution has derivatives, and this result's status is {result.status}")


def _read(values: Any, name: str, count: int) -> np.ndarray:
    if values is None:
        return np.zeros(count)
    array = given.numbers(getattr(values, "array_r", values), name)
    array = np.full(count, array) if array.ndim == 0 else given.vector(array, count, name)
    for i in np.flatnonzero(~np.isfinite(array))[:1]:
        raise InputError(f"{name}[{i}] is {array[i]}")
    return array
