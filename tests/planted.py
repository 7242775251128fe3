"""Random monotone problems with a known solution, and a check that owes nothing to the solver.

python tests/planted.py COUNT [SIZE]    solves so many, of up to SIZE variables, and checks the answers
"""

import sys
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

import sparsevip


class Planted(NamedTuple):
    """G(x) = M x + q + bend * (x^3 - x*^3) and limits on A x, in terms of order 1.

    The solver sees x in units of `unit`, the rows of A in units of `row_unit`, and F times `energy`.
    """

    M: sp.csr_matrix
    q: np.ndarray
    bend: np.ndarray
    A: sp.csr_matrix
    box: tuple
    limits: tuple
    solution: np.ndarray
    unit: np.ndarray
    row_unit: np.ndarray
    energy: float

    def G(self, x):
        return self.M @ x + self.q + self.bend * (x**3 - self.solution**3)

    def solve(self, x0=None, **settings):
        shrink, weight = sp.diags(1 / self.unit), self.energy / self.unit
        A = sp.diags(self.row_unit) @ self.A @ shrink

        def jac(x):
            bends = sp.diags(3 * self.bend * (x / self.unit) ** 2)
            return sp.diags(weight) @ (self.M + bends) @ shrink

        return sparsevip.solve(
            lambda x: weight * self.G(x / self.unit),
            np.zeros(len(self.q)) if x0 is None else x0,
            jac=jac,
            bounds=Bounds(*(side * self.unit for side in self.box)),
            constraints=[LinearConstraint(A, *(side * self.row_unit for side in self.limits))]
            * bool(A.shape[0]),
            **settings,
        )

    def error(self, result):
        """The largest natural residual in the terms of order 1, relative to the answer's size."""
        x = result.x / self.unit
        y = np.concatenate([[], *result.multipliers]) * self.row_unit / self.energy
        rows, force = self.A @ x, self.G(x) - self.A.T @ y
        residual = np.r_[x - np.clip(x - force, *self.box), rows - np.clip(rows - y, *self.limits)]
        return np.abs(residual).max() / min(1 + np.abs(np.r_[x, y]).max(), 100)


def _limits_around(value, rng, degenerate):
    """Limits for which `value` is a solution, and its multipliers."""
    n = len(value)
    state = rng.choice(["free", "inside", "lower", "upper", "fixed"], n, p=rng.dirichlet([1, 2, 3, 1, 0.7]))
    room = np.where(rng.random((2, n)) < 0.5, np.inf, rng.uniform(0.1, 3, (2, n)))
    room[:, state == "free"] = np.inf
    room[0, (state == "lower") | (state == "fixed")] = 0
    room[1, (state == "upper") | (state == "fixed")] = 0
    sign = (state == "lower") * 1.0 - (state == "upper") + (state == "fixed") * rng.choice([-1, 1], n)
    return (value - room[0], value + room[1]), sign * rng.uniform(0.1, 3, n) * (rng.random(n) >= degenerate)


def plant(seed, largest=60):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, largest + 1))
    m = int(rng.integers(0, n + 3)) * (rng.random() < 0.6)
    density = min(1, rng.choice([1.5, 4, 15]) / n)

    def sparse(rows):
        return sp.csr_matrix(rng.normal(size=(rows, n)) * (rng.random((rows, n)) < density))

    B, S = sparse(int(rng.integers(0, n + 1))), sparse(n) * rng.choice([0, 1])
    A = sparse(m)
    if m > 1 and rng.random() < 0.5:  # repeated and dependent rows
        A = sp.vstack([A, A[:1], A[:1] - 2 * A[1:2]]).tocsr()
    x = rng.normal(size=n) * (rng.random(n) < 0.7)
    degenerate = rng.choice([0, 0.3, 1], p=[0.45, 0.45, 0.1])
    (box, v), (limits, y) = _limits_around(x, rng, degenerate), _limits_around(A @ x, rng, degenerate)
    M = (B.T @ B + S - S.T).tocsr()
    bend = rng.random(n) * (rng.random(n) < 0.5) * (rng.random() < 0.3)
    orders = rng.choice([0, 2, 6])
    unit, row_unit, (energy,) = (10 ** rng.uniform(-orders, orders, k) for k in (n, A.shape[0], 1))
    return Planted(M, A.T @ y + v - M @ x, bend, A, box, limits, x, unit, row_unit, energy)


if __name__ == "__main__":
    runs = []
    for seed in range(int(sys.argv[1])):
        problem = plant(seed, *map(int, sys.argv[2:]))
        result = problem.solve()
        runs.append((seed, str(result.status), result.nit, problem.error(result)))
    errors = [error for _, status, _, error in runs if status == "solved"]
    print("unsolved:", {seed: status for seed, status, *_ in runs if status != "solved"})
    print(f"{len(errors)} of {len(runs)} solved; the largest error among them is {max(errors):.1e}")
    print(f"{np.mean([count for _, _, count, _ in runs]):.1f} iterations on average")
