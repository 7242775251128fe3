"""Give each plain equation a variable and a sign.

Newton's step is the same for any pairing, but scaling, regularisation and pivoting all look at the
diagonal, and do best if the Jacobian is near a monotone one. So an equation takes, in this order:

1. a variable with a large coefficient in it, and the sign that makes the diagonal positive;
2. a variable that acts as its multiplier, with a column like its row, and the sign that makes them skew;
3. any variable that is left.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_flow

_THRESHOLDS = (0.99, 0.3, 1e-2, 0.0)  # of an entry over the largest in its row
_MOST_PRODUCTS = 20  # for each entry of J; a variable that is in most equations tells little, at great cost


def pair_equations(J: sp.csr_matrix, variable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Complete ``variable``, which is -1 for the plain equations among the rows of the square ``J``.

    Returns each row's variable and sign.
    """
    variable, sign = variable.copy(), np.ones(len(variable))
    for affinity in (_coefficients, _likeness):
        rows, columns = _left(variable)
        if len(rows):
            scores = affinity(J, rows, columns, variable, sign)
            match = _strong_matching(scores)
            found = np.flatnonzero(match >= 0)
            if len(found):
                variable[rows[found]] = columns[match[found]]
                sign[rows[found]] = np.sign(np.asarray(scores[found, match[found]]).ravel())
    rows, columns = _left(variable)
    variable[rows] = columns
    return variable, sign


def _left(variable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    taken = np.zeros(len(variable), bool)
    taken[variable[variable >= 0]] = True
    return np.flatnonzero(variable < 0), np.flatnonzero(~taken)


def _coefficients(J: sp.csr_matrix, rows: np.ndarray, columns: np.ndarray, *_: np.ndarray) -> sp.csr_matrix:
    block = J[rows][:, columns]
    return block @ _reciprocal(abs(block).max(axis=0).toarray().ravel())


def _likeness(
    J: sp.csr_matrix, rows: np.ndarray, columns: np.ndarray, variable: np.ndarray, sign: np.ndarray
) -> sp.csr_matrix:
    """Minus the cosine of each row and each column, over the pairs made so far, times the row's length."""
    paired = np.flatnonzero(variable >= 0)
    across, down = J[rows][:, variable[paired]], sp.diags(sign[paired]) @ J[paired][:, columns]
    lengths = np.sqrt(np.asarray(down.power(2).sum(axis=0)).ravel())
    products = across.getnnz(axis=0).astype(np.int64) * down.getnnz(axis=1)
    order = np.argsort(products, kind="stable")
    telling = order[np.cumsum(products[order]) <= _MOST_PRODUCTS * J.nnz]
    return -across[:, telling] @ down[telling] @ _reciprocal(lengths)


def _reciprocal(sizes: np.ndarray) -> sp.dia_matrix:
    return sp.diags(1 / np.where(sizes > 0, sizes, 1))


def _strong_matching(scores: sp.csr_matrix) -> np.ndarray:
    """A column or -1 for each row: as many pairs as can be, at the highest threshold that allows them."""
    strength = sp.csr_matrix(_reciprocal(abs(scores).max(axis=1).toarray().ravel()) @ abs(scores))
    most = min(np.count_nonzero(strength.getnnz(axis)) for axis in (0, 1))
    matchings = []
    for threshold in _THRESHOLDS:
        matchings.append(_matching(strength > threshold))
        if np.count_nonzero(matchings[-1] >= 0) == most:
            break
    return max(matchings, key=lambda match: np.count_nonzero(match >= 0))


def _matching(graph: sp.csr_matrix) -> np.ndarray:
    """As a flow, since SciPy 1.10's maximum_bipartite_matching takes minutes on a shuffled mesh."""
    n = graph.shape[0]
    source, sink, each = 2 * n, 2 * n + 1, np.arange(n)
    rows, columns = graph.nonzero()
    tails = np.concatenate([np.full(n, source), rows, n + each]).astype(np.int32)
    heads = np.concatenate([each, n + columns, np.full(n, sink)]).astype(np.int32)
    network = sp.csr_matrix((np.ones(len(tails), np.int32), (tails, heads)), (sink + 1, sink + 1))
    rows, columns = (maximum_flow(network, source, sink).flow[:n, n:source] > 0).nonzero()
    match = np.full(n, -1)
    match[rows] = columns
    return match
