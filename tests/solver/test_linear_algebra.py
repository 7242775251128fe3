"""Elimination and the factorisations, against SciPy's sparse LU."""

import numpy as np
import pytest
import scipy.sparse as sp
from launch import on_ranks
from scipy.sparse.linalg import spsolve

import sparsevip  # noqa: F401  (finds petsc4py)


def shared(count, tariff, rng):
    """Flows of several commodities, their prices, and a cost for each link that they all use."""
    A, bounded = network("small grid", tariff, rng)
    routes = bounded.sum()
    use = sp.vstack([sp.eye(A.shape[0], routes)] * count)
    joined = sp.bmat([[sp.block_diag([A] * count), use], [-use.T, count * sp.eye(routes)]], "csr")
    return joined, np.append(np.tile(bounded, count), np.zeros(routes, bool))


def network(kind, tariff, rng):
    """The Jacobian of flows and then prices, and which of them have a bound."""
    if kind == "shared":
        return shared(16, tariff, rng)
    if kind.endswith("grid"):
        side = 70 if kind == "grid" else 12
        node = np.arange(side * side).reshape(side, side)
        tail, head = (
            np.r_[node[:-1].ravel(), node[:, 1:].ravel()],
            np.r_[node[1:].ravel(), node[:, :-1].ravel()],
        )
    elif kind == "bilateral":
        tail, head = np.repeat(np.arange(110), 120), 110 + np.tile(np.arange(120), 110)
    else:
        tail, head = rng.integers(0, 300, (2, 700))
    routes, nodes = len(tail), max(tail.max(), head.max()) + 1
    leave, arrive = (
        sp.csr_matrix((np.ones(routes), (np.arange(routes), end)), (routes, nodes)) for end in (tail, head)
    )
    costs = sp.diags(1 + tariff * rng.random(routes)) @ leave - arrive
    A = sp.bmat([[sp.diags(rng.random(routes)), costs], [(arrive - leave).T, None]], "csr")
    return A, np.arange(routes + nodes) < routes


def agree():
    from mpi4py import MPI

    from sparsevip._solver.linear import choice
    from sparsevip._solver.linear.entries import Entries, Rows
    from sparsevip._solver.linear.jacobian import Jacobian
    from sparsevip._solver.linear.system import ShiftedSystem
    from sparsevip._solver.scale import Scale

    comm, rng = MPI.COMM_WORLD, np.random.default_rng(0)
    cases = [
        ("grid", 0, "auto", "multifrontal Cholesky on 4900"),
        ("grid", 0.3, "auto", "multifrontal LU on 4900"),
        ("grid", 0, "multigrid", "cg with"),
        ("bilateral", 0, "auto", "dense Cholesky on 230"),
        ("bilateral", 0.3, "auto", "dense LU on 230"),
        ("random", 0.3, "multifrontal", "multifrontal LU"),
        ("random", 0.3, "pivoted", "pivoted LU on 1000"),
        ("shared", 0, "auto", "cg with multifrontal Cholesky of separate blocks"),
        ("shared", 0.3, "auto", "gmres with multifrontal LU of separate blocks"),
    ]
    for kind, tariff, solver, name in cases:
        A, bounded = network(kind, tariff, rng)
        choice._ITERATIVE_WORK = 100 if kind == "shared" else 8000  # so that a small case will do
        n = A.shape[0]
        own = slice(n * comm.rank // comm.size, n * (comm.rank + 1) // comm.size)
        rows = Rows.from_csr(A[own])
        entries = Entries(comm, own.stop - own.start, *rows.coordinates())
        entries.values = rows.values
        system = ShiftedSystem(comm, "")
        system.prefer(solver, eliminate=True, careful=False)
        for _ in range(2):  # the second time reuses the maps
            shift, r, y = rng.uniform(0.5, 2, n), rng.normal(size=n), np.empty(entries.n)
            system.update(Jacobian(entries), shift[own], bounded[own], Scale(np.ones(entries.n), 1.0))
            system.solve(r[own], y, 1e-11)
            exact = spsolve((A + sp.diags(shift)).tocsc(), r, "MMD_AT_PLUS_A")
            np.testing.assert_allclose(y, exact[own], atol=1e-8)
        assert name in system.reduced.description
        system.destroy()
        entries.destroy()


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_every_route_solves_the_whole_system(ranks):
    on_ranks(ranks, agree)
