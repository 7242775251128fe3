"""The paper's lemmas and error bound, on points of the path that are checked here afresh."""

import numpy as np
import pytest
from scipy.optimize import Bounds

import sparsevip
from sparsevip._paper import RUNS

# Monotone problems without equalities, as the paper's analysis assumes, with published multipliers.
MULTIPLIERS = {
    "VI1-10": [0, 0, 0, 0, 0, 2],
    "VI3": [0.9],
    "HS12": [0.5],
    "HS22": [2 / 3, 2 / 3],
    "HS35": [0, 0, 0, 2 / 9],
}
SCHEDULE = [(1, 1), (1e-1, 1), (1e-2, 1e-1), (1e-3, 1e-4), (1e-5, 1e-4), (1e-6, 1e-6), (1e-9, 1e-7)]


class Point:
    """w(μ, ε) in the paper's terms, in which bounds are among the inequalities g(x) >= 0."""

    def __init__(self, run, point, rows):
        self.mu, self.epsilon, self.x = point.mu, point.epsilon, point.x
        value, gradient, lower, _ = rows(run, point.x)
        limited = np.isfinite(lower)
        self.y = np.concatenate([point.bound_multipliers, *point.multipliers])[limited]
        self.z = (value - lower)[limited]
        self.lagrangian = run.F(point.x) - gradient[limited].T @ self.y
        self.reported = point


@pytest.fixture(params=MULTIPLIERS)
def path(request, rows):
    run = RUNS[request.param]
    result = sparsevip.solve(run.F, run.ones, **run.arguments, method="path", schedule=SCHEDULE, tol=1e-12)
    assert [(point.mu, point.epsilon) for point in result.path] == SCHEDULE
    return run, [Point(run, point, rows) for point in result.path]


def test_algorithm_3_3_solves_each_perturbed_problem(path):
    for w in path[1]:
        np.testing.assert_allclose(w.lagrangian + w.epsilon * w.x, 0, atol=1e-9)
        np.testing.assert_allclose(w.y * w.z, w.mu, rtol=1e-6, atol=1e-10)
        assert w.y.min() > 0 and w.z.min() > 0


def test_lemma_3_10_bounds_the_path(path):
    run, points = path
    solution = np.array(run.solution, float)
    for w in points:
        assert (
            w.epsilon * np.sum((w.x - solution / 2) ** 2)
            <= w.epsilon / 4 * solution @ solution + len(w.y) * w.mu
        )


def test_lemma_4_2_bounds_the_unperturbed_residual(path):
    for w in path[1]:
        residual = np.abs(w.lagrangian).sum() + 2 * np.minimum(w.y, w.z).sum()
        bound = 2 * len(w.y) * w.mu**0.5 + w.epsilon * np.abs(w.x).sum()
        assert residual <= bound
        assert w.reported.residual == pytest.approx(residual, abs=1e-8)
        assert w.reported.residual_bound == pytest.approx(bound)


def test_theorem_4_4_bounds_the_distance_from_the_solution(path, rows):
    run, points = path
    x = np.array(run.solution, float)
    value, _, lower, _ = rows(run, x)
    solution = np.r_[x, MULTIPLIERS[run.name], (value - lower)[np.isfinite(lower)]]
    ratios = [np.abs(np.r_[w.x, w.y, w.z] - solution).sum() / (w.mu**0.5 + w.epsilon) for w in points]
    # The constant that fits the first points serves as μ and ε fall by many orders of magnitude.
    assert max(ratios[3:]) <= max(ratios[:3]) < 100


def test_the_square_root_in_theorem_4_4_is_attained_without_strict_complementarity():
    for mu in (1e-2, 1e-6):
        arguments = {"jac": lambda x: np.eye(1), "bounds": Bounds(0, np.inf)}
        result = sparsevip.solve(
            lambda x: x, [1.0], **arguments, method="fixed", mu0=mu, epsilon0=mu, tol=1e-12
        )
        assert result.status == "perturbed" and not result.success
        assert result.x[0] == pytest.approx((mu / (1 + mu)) ** 0.5, rel=1e-6)
        assert (
            0.8 * result.path[0].residual_bound
            < result.path[0].residual
            <= result.path[0].residual_bound * (1 + 1e-9)
        )
