"""Prices and flows reduced to the few places that a map can show. All is collective."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..._tables import Text
from .._compare.groups import greatest, leading, number_names, numbers, text, with_regions
from .._keys import Lookup
from .._result_tables import Columns

_MOST_POINTS = 150
_CELLS = 13


@dataclass(frozen=True)
class Sketch:
    """For each place its position, name, volume and mean value, and the flows between places."""

    x: np.ndarray
    y: np.ndarray
    names: list[str]
    volume: np.ndarray
    value: np.ndarray
    flows: np.ndarray
    geographic: bool
    merged: bool
    unplaced: int


class Atlas:
    """The place of each node: its own point if there are few, or else its cell of a square grid."""

    def __init__(self, comm: MPI.Intracomm, markets: Columns) -> None:
        self._comm, self._nodes = comm, text(markets, "node")
        self.count = 0
        for axes in (("longitude", "latitude"), ("x", "y")):
            if not self.count and all(axis in markets for axis in axes):
                self._geographic = axes[0] == "longitude"
                self._locate(numbers(markets, axes[0]), numbers(markets, axes[1]))
        if self.count:
            self._names = [""] * self.count if self._merged else self._name(with_regions(markets))

    def _locate(self, x: np.ndarray, y: np.ndarray) -> None:
        comm, known = self._comm, np.isfinite(x) & np.isfinite(y)
        x, y = x[known], y[known]
        mine = np.unique(x + 1j * y)[: _MOST_POINTS + 1]
        points = np.unique(np.concatenate(comm.allgather(mine)))
        if len(points) < 2:
            return
        self._merged = len(points) > _MOST_POINTS
        if self._merged:
            left, bottom = -greatest(comm, -x), -greatest(comm, -y)
            side = max(greatest(comm, x) - left, greatest(comm, y) - bottom) / _CELLS * (1 + 1e-9)
            at, self.count = ((x - left) // side * _CELLS + (y - bottom) // side).astype(int), _CELLS**2
        else:
            at, self.count = np.searchsorted(points, x + 1j * y), len(points)
        self._place = np.full(len(known), -1.0)
        self._place[known] = at
        with np.errstate(invalid="ignore"):
            self._x, self._y = (self._sum(at, axis) / self._sum(at, np.ones(len(at))) for axis in (x, y))

    def _sum(self, at: np.ndarray, weights: np.ndarray, size: int = 0) -> np.ndarray:
        return self._comm.allreduce(np.bincount(at, weights, size or self.count).astype(float))

    def _name(self, markets: Columns) -> list[str]:
        """A place is called after its node, or if it has several after their region."""
        names = []
        for column in ("node", "region"):
            (ids,), _ = number_names(self._comm, [text(markets, column)])
            at = self._place.astype(int)
            high, low = np.full((2, self.count + 1), -np.inf)  # the last is for nodes without a place
            np.maximum.at(high, at, ids)
            np.maximum.at(low, at, -ids)
            spread = np.max(self._comm.allgather(high), axis=0) + np.max(self._comm.allgather(low), axis=0)
            score = np.full(len(at), np.nan)
            score[np.unique(at, return_index=True)[1]] = 0
            table: Columns = {"place": at, "name": text(markets, column)}
            rows, _ = leading(self._comm, table, score, (self.count + 1) * self._comm.size)
            first = dict(zip(rows["place"][::-1].tolist(), rows["name"][::-1], strict=True))
            names.append([(first[k], spread[k] == 0) for k in range(self.count)])
        return [
            node if alone else region if shared else f"{node} and others"
            for (node, alone), (region, shared) in zip(*names, strict=True)
        ]

    def _find(self, *columns: Text) -> list[np.ndarray]:
        (own, *others), share = number_names(self._comm, [self._nodes, *columns])
        places = np.maximum(Lookup(self._comm, len(share), own).largest(self._place), -1).astype(int)
        return [Lookup(self._comm, len(share), ids).fetch(places) for ids in others]

    def sketch(self, markets: Columns, flows: Columns) -> Sketch:
        """``markets`` has node, volume and value; ``flows`` has from, to and value."""
        at, start, end = self._find(text(markets, "node"), text(flows, "from"), text(flows, "to"))
        placed, drawn = at >= 0, (start >= 0) & (end >= 0) & (start != end)
        weight, value = numbers(markets, "volume")[placed], numbers(markets, "value")[placed]
        volume = self._sum(at[placed], weight)
        with np.errstate(invalid="ignore"):
            mean = self._sum(at[placed], weight * value) / volume
        pairs = start[drawn] * self.count + end[drawn]
        between = self._sum(pairs, numbers(flows, "value")[drawn], self.count**2).reshape(self.count, -1)
        unplaced = self._comm.allreduce(int((~placed).sum()))
        return Sketch(
            self._x, self._y, self._names, volume, mean, between, self._geographic, self._merged, unplaced
        )
