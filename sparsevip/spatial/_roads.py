"""Road networks for the random models."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._core.errors import InputError


class Roads(NamedTuple):
    """Directed links, with their free-flow travel times."""

    tail: np.ndarray
    head: np.ndarray
    time: np.ndarray
    capacity: np.ndarray


def random_roads(size: int, rng: np.random.Generator) -> Roads:
    """Two-way roads between random points: a shortest spanning tree, and some more planar edges."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial import Delaunay

    points = rng.random((size, 2)) * size**0.5
    points = points[np.lexsort((points[:, 0], points[:, 1] // 4))]  # neighbours get nearby numbers
    starts, neighbours = Delaunay(points).vertex_neighbor_vertices
    edges = np.stack([np.repeat(np.arange(size), np.diff(starts)), neighbours])
    edges = edges[:, edges[0] < edges[1]]

    def length(ends: np.ndarray) -> np.ndarray:
        return np.hypot(*(points[ends[0]] - points[ends[1]]).T)

    tree = minimum_spanning_tree(coo_matrix((length(edges), tuple(edges)), (size, size)))
    kept = np.hstack([tree.nonzero(), edges[:, rng.random(edges.shape[1]) < 0.1]])
    links = np.unique(np.hstack([kept, kept[::-1]]), axis=1)
    lanes = rng.integers(1, 4, links.shape[1])
    return Roads(links[0], links[1], 0.5 * length(links), 1200.0 * lanes)


def core_of(roads: Roads) -> Roads:
    """The largest part in which every node reaches every other, with one link for each pair of ends.

    Times become multiples of their mean, and capacities moderate multiples of their median.
    """
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    names, ends = np.unique([roads.tail, roads.head], return_inverse=True)
    ends, links = np.unique(ends.reshape(2, -1), axis=1, return_index=True)
    graph = coo_matrix((np.ones(len(links)), tuple(ends)), (len(names),) * 2)
    part = connected_components(graph, connection="strong")[1]
    links = links[(part[ends] == np.bincount(part).argmax()).all(axis=0)]
    if not len(links):
        raise InputError("the road network has no two nodes that can reach each other")
    tail, head, time, capacity = (field[links] for field in roads)
    capacity = np.clip(capacity / (np.median(capacity) or 1), 0.2, 20)
    return Roads(tail, head, 0.01 + time / (time.mean() or 1), capacity)
