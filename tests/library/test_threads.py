"""Thread counts are lowered for a solve, restored after it, and never capped."""

import ctypes

import launch
import pytest

ASKS_FOR_NONE = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_THREAD_LIMIT"])


def linked():
    from petsc4py import PETSc

    return ctypes.CDLL(PETSc.__file__)


def threads_during_a_solve(expected):
    from chain import Chain

    from sparsevip import Solver

    openmp, chain, seen = linked(), Chain(), set()

    def state():
        return openmp.omp_get_max_threads(), openmp.omp_get_max_active_levels(), openmp.omp_get_thread_limit()

    openmp.omp_set_num_threads(3)
    before = state()
    with Solver(chain, monitor=lambda _: seen.add(state())) as solver:
        assert solver.solve(chain.x0).success
    assert seen == {(expected, *before[1:])} and state() == before


@pytest.mark.parametrize(
    ("env", "expected"),
    [({}, 1), ({"OMP_NUM_THREADS": "3"}, 3), ({"PETSC_OPTIONS": "-omp_num_threads 3"}, 3)],
)
def test_a_solve_takes_one_thread_unless_the_user_asks(env, expected):
    if not hasattr(linked(), "omp_get_max_threads"):
        pytest.skip("this PETSc does not link OpenMP")
    launch.on_ranks(1, threads_during_a_solve, expected, env=ASKS_FOR_NONE | env)


@pytest.mark.parametrize("options", [[], ["-omp_num_threads", "2"]])
def test_mumps_gets_the_threads_that_it_counts_on(options, tmp_path):
    from petsc4py import PETSc

    if not PETSc.Sys.hasExternalPackage("mumps"):
        pytest.skip("this PETSc has no MUMPS")
    assert launch.command("generate", "grid", 20, "-o", tmp_path / "model").returncode == 0
    options = [*options, "-pc_type", "lu", "-pc_factor_mat_solver_type", "mumps"]
    done = launch.command(
        "solve", tmp_path / "model", "-o", tmp_path / "out", *options, env=ASKS_FOR_NONE, timeout=40
    )
    assert done.returncode == 0 and "mumps" in done.stdout, done.stdout + done.stderr


def pools_during_a_solve():
    import threadpoolctl
    from chain import Chain

    from sparsevip import Solver

    def counts():
        return {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    chain, seen = Chain(), set()
    for _ in range(2):  # the first solve may be what loads SciPy's
        before = counts()
        with Solver(chain, linear_solver="dense", monitor=lambda _: seen.update(counts().values())) as solver:
            assert solver.solve(chain.x0).success
        assert seen == {1} and before.items() <= counts().items()
        threadpoolctl.threadpool_limits(2)


def test_every_blas_in_the_process_keeps_to_one_thread():
    pytest.importorskip("threadpoolctl")
    launch.on_ranks(1, pools_during_a_solve, env=ASKS_FOR_NONE)
