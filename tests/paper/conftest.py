import numpy as np
import pytest
from scipy.optimize import LinearConstraint, lsq_linear


def _rows(run, x):
    parts = [(x, np.eye(len(x)), run.bounds.lb, run.bounds.ub)]
    for c in run.constraints:
        value, gradient = (c.A @ x, c.A) if isinstance(c, LinearConstraint) else (c.fun(x), c.jac(x))
        parts.append((value, gradient, c.lb + 0 * value, c.ub + 0 * value))
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _kkt_violation(run, x):
    value, gradient, lower, upper = _rows(run, x)
    normals = np.vstack([0 * x, gradient[value < lower + 1e-6], -gradient[value > upper - 1e-6]])
    fit = lsq_linear(normals.T, run.F(x), bounds=(0, np.inf), method="bvls")
    return np.max([*np.abs(fit.fun), *(lower - value), *(value - upper)])


@pytest.fixture
def rows():
    """rows(run, x): the values, gradients and limits of the bounds, then of the constraints."""
    return _rows


@pytest.fixture
def kkt_violation():
    """kkt_violation(run, x), with multipliers that are fitted here and owe nothing to the solver."""
    return _kkt_violation
