"""Multifrontal Cholesky and LU without pivoting, for the positive definite matrices of a monotone problem.

General packages spend most of their time on overhead at the small fronts of a network, and again at
every solve. Here all index work is done once. Every rank knows the pattern; each factors its own
subtrees of the elimination tree, and all repeat the few fronts at the top.
"""

from __future__ import annotations

import heapq

import numpy as np
from mpi4py import MPI

from ..._core.petsc import logged
from ._kernels import Fronts, group_fronts, lay_out_stacks, list_rows, load_panels, sum_subtrees
from .assembly import take
from .blas import link_blas
from .ordering import Tree, invert

_TOP = -1


class FrontalFactor:
    """The factors of matrices with one symmetric pattern.

    ``sources`` gives the place in the pattern of each value that ``factor`` will get, and without
    symmetry also that of its mirror image. It may be empty if the values are symmetric and in order.
    """

    @logged("VIPFactorSym")
    def __init__(
        self,
        comm: MPI.Intracomm,
        indptr: np.ndarray,
        indices: np.ndarray,
        tree: Tree,
        sources: list[np.ndarray],
    ) -> None:
        link_blas()
        self._comm, self._order, self._rank = comm, tree.order, invert(tree.order)
        n = len(tree.order)
        opens = np.empty(n, np.uint8)
        group_fronts(tree.parent, tree.below, opens)
        first = np.append(np.flatnonzero(opens), n).astype(np.int32)
        front_of = np.cumsum(opens, dtype=np.int32) - np.int32(1)
        parent = np.append(front_of, np.int32(-1))[tree.parent[first[1:] - 1]]
        count = len(parent)

        structure = (
            indptr,
            indices,
            tree.order,
            self._rank,
            front_of,
            first,
            parent,
            np.empty(count, np.int32),
        )
        below = np.zeros(count, np.int64)
        list_rows(*structure, below)
        start, width = np.append(0, np.cumsum(below)), np.diff(first).astype(np.int64)
        self._children = _children(parent)
        owner = _owners(comm.size, parent, *self._children, width * (width + below + 10.0) ** 2)
        size = np.where((owner == comm.rank) | (owner == _TOP), width * (width + below), 0)
        panel = np.where(size > 0, np.cumsum(size) - size, -1)

        rows, self._place = np.empty(start[-1], np.int32), np.empty(start[-1], np.int32)
        slots = np.empty(len(indices), np.int64)
        list_rows(*structure, start[:-1].copy(), start, rows, self._place, panel, slots)
        self._slots = [slots[side] for side in sources] or [slots]
        own, top = (np.flatnonzero(owner == who).astype(np.int32) for who in (comm.rank, _TOP))
        self._own, self._top = (Fronts(part, first, start, panel, rows) for part in (own, top))
        self._top_columns = np.flatnonzero((owner == _TOP)[front_of])
        self._foreign = ((owner != comm.rank) & ((owner != _TOP) | (comm.rank > 0)))[front_of]

        self._factors = np.empty((len(self._slots), int(size.sum())))
        self._offset, self._handed_up, height = _lay_out_updates(parent, below**2, owner, comm.rank)
        self._stack = np.empty((len(self._factors), height))
        self._work = np.empty(int((width + below).max()))

    @logged("VIPFactorNum")
    def factor(self, values: np.ndarray) -> int:
        """Returns how many pivots had to be replaced."""
        self._factors.fill(0)
        for slots, factor in zip(self._slots, self._factors, strict=True):
            load_panels(slots, values, factor)
        storage = self._place, *self._children, self._offset, self._factors, self._stack, self._work
        self._stack[:, : self._handed_up] = 0
        replaced = self._own.factor(*storage)
        if self._handed_up:
            for side in self._stack:
                self._comm.Allreduce(MPI.IN_PLACE, side[: self._handed_up])
        return int(replaced + self._top.factor(*storage))

    @logged("VIPFactorSolve")
    def solve(self, b: np.ndarray) -> np.ndarray:
        """The solution for a whole right-hand side, with zeros where another rank has the answer."""
        x = take(b, self._order)
        lower, upper = ((factor, x, self._work) for factor in (self._factors[0], self._factors[-1]))
        if self._comm.rank > 0:
            x[self._top_columns] = 0
        self._own.forward(*lower)
        if len(self._top_columns):
            top = x[self._top_columns]
            self._comm.Allreduce(MPI.IN_PLACE, top)
            x[self._top_columns] = top
            self._top.forward(*lower)
            self._top.backward(*upper)
        self._own.backward(*upper)
        if self._comm.size > 1:
            x[self._foreign] = 0
        return take(x, self._rank)


