"""Compares a problem's derivatives with finite differences, and names the entries that disagree.

A small matrix is compared column by column. A large one is compared along a random direction, which
shows the rows at fault; halving the direction's support then leads to columns worth comparing.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from ..._core.errors import InputError
from ..._core.lifetime import pinned
from ..._core.mpi import Exchange, as_mpi, owners, private, together
from ..._core.petsc import owning
from ..array_problem import ArrayProblem
from ..problem.callbacks import Callbacks
from ..problem.initial import read_start
from ..problem.limits import Limits
from ..problem.matrices import as_csr
from ..reductions import largest
from .curvature import forces
from .differences import Differences, Function, inward

_LISTED = 100
_FEW = 1_000  # variables, each of which can have its own evaluations
_MOST_COLUMNS = 20  # that a search in a larger matrix follows up
_NOISE = 1e-9  # of a row's terms; differences resolve no less
_STEP = 1e-5


@dataclass(frozen=True)
class Mismatch:
    """An entry, by global indices, of the "jacobian", "constraint jacobian" or "constraint hessian"."""

    matrix: str
    row: int
    column: int
    row_name: str
    column_name: str
    given: float
    estimate: float

    def __str__(self) -> str:
        place = f"{self.matrix}[{self.row}, {self.column}] ({self.row_name}, by {self.column_name})"
        return f"{place} is {self.given:.8g}, but differences give {self.estimate:.8g}"


class _Claim(NamedTuple):
    """That ``multiply`` applies the derivative of ``function``."""

    name: str
    rows: Limits
    function: Function
    multiply: Function


def check_derivatives(
    problem: Any,
    x: Any,
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    *,
    tol: float = 1e-5,
    comm: Any = None,
) -> list[Mismatch]:
    """The entries at ``x`` that are wrong by more than a relative ``tol``: at most 100, the worst first.

    ``problem`` is a :class:`Problem` on ``comm``, with this rank's ``x``, or else F, with the other
    arguments as in :func:`solve`. The Hessian is checked for multipliers between 1 and 2.
    """
    if not (isinstance(tol, float) and 0 < tol < 1):
        raise InputError(f"tol must be a number between 0 and 1, not {tol!r}")
    if not hasattr(problem, "function"):
        comm = MPI.COMM_SELF
        problem = ArrayProblem(problem, x, jac, None, bounds, constraints, comm)
        x = problem.x0
    comm = pinned(private(as_mpi(comm)))
    with owning(Callbacks(problem, comm)) as callbacks, np.errstate(all="ignore"):
        found = _Check(callbacks, tol).run(x)
    return [mismatch for _, mismatch in sorted(found, key=lambda pair: -pair[0])[:_LISTED]]


class _Check:
    def __init__(self, callbacks: Callbacks, tol: float) -> None:
        self._callbacks, self._comm, self._tol = callbacks, callbacks.comm, tol
        self._variables = callbacks.variables
        self._index = self._variables.first + np.arange(self._variables.count)

    def run(self, x0: Any) -> list[tuple[float, Mismatch]]:
        callbacks, variables, rows = self._callbacks, self._variables, self._callbacks.rows
        self._x = x = np.clip(read_start(callbacks, x0)[0], *callbacks.bounds)
        own, constrained = [], []
        if getattr(callbacks.problem, "jacobian", None) is not None:
            entries = callbacks.jacobian(x)
            multiply: Function = callbacks.multiply
            if entries is not None and callbacks.operator is None:
                multiply = self._product(as_csr(entries, (variables.count, variables.total)))
            own = self._compare(_Claim("jacobian", variables, callbacks.function_values, multiply))
        if rows.total and getattr(callbacks.constraints, "jacobian", None) is not None:
            multiply = self._product(callbacks.constraint_matrix(x))
            constrained = self._compare(
                _Claim("constraint jacobian", rows, callbacks.constraint_values, multiply)
            )
        # A wrong Jacobian would be blamed on the Hessian as well.
        if not (constrained or callbacks.affine_constraints) and getattr(
            callbacks.constraints, "hessian", None
        ):
            constrained = self._compare(self._hessian())
        return own + constrained

    def _hessian(self) -> _Claim:
        callbacks, variables = self._callbacks, self._variables
        y = 1 + (callbacks.rows.first + np.arange(callbacks.rows.count)) * 0.618 % 1
        matrix = as_csr(callbacks.hessian(self._x, y), (variables.count, variables.total))

        def gradient(x: np.ndarray) -> np.ndarray:
            return forces(self._comm, variables.starts, callbacks.constraint_matrix(x), y)

        return _Claim("constraint hessian", variables, gradient, self._product(matrix))

    def _product(self, matrix: sp.csr_matrix) -> Callable[[np.ndarray], np.ndarray]:
        reached, column = np.unique(matrix.indices, return_inverse=True)
        row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        exchange = Exchange(self._comm, owners(self._variables.starts, reached))
        wanted = exchange.send(reached.astype(np.int64)) - self._variables.first

        def multiply(y: np.ndarray) -> np.ndarray:
            factors = exchange.reply(y[wanted])[column]
            # An entry that is NaN must spoil only its own column.
            return np.bincount(row, np.where(factors == 0, 0, matrix.data * factors), matrix.shape[0]) + 0.0

        return multiply

    def _compare(self, claim: _Claim) -> list[tuple[float, Mismatch]]:
        x, total, lengths = self._x, self._variables.total, np.maximum(np.abs(self._x), 1)
        value = claim.function(x)
        step = inward(x, self._callbacks.bounds, _STEP, self._comm.rank)
        terms = np.abs(value) + np.abs(np.nan_to_num(claim.multiply(step), posinf=0, neginf=0)) / _STEP
        columns = np.arange(total) if total <= _FEW else self._suspects(claim, value, step, terms)
        differences = Differences(self._comm, self._callbacks.bounds, len(value), None, True, only=columns)
        with owning(differences):
            estimates = differences.jacobian(claim.function, x).tocoo()
        found = []
        for j in columns.tolist():
            given, chosen = claim.multiply(1.0 * (self._index == j)), estimates.col == j
            estimate = np.bincount(estimates.row[chosen], estimates.data[chosen], len(value))
            noise = _NOISE * terms / largest(self._comm, lengths[self._index == j])
            gap, size = np.abs(given - estimate), np.maximum(np.abs(given), np.abs(estimate))
            wrong = np.flatnonzero(~(gap <= self._tol * size + noise) | np.isinf(gap))
            found += self._named(claim, j, wrong, given, estimate)
        return found

    def _suspects(self, claim: _Claim, value: np.ndarray, step: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Columns that spoil a directional derivative, by a search that takes the worse half first."""

        def discrepancy(low: int, high: int) -> float:
            d = step * ((low <= self._index) & (self._index < high))
            estimate = (
                2 * (claim.function(self._x + d) - value) - (claim.function(self._x + 2 * d) - value) / 2
            )
            gap = np.abs(estimate - claim.multiply(d))
            allowed = 0.1 * self._tol * np.abs(estimate) + _NOISE * _STEP * terms
            return largest(self._comm, np.nan_to_num(np.where(gap == 0, 0, gap / allowed), nan=np.inf))

        found: list[int] = []
        ranges = [(0, self._variables.total)]
        for _ in range(2 * _MOST_COLUMNS * self._variables.total.bit_length()):
            if not ranges or len(found) == _MOST_COLUMNS:
                break
            low, high = ranges.pop()
            if high - low == 1:
                found.append(low)
                continue
            middle = (low + high) // 2
            halves = sorted((discrepancy(*half), half) for half in ((low, middle), (middle, high)))
            ranges += [half for size, half in halves if size > 1]
        return np.array(sorted(found), np.int64)

    def _named(
        self, claim: _Claim, j: int, wrong: np.ndarray, given: np.ndarray, estimate: np.ndarray
    ) -> list[tuple[float, Mismatch]]:
        """All ranks' worst entries of one column, each after its relative error."""
        size = np.maximum(np.abs(given[wrong]), np.abs(estimate[wrong]))
        errors = np.nan_to_num(np.abs(given[wrong] - estimate[wrong]) / size, nan=np.inf)
        worst, rows = np.argsort(-errors, kind="stable")[:_LISTED], claim.rows
        with together(self._comm):
            name = "".join(self._variables.name(i) for i in np.flatnonzero(self._index == j))
        name = "".join(self._comm.allgather(name))
        with together(self._comm):
            own = [
                (
                    error,
                    Mismatch(
                        claim.name, rows.first + i, j, rows.name(i), name, float(given[i]), float(estimate[i])
                    ),
                )
                for error, i in zip(errors[worst].tolist(), wrong[worst].tolist(), strict=True)
            ]
        return [pair for share in self._comm.allgather(own) for pair in share]
