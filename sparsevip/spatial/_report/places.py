"""Prices and flows reduced to the few places that a map can show. All is collective."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..._tables import Text
from .._compare.groups import greatest, leading, number_names, numbers, text, with_regions
from .._compare.pooled import both, relative, volume
from .._compare.surplus import Noise
from .._keys import Lookup, largest_at
from .._result_tables import Columns
from .overview import Good

_MOST_POINTS = 300  # room for all the countries of the world
_CELLS = 13


@dataclass(frozen=True)
class Sketch:
    """One commodity, with its mean ``price``. Each place has a position, a name, its market's ``worth``,
    a ``weight`` in the story and a ``value``: its price, or if ``changed`` that price's relative change.
    ``flows`` is a matrix of the flows between places, or of their changes."""

    x: np.ndarray
    y: np.ndarray
    names: list[str]
    worth: np.ndarray
    weight: np.ndarray
    value: np.ndarray
    flows: np.ndarray
    price: float
    noise: Noise
    changed: bool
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
            self._names = self._name(with_regions(markets))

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
        """A place is called after its region if that is all there, or else after its largest node."""
        comm, at = self._comm, np.where(self._place < 0, self.count, self._place).astype(int)
        size = (np.abs(numbers(markets, "supply")) + np.abs(numbers(markets, "demand"))).astype(np.float32)
        order = np.lexsort((-size, at))
        largest = order[np.unique(at[order], return_index=True)[1]]
        score = np.full(len(at), np.nan)
        score[largest] = size[largest]
        table: Columns = {"place": at, "node": markets["node"], "region": markets["region"]}
        rows, _ = leading(comm, table, score, (self.count + 1) * comm.size)
        firsts = {place: k for k, place in reversed(list(enumerate(rows["place"].tolist())))}
        alone = {}
        for column in ("node", "region"):
            (ids,), _ = number_names(comm, [text(markets, column)])
            ends = [
                np.max(comm.allgather(largest_at(at, sign * ids, self.count + 1)), axis=0) for sign in (1, -1)
            ]
            alone[column] = ends[0] + ends[1] == 0
        places = Counter(rows["region"][k] for place, k in firsts.items() if place < self.count)

        def name(place: int) -> str:
            node, region = (rows[column][firsts[place]] for column in ("node", "region"))
            if alone["region"][place] and places[region] == 1:
                return region
            return node if alone["node"][place] else f"{'around' if self._merged else 'at'} {node}"

        return [name(place) if place in firsts else "" for place in range(self.count)]

    def _find(self, *columns: Text) -> list[np.ndarray]:
        (own, *others), share = number_names(self._comm, [self._nodes, *columns])
        places = np.maximum(Lookup(self._comm, len(share), own).largest(self._place), -1).astype(int)
        return [Lookup(self._comm, len(share), ids).fetch(places) for ids in others]

    def sketch(self, good: Good, changed: bool) -> Sketch:
        markets, routes = good.markets, good.routes
        at, start, end = self._find(text(markets, "node"), text(routes, "from"), text(routes, "to"))
        placed, drawn = at >= 0, (start >= 0) & (end >= 0) & (start != end)
        size, (before, after) = volume(markets)[placed], np.nan_to_num(both(markets, "price"))[:, placed]
        whole, old, new, worth, repriced = (
            self._sum(at[placed], size * each)
            for each in (1, before, after, (np.abs(before) + np.abs(after)) / 2, np.abs(after - before))
        )
        pairs, flow = (
            start[drawn] * self.count + end[drawn],
            numbers(routes, "flow_change" if changed else "flow_other"),
        )
        flows = self._sum(pairs, flow[drawn], self.count**2).reshape(self.count, -1)
        traded = good.price * (np.abs(flows).sum(axis=0) + np.abs(flows).sum(axis=1)) / 2
        return Sketch(
            x=self._x,
            y=self._y,
            names=self._names,
            worth=worth,
            weight=(repriced if changed else worth) + traded,
            value=relative(new - old, old) if changed else relative(new, whole),
            flows=flows,
            price=good.price,
            noise=good.noise,
            changed=changed,
            geographic=self._geographic,
            merged=self._merged,
            unplaced=self._comm.allreduce(int((~placed).sum())),
        )
