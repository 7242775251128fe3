"""When there is no answer, the result says why and where."""

import numpy as np
import pytest
from launch import on_ranks
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

import sparsevip

INF = np.inf


def lcp(M, q, lower=0, upper=INF, **more):
    M = np.array(M, float)
    return sparsevip.solve(lambda x: M @ x + q, np.zeros(len(q)), lambda x: M, Bounds(lower, upper), **more)


def ball(centre):
    return NonlinearConstraint(
        lambda x: 1 - (x - centre) @ (x - centre),
        0,
        INF,
        jac=lambda x: [2 * (centre - x)],
        hess=lambda x, y: -2 * y[0] * np.eye(2),
    )


def contradiction(**more):
    rows = [
        LinearConstraint([[1, 1], [1, 1], [1, -1]], [1, 1, 0], [1, 1, 5]),
        LinearConstraint([[1, 1]], 2, 2),
    ]
    result = lcp(np.eye(2), [0, 0], -INF, constraints=rows, **more)
    assert result.status == "infeasible" and not result.success and result.nit < 15
    assert result.worst[0].name == "row 0 of constraints[1]" and result.worst[0].name in result.message
    assert "row 2 of constraints[0]" not in [condition.name for condition in result.worst]


def runaway(**more):
    result = lcp([[1, -1, 0], [-1, 1, 0], [0, 0, 1]], [-1, -1, -1], **more)
    assert result.status == "diverging" and result.nit < 15
    assert sorted(condition.name for condition in result.worst) == ["x[0]", "x[1]"]
    assert result.ray / result.ray[0] == pytest.approx([1, 1, 0])


def both_together():
    from mpi4py import MPI

    contradiction(comm=MPI.COMM_WORLD)
    runaway(comm=MPI.COMM_WORLD)


def test_contradictory_equalities_are_named():
    contradiction()


def test_variables_that_run_off_are_named():
    runaway()


def test_the_diagnosis_is_the_same_on_three_ranks():
    on_ranks(3, both_together)


@pytest.mark.parametrize(
    "problem",
    [
        {"constraints": LinearConstraint([[1, 1]], -INF, -1e-4)},
        {"upper": 1, "constraints": LinearConstraint([[1, 1]], 2.000001, INF)},
        {"lower": 2, "constraints": ball(0)},
        {"lower": -INF, "constraints": [ball(0), ball(3)]},
    ],
)
def test_an_empty_set_is_infeasible(problem):
    result = lcp(np.eye(2), [1, 1], **problem)
    assert result.status == "infeasible" and result.nit < 40
    assert result.worst[0].kind == "constraint" and np.isfinite(result.x).all()


@pytest.mark.parametrize(
    ("F", "slope", "lower"),
    [
        (lambda x: 0 * x - 1, lambda x: 0 * x, 0),
        (lambda x: 0 * x + 1, lambda x: 0 * x, -INF),
        (lambda x: -1 / (1 + x), lambda x: (1 + x) ** -2, 0),  # tends to 0, but never gets there
        (lambda x: np.arctan(x) - 2, lambda x: 1 / (1 + x * x), -INF),
    ],
)
def test_a_function_without_a_zero_diverges(F, slope, lower):
    result = sparsevip.solve(F, [0.0], lambda x: np.diag(slope(x)), Bounds(lower, INF))
    assert result.status == "diverging" and result.nit < 40


def test_a_problem_without_solution_that_is_not_monotone_is_not_called_solved():
    result = sparsevip.solve(lambda x: x * x + 1, [3.0], lambda x: np.diag(2 * x))
    assert result.status in ("stalled", "diverging") and result.worst[0].name == "x[0]"


def test_limits_return_the_best_point_and_its_worst_conditions():
    rng = np.random.default_rng(0)
    B, q = rng.normal(size=(2, 30, 30))
    M, q = B.T @ B, q[0]
    cut = lcp(M, q, max_iterations=2)
    assert (cut.status, cut.nit, len(cut.history)) == ("iteration_limit", 2, 3)
    assert cut.x.min() >= 0 and cut.error == cut.worst[0].violation >= cut.worst[-1].violation > 0
    assert lcp(M, q, time_limit=0).status == "time_limit"
    strict = lcp(M, q, tol=1e-30)
    assert strict.status == "stalled" and strict.error < 1e-13 and strict.nit < 60


def test_the_history_follows_mu_down():
    history = lcp([[2, 1], [1, 2]], [-1, 1]).history
    assert [step.number for step in history] == list(range(len(history)))
    assert history[-1].mu < 1e-6 * history[0].mu and history[-1].residual < 1e-6
    assert all(0 < step.step <= 1 and step.epsilon > 0 for step in history[1:])


def test_a_function_that_is_nowhere_defined():
    result = sparsevip.solve(lambda x: x * [1, np.nan], [1.0, 1.0], np.eye(2))
    assert result.status == "evaluation_error" and result.worst[0].name == "x[1]"


def test_a_derivative_that_is_not_finite():
    result = sparsevip.solve(lambda x: x - 2, [1.0, 1.0], lambda x: np.diag([1, np.inf]))
    assert result.status == "evaluation_error" and "x[1]" in result.message


def test_a_linear_solver_that_cannot_work():
    options = {"ksp_type": "cg", "pc_type": "none"}
    M = np.diag([1.0, -1, 2, -2]) + 0.01
    result = lcp(M, [1, 1, 2, 2], -INF, options=options)
    assert result.status == "linear_solver_failure" and "cg" in result.message


def test_crossed_bounds_name_the_variable():
    with pytest.raises(sparsevip.InputError, match=r"x\[1\]"):
        sparsevip.solve(lambda x: x, [0.0, 0.0], np.eye(2), [(0, 1), (2, 1)])


@pytest.mark.parametrize("seed", range(12))
def test_an_unbounded_programme_with_free_variables_is_not_called_infeasible(seed):
    rng = np.random.default_rng(seed)
    A, point, ray, cost = rng.normal(size=(4, 7)), *rng.normal(size=(3, 7))
    A -= np.outer(A @ ray, ray) / (ray @ ray)
    cost -= (cost @ ray + 1) * ray / (ray @ ray)
    limits = LinearConstraint(A, A @ point - [0, 0, 1, 1], A @ point + [0, 0, 1, INF])
    result = lcp(np.zeros((7, 7)), cost, -INF, constraints=limits)
    assert result.status == "diverging" and cost @ result.ray < 0


def test_a_root_beyond_a_long_plateau_is_not_said_to_be_missing():
    """F looks like -1 up to 1e6."""
    result = sparsevip.solve(
        lambda x: (x / 1e9) ** 4 - 1, [1.0], lambda x: np.diag(4e-36 * x**3), Bounds(0, INF)
    )
    assert result.status not in ("infeasible", "diverging")
    assert not result.success or result.x == pytest.approx([1e9])


def test_a_suspicion_is_a_stall_that_names_it():
    """A matrix-free problem cannot be given a proof."""
    M = aslinearoperator(np.array([[1.0, -1], [-1, 1]]))
    result = sparsevip.solve(lambda x: M @ x - 1, [0.0, 0.0], M, Bounds(0, INF))
    assert result.status == "stalled" and "perhaps there is no solution" in result.message


def test_a_tolerance_below_rounding_names_the_row():
    result = sparsevip.solve(lambda x: x * x - [4, 2], [1.0, 1.0], lambda x: np.diag(2 * x), tol=1e-20)
    assert result.status == "stalled" and "rounding" in result.message and "x[1]" in result.message
