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

from .._core.errors import InputError
from .._core.mpi import MOST_ITEMS, Exchange, together
from . import _kernels  # type: ignore[attr-defined]
from ._network import Network
from ._trips import Trips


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
        _kernels.spread(self.start, self.link, amounts, added.reshape(-1))
        return added

    def collect(self, values: np.ndarray, sign: float = -1.0) -> np.ndarray:
        """The sum of the links' values on each first segment, plus ``sign`` times that on the second."""
        return _kernels.collect(self.start, self.link, values.reshape(-1), sign)

    def matrix(self, links: int) -> sp.csr_matrix:
        """The matrix by which ``collect`` multiplies."""
        signs = np.repeat(np.tile([1.0, -1.0], len(self.lower)), np.diff(self.start))
        return sp.csr_matrix((signs, self.link, self.start[::2]), (len(self.lower), links), copy=True)


class Routes:
    """The flows of this rank's origins. Costs and flows have a row for each class. All is collective."""

    def __init__(self, network: Network, trips: Trips, comm: MPI.Intracomm) -> None:
        self._comm, self._shape = comm, (len(trips.paths), len(network.tail))
        if self._shape[0] * self._shape[1] > MOST_ITEMS:
            raise InputError(f"the links, counted once for each class of vehicles, are over {MOST_ITEMS:,}")
        self._order = np.argsort(network.tail, kind="stable").astype(np.int32)  # the kernel's, of the links
        first = np.flatnonzero(np.diff(trips.origin, prepend=-1) | np.diff(trips.vehicle_class, prepend=-1))
        with together(comm):  # as wherever the kernels may run out of memory
            self._bushes = _kernels.Bushes(
                nodes=len(network.nodes),
                first_through=network.first_through,
                tail=network.tail[self._order],
                head=network.head[self._order],
                origin=trips.origin[first],
                vehicle_class=trips.vehicle_class[first],
                start=np.append(first, len(trips.demand)),
                destination=trips.destination,
                trips=trips.demand,
            )

    def load(self, costs: np.ndarray) -> np.ndarray:
        """Put all demand on its shortest paths; return the total flows."""
        return self._move(np.empty(0), costs)

    def survey(self, costs: np.ndarray) -> np.ndarray:
        """The cost of each pair's shortest path."""
        with together(self._comm):
            return self._bushes.survey(costs.take(self._order, 1))

    def detours(self) -> Detours:
        """What the last survey found. All finders of a detour send it to the same rank."""
        comm = self._comm
        start, link, vehicle_class, room = self._bushes.detours()
        lengths = np.diff(start).reshape(-1, 2)
        owner = (link[start[:-1:2]] + lengths.sum(axis=1)) % comm.size
        self._exchange = Exchange(comm, owner)
        link = Exchange(comm, np.repeat(owner, lengths.sum(axis=1))).send(link)
        lengths, vehicle_class, room = map(self._exchange.send, (lengths, vehicle_class, room))

        with together(comm):
            self._number = number = _kernels.number_detours(
                np.append(0, lengths.cumsum()), link, vehicle_class
            )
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
        flows = np.empty(self._shape)
        with together(self._comm):
            own = self._bushes.move(share, costs.take(self._order, 1))
        self._comm.Allreduce(MPI.IN_PLACE, own)
        flows[:, self._order] = own
        return flows
