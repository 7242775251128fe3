"""The connected parts of a network: markets between which goods can move. All is collective."""

from __future__ import annotations

import numpy as np

from .._kernels import join_sets
from .._keys import Lookup
from .markets import Markets
from .placement import Placement

_TRIMMINGS = 3
_OUTLYING = np.log(1e3)  # a value this far above its part's level is a penalty, or stands for infinity


class Parts:
    """Sums and levels over the part of each of this rank's markets."""

    def __init__(self, placement: Placement, markets: Markets) -> None:
        layout, self._comm = placement.layout, placement.comm
        self._owned = owned = layout.owned
        root = np.arange(owned + len(placement.ghosts), dtype=np.int32)
        for placed in placement.blocks.values():
            if placed.tail is not None and placed.head is not None:
                join_sets(placed.tail, placed.head, root)
        label = (
            root.astype(np.int64) + layout.first
        )  # every ghost is joined to an owned market, which is less
        if self._comm.size > 1:
            theirs = markets.by_slot(label[:owned])[owned:]
            label = self._merged(label[:owned], np.c_[label[owned:], theirs.astype(np.int64)])
        self._lookup = Lookup(self._comm, owned, label)

    def _merged(self, label: np.ndarray, links: np.ndarray) -> np.ndarray:
        """The labels, once those that meet across ranks are the same."""
        links = np.concatenate(self._comm.allgather(np.unique(links, axis=0)))
        names, ends = np.unique(links.T.ravel(), return_inverse=True)
        root = np.arange(len(names), dtype=np.int32)
        tail, head = np.split(ends.astype(np.int32), 2)
        join_sets(tail, head, root)
        linked = np.isin(label, names)
        label[linked] = names[root[np.searchsorted(names, label[linked])]]
        return label

    def total(self, values: np.ndarray) -> np.ndarray:
        return self._lookup.fetch(self._lookup.total(values))

    def level(self, markets: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The geometric mean of some positive values at these markets, without the huge; NaN without any."""
        known = (values > 0) & (values < np.inf)
        markets, logarithms = markets[known], np.log(values[known])
        counted = np.ones(len(markets))
        for _ in range(_TRIMMINGS):
            sums = (np.bincount(markets, each, self._owned) for each in (logarithms * counted, counted))
            mean = np.divide(*map(self.total, sums))
            counted = (logarithms <= mean[markets] + _OUTLYING) * 1.0
        return np.exp(mean)
