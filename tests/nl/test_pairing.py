"""Shuffled equations find their variables and signs again."""

import numpy as np
import pytest
import scipy.sparse as sp

from sparsevip._nl.pairing import pair_equations


def restored(J, paired, seed=0):
    """J after its rows are shuffled, those beyond the first ``paired`` are flipped, and all are paired."""
    random, n = np.random.default_rng(seed), J.shape[0]
    order = random.permutation(n)
    flips = np.where(order < paired, 1, random.choice([-1.0, 1.0], n))
    given = sp.csr_matrix(sp.diags(flips) @ sp.csr_matrix(J)[order])
    variable, sign = pair_equations(given, np.where(order < paired, order, -1))
    assert sorted(variable) == list(range(n))
    return sp.csr_matrix(sp.diags(sign) @ given)[np.argsort(variable)]


def grid(side):
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    return sp.kronsum(line, line, "csr")


def test_a_mesh_with_variables_in_any_units():
    J = grid(20) @ sp.diags(10.0 ** np.random.default_rng(1).uniform(-5, 5, 400))
    assert (restored(J, paired=0) != J).nnz == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_network_s_balances_find_their_prices(seed):
    tails, heads = sp.triu(grid(12), 1).nonzero()
    nodes = sp.identity(144, format="csr")
    incidence = (nodes[tails] - nodes[heads])[:, 1:]
    J = sp.bmat([[sp.identity(len(tails)), incidence], [-incidence.T, None]], "csr")
    assert (restored(J, len(tails), seed) != J).nnz == 0


def test_a_variable_in_every_equation_does_not_fill_memory():
    n = 100_000
    A = sp.hstack([sp.identity(n), np.ones((n, 1))])
    J = sp.bmat([[None, -A.T], [A, None]], "csr")
    assert (restored(J, paired=n + 1) != J).nnz == 0
