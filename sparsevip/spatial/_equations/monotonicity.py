"""Warn where cross effects outweigh own effects, so that an equilibrium need not be unique.

The model is monotone if the symmetric part of the matrix of responses is positive semidefinite. With
the diagonal scaled to 1, a connected part whose rows are all dominated by it needs no further test.

Nor does one in which each market's own elasticity exceeds the sum of its cross elasticities. That is a
dominant diagonal too, with prices counted in their own levels; the symmetric part fails it wherever a
small market follows a large one.
"""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from ..._core.mpi import Exchange, offsets, owners
from .._keys import Lookup
from .._model.model import Model
from .._native import Values

_ON_ONE_RANK = 1_000_000  # entries; of more, each rank tests those among a range of nodes
_DENSE = 300  # rows of a part whose eigenvalues are all computed
_ROUNDING = 1e-9


class Responses(NamedTuple):
    """Entries off the diagonal, each with the ids of its row of cross effects and of its node."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    effects: np.ndarray
    nodes: np.ndarray


def warn_unless_monotone(
    model: Model, responses: Responses, diagonal: np.ndarray, levels: Values = float("nan")
) -> None:
    """``diagonal`` is this rank's run of the own responses, and ``levels`` of the base prices. Collective."""
    comm = model.comm
    total = comm.allreduce(len(responses.rows))
    if not total:
        return
    values = np.nan_to_num(responses.values)
    least = 1e-12 * np.abs(values) + 1e-300
    own, other = (Lookup(comm, len(diagonal), ids) for ids in (responses.rows, responses.columns))
    dominated = own.fetch(own.total(np.abs(values) * other.fetch(levels)) < diagonal * levels)
    for lookup in (own, other):
        values = values / np.sqrt(np.maximum(lookup.fetch(diagonal), least))
    ranks = comm.size if total > _ON_ONE_RANK else 1
    exchange = Exchange(comm, responses.nodes.astype(np.int64) * ranks // model.names["node"].total)
    found = Responses(*map(exchange.send, responses._replace(values=values)))
    dominated = exchange.send(dominated * 1.0) > 0
    blamed = _culprits(found, dominated) if len(found.rows) else np.empty(0, np.int64)

    effects = model["cross_effects"]
    home = Exchange(comm, owners(offsets(comm, len(effects)), found.effects[blamed]))
    rows = home.send(found.effects[blamed]) - effects.table.first
    nodes = model.names["node"].text(home.send(found.nodes[blamed]))

    def describe(row: int) -> str:
        node = nodes[int(np.argmax(rows == row))]
        return (
            f"at node {node!r} the cross effects outweigh the curves' own slopes, so "
            "the model is not monotone: it may have several equilibria, or none that can be found"
        )

    model.faults.cells(effects.table, rows, None, describe, warning=True)


def _culprits(found: Responses, dominated: np.ndarray) -> np.ndarray:
    """For each connected part that is not monotone, the entry that does most to make it so."""
    from scipy.sparse.csgraph import connected_components

    ids, ends = np.unique(np.r_[found.rows, found.columns], return_inverse=True)
    rows, columns = np.split(ends, 2)
    matrix = csr_matrix((found.values / 2, (rows, columns)), (len(ids), len(ids)))
    matrix = matrix + matrix.T
    part = connected_components(matrix, directed=False)[1]
    doubtful = np.bincount(part, abs(matrix) @ np.ones(len(ids)) > 1)[part] > 0
    doubtful &= np.bincount(part[rows], ~dominated, len(ids))[part] > 0
    size = np.bincount(part)[part]
    direction = np.zeros(len(ids))
    for width in np.unique(size[doubtful]):
        chosen = np.flatnonzero(doubtful & (size == width))
        chosen = chosen[np.argsort(part[chosen], kind="stable")]
        step = width * max(_DENSE**2 * 16 // width**2, 1) if width <= _DENSE else width
        for batch in np.split(chosen, range(step, len(chosen), step)):
            direction[batch] = _negative_directions(matrix[batch][:, batch], width).ravel()
    harm = found.values * direction[rows] * direction[columns]
    order = np.flatnonzero(harm < 0)
    order = order[np.lexsort((found.effects[order], harm[order]))]
    return order[np.unique(part[rows[order]], return_index=True)[1]]


def _negative_directions(matrix: csr_matrix, width: int) -> np.ndarray:
    """For each diagonal block B of this width, a vector v with v'(I + B)v < 0, or else zeros."""
    if width > _DENSE:
        from scipy.sparse.linalg import lobpcg

        guess = np.random.default_rng(0).standard_normal((width, 1))
        with warnings.catch_warnings():  # any vector that it finds is a proof, converged or not
            warnings.simplefilter("ignore")
            values, vectors = lobpcg(matrix, guess, largest=False, maxiter=200, tol=1e-4)
        return vectors[:, 0] * (values[0] < -1 - _ROUNDING)
    entries = matrix.tocoo()
    blocks = np.zeros((matrix.shape[0] // width, width, width))
    blocks[entries.row // width, entries.row % width, entries.col % width] = entries.data
    values, vectors = np.linalg.eigh(blocks)
    return vectors[:, :, 0] * (values[:, :1] < -1 - _ROUNDING)
