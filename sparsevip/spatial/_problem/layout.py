"""Choose a rank and a position for each market.

Ranks get whole commodities or periods where there are enough, since no route joins those. Otherwise
the order of the files is kept wherever it is good, as it usually is. Where most routes would join
distant markets, the network is partitioned, and each rank orders its part breadth first.
"""

from __future__ import annotations

import ctypes
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._core.mpi import Exchange, offsets, owners
from ..._core.petsc import destroy, has_package, logged
from .._keys import Lookup, id_type, row_ids
from .._native import breadth_first, sort_by_key

_CACHED_MARKETS = 8192  # so few prices stay in the processor's cache in any order
_DENSE = 32  # routes a market; a denser network has no small separators to find
_MARKET_WORK = 4  # a market with its curves, counted in routes
_MOST_LAYERS = 1_000_000  # commodities times periods; every rank holds a number for each
_UNEVEN_LAYERS = 1.34  # of the mean work: cutting through a layer would cost more than this imbalance
_SAMPLE = 512
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Layout:
    """``position`` has the new id of each market in this rank's run; None keeps all ids.

    Rank r owns the new ids from ``starts[r]``, and the routes whose ``anchor`` end is among them. In a sparse
    network a route between two ranks goes with its end of lower ``priority``, which is by old id. Only its
    other end is then shared, and the linear solvers have half as many markets to eliminate last.
    """

    comm: MPI.Intracomm
    starts: np.ndarray
    position: np.ndarray | None
    anchor: str = "tail"
    priority: np.ndarray | None = None

    @property
    def first(self) -> int:
        return int(self.starts[self.comm.rank])

    @property
    def owned(self) -> int:
        return int(self.starts[self.comm.rank + 1]) - self.first

    def renumber(self, markets: np.ndarray) -> np.ndarray:
        """Collective."""
        if self.position is None:
            return markets
        return Lookup(self.comm, len(self.position), markets).fetch(self.position)

    def ranks_of(self, old: dict[str, np.ndarray], new: dict[str, np.ndarray]) -> np.ndarray:
        """The rank of each arc, from the ids of its one or two ends. Collective."""
        if self.priority is None or len(new) == 1:
            return owners(self.starts, new[self.anchor if self.anchor in new else next(iter(new))])
        rank, other = (owners(self.starts, new[end]) for end in ("tail", "head"))
        cut = np.flatnonzero(rank != other)
        ends = np.concatenate([old["tail"][cut], old["head"][cut]])
        tail, head = np.split(Lookup(self.comm, len(self.priority), ends).fetch(self.priority), 2)
        rank[cut] = np.where(head < tail, other[cut], rank[cut])
        return rank


@logged("VIPPartition")
def lay_out(
    comm: MPI.Intracomm, markets: int, tail: np.ndarray, head: np.ndarray, layers: Sequence[np.ndarray] = ()
) -> Layout:
    """The layout for this rank's run of ``markets`` markets, and of the routes. Collective.

    ``layers`` has the markets' commodities and their periods, as ids from -1.
    """
    starts = offsets(comm, markets)
    scattered = _is_scattered(comm, int(starts[-1]), tail, head)
    if comm.size == 1:
        return Layout(comm, starts, breadth_first(markets, tail, head) if scattered else None)
    degree = {"tail": Lookup(comm, markets, tail).total(), "head": Lookup(comm, markets, head).total()}
    most = {end: comm.allreduce(counts.max(initial=0), MPI.MAX) for end, counts in degree.items()}
    anchor = "head" if most["tail"] > 2 * most["head"] + _DENSE else "tail"  # spread a hub's routes
    owner = _split_by_layer(comm, layers, degree[anchor])
    if owner is None and scattered:
        owner = _partition(comm, starts, tail, head, degree[anchor])
    if owner is None:
        owner = _split_in_order(comm, degree[anchor])
    layout = _gather_by_owner(comm, owner, anchor)
    if comm.allreduce(len(tail)) < _DENSE * starts[-1]:
        tie_break = row_ids(comm, markets) * _GOLDEN % 1  # favours no rank
        layout = replace(layout, priority=degree["tail"] + degree["head"] + tie_break)
    return _order_locally(layout, tail, head) if scattered else layout


