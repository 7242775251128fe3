"""The routes in use, and the detours that shortest paths suggest for them.

An origin's paths are stored together, as its flow on each link. Into each node one link carries
most, and these links form a tree. Any other link in use, or on a new shortest path, closes a loop
with the tree: two segments that part at one node and meet at another. That is a detour. Flow can
move from either segment to the other without changing any demand.

Many origins find the same detour, and it becomes one variable for all of them. Each origin has a
stake in it: as much of its flow as could move if no other detour drew on the same links. Where
several do empty a link, the demand is loaded again on what remains, so the flows stay feasible.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from .._core.mpi import Exchange, together
from .._core.native import Library
from ._network import Network
from ._trips import Trips

_library = Library("sparsevip.traffic._kernels")
_create = _library.function("routes_create", "nnnII nIILID", "n")
_destroy = _library.function("routes_destroy", "n")
_survey = _library.function("routes_survey", "nDD", "n")
_detour_links = _library.function("routes_detour_links", "n", "n")
_copy_detours = _library.function("routes_copy_detours", "nLIID")
_move = _library.function("routes_move", "nDDD", "n")
_number = _library.function("detours_number", "nLIII", "n")
_spread = _library.function("detours_spread", "nLIDD")
_collect = _library.function("detours_collect", "nLIDxD")


class Detours(NamedTuple):
    """This rank's share of the distinct detours. A positive amount moves flow to the first segment.

    Segment s of detour d is ``link[start[2 * d + s] : start[2 * d + s + 1]]``, where the links of the
    second class are numbered after those of the first, and so on.
    """

    start: np.ndarray
    link: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def spread(self, amounts: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """What these amounts add to the flows."""
        added = np.zeros(shape)
        _spread(len(amounts), self.start, self.link, amounts, added)
        return added

    def collect(self, values: np.ndarray, sign: float = -1.0) -> np.ndarray:
        """The sum of the links' values on each first segment, plus ``sign`` times that on the second."""
        sums = np.empty(len(self.lower))
        _collect(len(sums), self.start, self.link, values, sign, sums)
        return sums

    def matrix(self, links: int) -> sp.csr_matrix:
        """The matrix by which ``collect`` multiplies."""
        signs = np.repeat(np.tile([1.0, -1.0], len(self.lower)), np.diff(self.start))
        return sp.csr_matrix((signs, self.link, self.start[::2]), (len(self.lower), links), copy=True)


class Routes:
    """The flows of this rank's origins. Costs and flows have a row for each class. All is collective."""

    def __init__(self, network: Network, trips: Trips, comm: MPI.Intracomm) -> None:
        self._comm, self._pairs = comm, len(trips.demand)
        self._trips = trips  # the kernel reads its arrays in place
        self._shape = len(trips.paths), len(network.tail)
        self._order = np.argsort(network.tail, kind="stable").astype(
            np.int32
        )  # the kernel's order of the links
        first = np.flatnonzero(np.diff(trips.origin, prepend=-1) | np.diff(trips.vehicle_class, prepend=-1))
        graph = len(network.nodes), self._shape[1], network.first_through
        ends = network.tail[self._order], network.head[self._order]
        origins = len(first), trips.origin[first], trips.vehicle_class[first], np.append(first, self._pairs)
        self._handle = self._checked(_create(*graph, *ends, *origins, trips.destination, trips.demand))

    def load(self, costs: np.ndarray) -> np.ndarray:
        """Put all demand on its shortest paths; return the total flows."""
        return self._move(np.empty(0), costs)

    def survey(self, costs: np.ndarray) -> np.ndarray:
        """The cost of each pair's shortest path."""
        least = np.empty(self._pairs)
        self._count = self._checked(_survey(self._handle, costs.take(self._order, 1), least))
        return least

    def detours(self) -> Detours:
        """What the last survey found. All finders of a detour send it to the same rank."""
        comm, count = self._comm, self._count
        start, link = np.empty(2 * count + 1, np.int64), np.empty(_detour_links(self._handle), np.int32)
        vehicle_class, room = np.empty(count, np.int32), np.empty((count, 2))
        _copy_detours(self._handle, start, link, vehicle_class, room)
        lengths = np.diff(start).reshape(-1, 2)
        owner = (link[start[:-1:2]] + lengths.sum(axis=1)) % comm.size
        self._exchange = Exchange(comm, owner)
        link = Exchange(comm, np.repeat(owner, lengths.sum(axis=1))).send(link)
        lengths, vehicle_class, room = map(self._exchange.send, (lengths, vehicle_class, room))

        self._number = number = np.empty(len(lengths), np.int32)
        self._checked(_number(len(number), np.append(0, lengths.cumsum()), link, vehicle_class, number))
        is_first = np.diff(np.maximum.accumulate(number), prepend=-1) > 0
        sizes = lengths.sum(axis=1)
        link = self._order[link] + np.repeat(vehicle_class * self._shape[1], sizes)
        upper, back = (np.bincount(number, side).astype(float) for side in room.T)
        return Detours(
            np.append(0, lengths[is_first].cumsum()), link[np.repeat(is_first, sizes)], -back, upper
        )

    def move(self, detours: Detours, amounts: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """Move flow along the detours, each origin in proportion to its stake; return the total flows."""
        room = np.where(amounts > 0, detours.upper, -detours.lower)
        share = np.divide(amounts, room, out=np.zeros(len(room)), where=room > 0)
        return self._move(self._exchange.reply(share[self._number]), costs)

    def _move(self, share: np.ndarray, costs: np.ndarray) -> np.ndarray:
        own, flows = np.zeros(self._shape), np.empty(self._shape)
        self._checked(_move(self._handle, share, costs.take(self._order, 1), own))
        self._comm.Allreduce(MPI.IN_PLACE, own)
        flows[:, self._order] = own
        return flows

    def _checked(self, result: int) -> int:
        with together(self._comm):
            if result == -1:
                raise MemoryError("no memory for the routes")
        return result

    def close(self) -> None:
        _destroy(self._handle)
