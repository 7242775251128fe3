"""The paper's problems are the published ones, and their derivatives are right. No solver runs here."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from sparsevip._paper import RUNS, WITHOUT_DATA

each_run = pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)


def differences(function, x, h=1e-6):
    return np.transpose([(function(x + h * e) - function(x - h * e)) / (2 * h) for e in np.eye(len(x))])


def assert_derivative(exact, function, x):
    np.testing.assert_allclose(exact, differences(function, x), atol=1e-7 * (1 + np.abs(exact).max()))


def test_all_38_runs_are_accounted_for():
    assert (len(RUNS), len(WITHOUT_DATA)) == (36, 2)
    assert sum(run.paper.iterations is not None and not run.difference for run in RUNS.values()) == 30


@each_run
def test_derivatives_match_finite_differences(run):
    rng = np.random.default_rng(0)
    x = rng.uniform(0.5, 2, len(run.ones))
    assert_derivative(run.jac(x), run.F, x)
    if run.objective:
        assert_derivative(run.F(x), run.objective, x)
    for c in run.constraints:
        if not isinstance(c, LinearConstraint):
            y = rng.normal(size=len(c.fun(x)))
            assert_derivative(c.jac(x), c.fun, x)
            assert_derivative(c.hess(x, y), lambda x, c=c, y=y: y @ c.jac(x), x)


@each_run
def test_published_solution_satisfies_the_kkt_conditions(run, kkt_violation):
    assert kkt_violation(run, np.array(run.solution, float)) < 1e-6


@each_run
def test_the_formulation_has_the_papers_dimension(run, rows):
    n = len(run.ones)
    _, _, lower, upper = rows(run, run.ones)
    signs = np.count_nonzero(lower[:n] == 0)
    equalities = np.count_nonzero(lower == upper)
    inequalities = np.isfinite([lower, upper]).sum() - signs - 2 * equalities
    assert n + signs + 2 * inequalities + equalities == run.paper.dimension