def sample(values: np.ndarray) -> np.ndarray:
    """A few evenly spaced items."""
    return values[:: len(values) // _SAMPLE + 1]


def _is_scattered(comm: MPI.Intracomm, markets: int, tail: np.ndarray, head: np.ndarray) -> bool:
    """Whether a large, sparse network mostly joins markets that are far apart in the files."""
    far = np.abs(sample(tail).astype(np.int64) - sample(head)) > markets / 16
    routes, sampled, distant = comm.allreduce(np.array([len(tail), len(far), far.sum()]))
    return bool(markets > _CACHED_MARKETS and routes < _DENSE * markets and distant > sampled / 2)


def _split_in_order(comm: MPI.Intracomm, degree: np.ndarray) -> np.ndarray:
    """Cut the markets into runs of equal work: those that bring routes, and apart from them the rest."""
    owner = np.zeros(len(degree), np.int32)
    for chosen in (degree > 0, degree == 0):
        work = degree[chosen] + _MARKET_WORK
        starts = offsets(comm, int(work.sum()))
        middle = starts[comm.rank] + np.cumsum(work) - work / 2
        owner[chosen] = middle * comm.size // max(starts[-1], 1)
    return owner


def _split_by_layer(
    comm: MPI.Intracomm, layers: Sequence[np.ndarray], degree: np.ndarray
) -> np.ndarray | None:
    """Whole commodities for each rank, or else runs of their periods; None if the work would be uneven."""
    key, count = np.zeros(len(degree), np.int64), 1
    for ids in layers:
        size = comm.allreduce(int(ids.max(initial=-1)), MPI.MAX) + 2
        key, count = key * size + ids + 1, count * size
        if count > _MOST_LAYERS:
            break
        work = np.bincount(key, degree + _MARKET_WORK, count).astype(float)
        comm.Allreduce(MPI.IN_PLACE, work)
        owner = ((np.cumsum(work) - work / 2) * comm.size // max(work.sum(), 1)).astype(np.int32)
        if np.bincount(owner, work).max() <= _UNEVEN_LAYERS * work.sum() / comm.size:
            return owner[key]
    return None


def _gather_by_owner(comm: MPI.Intracomm, owner: np.ndarray, anchor: str) -> Layout:
    exchange = Exchange(comm, owner)
    owned = len(exchange.send(owner))
    return Layout(comm, offsets(comm, owned), exchange.reply(row_ids(comm, owned)), anchor)


def _order_locally(layout: Layout, tail: np.ndarray, head: np.ndarray) -> Layout:
    ends = np.column_stack([layout.renumber(tail), layout.renumber(head)])
    rank = owners(layout.starts, ends)
    inner = rank[:, 0] == rank[:, 1]
    ends = Exchange(layout.comm, rank[inner, 0]).send(ends[inner]) - layout.first
    better: np.ndarray = breadth_first(layout.owned, ends[:, 0], ends[:, 1]).astype(
        id_type(layout.starts[-1])
    )
    assert layout.position is not None
    position = Lookup(layout.comm, layout.owned, layout.position).fetch(better + layout.first)
    return replace(layout, position=position)


def _partition(
    comm: MPI.Intracomm, starts: np.ndarray, tail: np.ndarray, head: np.ndarray, degree: np.ndarray
) -> np.ndarray | None:
    """Each market's rank from PETSc's MatPartitioning; None without a partitioner or if work is uneven."""
    kinds = [kind for kind in ("parmetis", "ptscotch") if _is_usable(kind)]
    if not kinds or np.diff(starts).min() == 0:
        return None
    # Each rank's Scotch would start a thread for every core, and all of them spin while they wait for MPI.
    os.environ.setdefault("SCOTCH_PTHREAD_NUMBER", "1")
    graph = _adjacency(comm, starts, tail, head)
    partitioner, parts = PETSc.MatPartitioning().create(comm), PETSc.IS()
    partitioner.setAdjacency(graph)
    partitioner.setType(kinds[0])
    partitioner.setFromOptions()
    partitioner.apply(parts)
    owner = parts.getIndices().astype(np.int32)
    destroy(parts, partitioner, graph)
    work = comm.allreduce(np.bincount(owner, degree + _MARKET_WORK, comm.size))
    return owner if work.max() < 1.5 * work.mean() else None


def _is_usable(partitioner: str) -> bool:
    """Debian links its PETSc with 64-bit indices to a Scotch with 32-bit ones, which then crashes."""
    if not has_package(partitioner):
        return False
    index_size = getattr(ctypes.CDLL(PETSc.__file__), "SCOTCH_numSizeof", None)
    return partitioner != "ptscotch" or index_size is None or index_size() == PETSc.IntType().itemsize


def _adjacency(comm: MPI.Intracomm, starts: np.ndarray, tail: np.ndarray, head: np.ndarray) -> PETSc.Mat:
    """The symmetric graph of the routes, without loops or repeated edges."""
    from scipy.sparse import csr_matrix

    apart = tail != head
    rows, columns = np.concatenate([tail[apart], head[apart]]), np.concatenate([head[apart], tail[apart]])
    exchange = Exchange(comm, owners(starts, rows))
    shape = int(starts[comm.rank + 1] - starts[comm.rank]), int(starts[-1])
    order, indptr = sort_by_key(exchange.send(rows) - starts[comm.rank], shape[0])
    graph = csr_matrix((np.ones(len(order)), exchange.send(columns)[order], indptr), shape)
    graph.sum_duplicates()
    csr = graph.indptr.astype(PETSc.IntType), graph.indices.astype(PETSc.IntType), graph.data
    return PETSc.Mat().createAIJWithArrays((shape, shape), csr, comm=comm)