def _children(parent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each front's children start in a list, and the list; the roots come before the first."""
    starts = np.cumsum(np.bincount(parent + 1, minlength=len(parent) + 1), dtype=np.int32)
    return starts, np.argsort(parent, kind="stable").astype(np.int32)


def _owners(
    ranks: int, parent: np.ndarray, starts: np.ndarray, child: np.ndarray, work: np.ndarray
) -> np.ndarray:
    """The rank that factors each front, or _TOP for all: split the heaviest subtrees while it pays."""
    owner = np.zeros(len(parent), np.int32)
    if ranks == 1:
        return owner
    subtree, size = work.copy(), np.ones(len(parent))
    sum_subtrees(parent, subtree)
    sum_subtrees(parent, size)
    roots, repeated, best = child[: starts[0]], 0.0, np.inf
    for _ in range(8 * ranks):
        roots = roots[np.argsort(-subtree[roots], kind="stable")]
        shares, load = _deal(subtree[roots], ranks)
        if repeated + load < best:
            best, chosen = repeated + load, (roots, shares)
        heaviest = roots[0]
        repeated += work[heaviest]
        roots = np.append(roots[1:], child[starts[heaviest] : starts[heaviest + 1]])
        if len(roots) == 0 or repeated > best:
            break
    # A subtree is the run of fronts that ends at its root.
    roots, shares = chosen
    change = np.zeros(len(parent) + 1, np.int32)
    change[roots + 1 - size[roots].astype(int)] += shares + 1
    change[roots + 1] -= shares + 1
    return np.cumsum(change[:-1], dtype=np.int32) + np.int32(_TOP)


def _deal(weights: np.ndarray, ranks: int) -> tuple[np.ndarray, float]:
    """Give each of the falling weights to the least loaded rank, and the many light ones out in turn."""
    shares = (np.arange(len(weights)) % ranks).astype(np.int32)
    heavy = min(len(weights), 16 * ranks)
    light = np.bincount(shares[heavy:], weights[heavy:], ranks)
    loads = sorted((float(load), rank) for rank, load in enumerate(light))
    for k in range(heavy):
        load, shares[k] = loads[0]
        heapq.heapreplace(loads, (load + weights[k], int(shares[k])))
    return shares, max(loads)[0]


def _lay_out_updates(
    parent: np.ndarray, size: np.ndarray, owner: np.ndarray, rank: int
) -> tuple[np.ndarray, int, int]:
    """Each update matrix's place: first those that subtrees hand up to the top, then two stacks."""
    handed_up = (owner != _TOP) & (np.append(owner, 0)[parent] == _TOP)
    stacked = np.flatnonzero((owner == rank) | (owner == _TOP)).astype(np.int32)
    offset, owed, peak = (
        np.zeros(len(parent), np.int64),
        np.empty(len(parent), np.int64),
        np.zeros(2, np.int64),
    )
    odd, shared = np.empty(len(parent), np.uint8), int(size[handed_up].sum())
    lay_out_stacks(parent, stacked, np.where(handed_up, 0, size), offset, odd, owed, peak)
    offset += shared + odd.astype(np.int64) * peak[0]
    offset[handed_up] = np.cumsum(size[handed_up]) - size[handed_up]
    return offset, shared, shared + int(peak.sum())
