"""The corners of SciPy's constraint classes and files."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from mpi4py import MPI
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from sparsevip import InputError, solve
from sparsevip._lcp import matrix_market


def towards_two(x):
    return x - 2


def test_bounds_that_are_to_be_kept_hold_at_every_evaluation_or_are_refused():
    seen, bounds = [], Bounds(0, [1, 3], keep_feasible=True)
    result = solve(lambda x: seen.append(x.copy()) or x - 2, [5, -1], bounds=bounds)
    assert result.x == pytest.approx([1, 2]) and ((np.array(seen) >= 0) & (np.array(seen) <= [1, 3])).all()
    for how in ({"method": "paper"}, {"options": {"vip_method": "path"}}):
        with pytest.raises(InputError, match=r"keep_feasible.*may leave"):
            solve(towards_two, [0.5, 0.5], bounds=bounds, **how)


@pytest.mark.parametrize("keep", [True, [False, True]])
def test_keep_feasible_is_refused_for_inequalities_and_means_nothing_for_equalities(keep):
    for make, first in ((LinearConstraint, np.eye(2)), (NonlinearConstraint, lambda x: x)):
        with pytest.raises(InputError, match=r"constraints\[0\] has keep_feasible"):
            solve(towards_two, [0, 0], constraints=make(first, [1, -1], 1, keep_feasible=keep))
        assert solve(
            towards_two, [0, 0], constraints=make(first, 1, 1, keep_feasible=keep)
        ).x == pytest.approx(1)


@pytest.mark.parametrize("form", ["coo_array", "csr_array", "dok_array"])
def test_a_constraints_sparse_gradient_may_have_one_dimension(form):
    try:
        sparse = getattr(sp, form)
        supported = sparse(np.ones(2)).ndim == 1
    except (AttributeError, TypeError, ValueError):
        supported = False
    if not supported:
        pytest.skip("this SciPy has no such array of one dimension")
    ball = NonlinearConstraint(lambda x: 2 - x @ x, 0, np.inf, jac=lambda x: sparse(-2 * x))
    assert solve(towards_two, [0.1, 0.2], constraints=ball).x == pytest.approx(1)


@pytest.mark.parametrize("store", [np.asarray, sp.coo_matrix])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint64, np.int32, np.float32])
def test_matrix_market_files_of_any_type_that_scipy_writes(tmp_path, store, dtype):
    for matrix in ([[3, 1], [0, 2]], [[3, 1], [1, 2]]):
        scipy.io.mmwrite(tmp_path / "M.mtx", store(np.array(matrix, dtype)))
        shape, rows, columns, values = matrix_market.read(tmp_path / "M.mtx", MPI.COMM_SELF)
        assert sp.coo_matrix((values, (rows, columns)), shape).toarray().tolist() == matrix
