"""A matrix as a diagonal plus rank-one terms, and which of its unknowns are the nodes of a network."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_matrix

from ...._core.halo import Halo
from ..assembly import compress
from ._kernels import count_roles, join_labels, list_edges, mark_surplus, mark_usable


class Terms(NamedTuple):
    """Term t is ``sign * weight[t] * outer(left, right)`` on the ``unknowns``, from ``start[t]`` on."""

    start: np.ndarray
    unknowns: np.ndarray
    left: np.ndarray
    right: np.ndarray
    weight: np.ndarray
    sign: float = 1.0

    def usable(self) -> tuple[np.ndarray, int]:
        """Which entries add to their diagonal, as a route's do, and how many take from it."""
        usable = np.empty(len(self.unknowns), np.uint8)
        return usable, mark_usable(self.start, self.left, self.right, self.weight, self.sign, usable)


class Share(NamedTuple):
    """A rank's terms, over its own unknowns and then the ``ghosts``, and its own part of the diagonal."""

    comm: MPI.Intracomm
    terms: Terms
    diagonal: np.ndarray
    ghosts: np.ndarray
    halo: Halo
    foreign: int = 0  # entries of the matrix that belong to neither
    whole: csr_matrix | None = None  # all of this rank's entries, on several ranks

    @property
    def width(self) -> int:
        return len(self.diagonal) + len(self.ghosts)

    def multiply(self, x: np.ndarray) -> np.ndarray:
        """The matrix times x. A limit's owner gets one sum from each rank, not every price in its row."""
        assert self.whole is not None
        extended = np.concatenate([x, np.empty(len(self.ghosts))])
        self.halo.fetch(extended[: len(x)], extended[len(x) :])
        own, ghosts = np.split(self.whole @ extended, [len(x)])
        self.halo.add(ghosts, own)
        return own

    def total(self, values: np.ndarray) -> np.ndarray:
        """Replace each rank's values for an unknown by their sum. Collective."""
        own, ghosts = np.split(values, [len(self.diagonal)])
        self.halo.add(ghosts, own)
        self.halo.fetch(own, ghosts)
        return values


def find_border(share: Share) -> np.ndarray:
    """Unknowns without which no term has more than two: the limits that routes share. Collective.

    A route enters a limit with the sign of one of its ends, so the other end is known for a node. Among the
    rest, a limit is in more terms. A wrong guess costs time only.
    """
    terms, (degree, alone, marks) = share.terms, np.zeros((3, share.width))
    usable = terms.usable()[0]
    count_roles(terms.start, terms.unknowns, terms.left, usable, degree, alone)
    priority = (share.total(alone) > 0) + 1 / (1 + share.total(degree))
    mark_surplus(terms.start, terms.unknowns, usable, priority, marks)
    return share.total(marks) > 0


def node_graph(terms: Terms, is_node: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pattern that the terms give the nodes, with a full diagonal, in compressed rows."""
    ends, each = np.empty((len(terms.weight), 2), np.int32), np.arange(len(is_node), dtype=np.int32)
    ends = ends[: list_edges(terms.start, terms.unknowns, terms.usable()[0], is_node.view(np.uint8), ends)]
    row, column = (np.concatenate([each, ends[:, end], ends[:, 1 - end]]) for end in (0, 1))
    return compress((len(each),) * 2, row, column)[:2]


def components(terms: Terms, size: int) -> np.ndarray:
    """A label for each unknown, the same for all that terms join."""
    label = np.arange(size, dtype=np.int32)
    join_labels(terms.start, terms.unknowns, terms.usable()[0], label)
    return label
