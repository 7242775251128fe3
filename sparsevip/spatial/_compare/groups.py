"""Sums by name over distributed tables, and their few largest rows. All is collective."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI

from ..._tables import Text
from .._keys import Lookup, number_keys
from .._native import code_keys
from .._result_tables import Columns

Rows = dict[str, np.ndarray]
"""A few rows that every rank has; names are arrays of str."""


def length(table: Columns) -> int:
    return len(next(iter(table.values()), ()))


def numbers(table: Columns, column: str) -> np.ndarray:
    """A column of numbers; zeros if the table lacks it."""
    cells = table[column] if column in table else np.zeros(length(table))
    assert isinstance(cells, np.ndarray)
    return cells


def text(table: Columns, column: str) -> Text:
    """A column of names; empty cells if the table lacks it."""
    cells = table[column] if column in table else Text.repeated("", length(table))
    assert isinstance(cells, Text)
    return cells


def take(table: Columns, rows: np.ndarray) -> Columns:
    return {
        title: cells.take(rows) if isinstance(cells, Text) else cells[rows] for title, cells in table.items()
    }


def concatenate(tables: Sequence[Columns]) -> Columns:
    """One table's local rows after another's. A column that some lack has empty cells there."""
    joined: Columns = {}
    for title, kind in {title: cells for table in tables for title, cells in table.items()}.items():
        if isinstance(kind, Text):
            texts = [text(table, title) for table in tables]
            values = np.concatenate([each.values for each in texts])
            (codes, firsts), starts = code_keys(values), np.cumsum([0, *(len(each.values) for each in texts)])
            parts = [codes[start:][each.codes] for start, each in zip(starts, texts, strict=False)]
            joined[title] = Text(np.concatenate(parts), values[firsts])
        else:
            parts = [
                numbers(each, title) if title in each else np.full(length(each), np.nan) for each in tables
            ]
            joined[title] = np.concatenate(parts)
    return joined


def number_names(comm: MPI.Intracomm, texts: Sequence[Text]) -> tuple[list[np.ndarray], np.ndarray]:
    """Each column's rows as ids of their names, and this rank's share of the names."""
    width = comm.allreduce(max(column.values.itemsize for column in texts), MPI.MAX)
    ids, share, _ = number_keys(comm, [column.values.astype(f"S{width}") for column in texts])
    return [found[column.codes] for found, column in zip(ids, texts, strict=True)], share


def names_of(comm: MPI.Intracomm, ids: np.ndarray, share: np.ndarray) -> Text:
    """The reverse of :func:`number_names`."""
    codes, firsts = code_keys(ids)
    return Text(codes, Lookup(comm, len(share), ids[firsts]).fetch(share))


class Groups:
    """The distinct names in some tables, as they first appear. ``labels`` has this rank's share."""

    def __init__(self, comm: MPI.Intracomm, tables: Sequence[Columns], keys: Sequence[str]) -> None:
        keys = [key for key in keys if any(key in table for table in tables)]
        named = [number_names(comm, [text(table, key) for table in tables]) for key in keys]
        rows = [np.column_stack(ids).astype(np.int64) for ids in zip(*(ids for ids, _ in named), strict=True)]
        ids, share, _ = number_keys(comm, rows)
        self.labels: Columns = {
            key: names_of(comm, np.ascontiguousarray(share[:, k]), named[k][1]) for k, key in enumerate(keys)
        }
        self.ids = ids
        """For each table, the group of each row."""
        self.members = [Lookup(comm, len(share), each) for each in ids]
        """For each table, its rows' access to the groups."""

    def total(self, table: int, values: np.ndarray) -> np.ndarray:
        return self.members[table].total(values)

    def value(self, table: int, values: np.ndarray) -> np.ndarray:
        """Of a table with at most one row a group, the values; NaN where it has none."""
        return np.where(self.members[table].total() > 0, self.total(table, values), np.nan)


def with_regions(table: Columns) -> Columns:
    """A table of markets in which a node without a region is its own."""
    nodes, regions = text(table, "node"), text(table, "region")
    codes = np.where(regions.equals(""), nodes.codes + len(regions.values), regions.codes)
    return table | {"region": Text(codes, np.concatenate([regions.values, nodes.values]))}


def sums(comm: MPI.Intracomm, table: Columns, keys: Sequence[str], columns: Sequence[str]) -> Columns:
    groups = Groups(comm, [table], keys)
    return groups.labels | {column: groups.total(0, numbers(table, column)) for column in columns}


def total(comm: MPI.Intracomm, values: np.ndarray) -> float:
    return float(comm.allreduce(values.sum()))


def greatest(comm: MPI.Intracomm, values: np.ndarray) -> float:
    """The largest value that is not NaN; -inf without any."""
    return float(comm.allreduce(np.fmax.reduce(values, initial=-np.inf), MPI.MAX))


def leading(
    comm: MPI.Intracomm, table: Mapping[str, np.ndarray | Text], score: np.ndarray, most: int
) -> tuple[Rows, int]:
    """The rows with the highest scores, ties in the table's order, and how many rows have a score."""
    rows = np.flatnonzero(~np.isnan(score))
    scored = comm.allreduce(len(rows))
    if len(rows) > most:
        rows = rows[score[rows] >= np.partition(score[rows], -most)[-most]]
    rows = rows[np.argsort(-score[rows], kind="stable")[:most]]
    mine = {
        title: np.array([cells[row] for row in rows], object) if isinstance(cells, Text) else cells[rows]
        for title, cells in table.items()
    }
    scores, parts = zip(*comm.allgather((score[rows], mine)), strict=True)
    order = np.argsort(-np.concatenate(scores), kind="stable")[:most]
    return {title: np.concatenate([part[title] for part in parts])[order] for title in table}, scored
