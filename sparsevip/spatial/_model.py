"""A model as read: each rank's run of every table, with all names turned into ids."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from mpi4py import MPI

from .._tables import Table, Text
from ._keys import ANY, Lookup
from ._native import Values, code_keys
from ._schema import default


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The names of one kind. ``share`` holds this rank's run of them, in the order of their ids."""

    comm: MPI.Intracomm
    share: np.ndarray
    total: int

    def text(self, ids: np.ndarray) -> Text:
        """The names that have these ids. Collective."""
        codes, firsts = code_keys(ids)
        named = ids[firsts] != ANY
        values = np.zeros(len(firsts), self.share.dtype)
        values[named] = Lookup(self.comm, len(self.share), ids[firsts][named]).fetch(self.share)
        return Text(codes, values)


@dataclass(eq=False)
class Rows:
    """This rank's rows of one table.

    ``ids`` has the id of each cell of the columns that hold names, and under ``tail`` and ``head`` the
    markets that a row's quantity leaves and enters.
    """

    name: str
    table: Table
    ids: dict[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, column: str) -> bool:
        return column in self.table

    @property
    def exists(self) -> bool:
        """Whether any rank has a row."""
        return self.table.total > 0

    @property
    def row_ids(self) -> np.ndarray:
        return np.arange(self.table.first, self.table.first + len(self))

    def value(self, column: str) -> Values:
        """A number column with its default filled in; the default alone if the table lacks the column."""
        fallback = default(self.name, column)
        return self.table.number(column, fallback) if column in self.table else fallback

    def array(self, column: str) -> np.ndarray:
        return self.table.number(column, default(self.name, column))

    def given(self, column: str) -> np.ndarray:
        """A mask of the rows whose cell is not empty."""
        if column not in self.table:
            return np.zeros(len(self), bool)
        cells = self.table.columns[column]
        return ~cells.equals("") if isinstance(cells, Text) else ~np.isnan(cells)

    def word_is(self, column: str, word: str) -> np.ndarray:
        """A mask of the rows that hold a keyword, in any letter case."""
        text = self.table.text(column)
        return (np.char.lower(text.values) == word.encode())[text.codes] if len(text) else np.zeros(0, bool)

    def id(self, column: str) -> np.ndarray:
        return self.ids[column] if column in self.ids else np.full(len(self), ANY, np.int32)


@dataclass(eq=False)
class Model:
    """The tables by name, and the markets: a row, with a price, for each node, commodity and period in use.

    ``recipes`` pairs each conversion with the rows of its process in ``yields``, and ``regions`` has
    the region of each node in this rank's share of the node names.
    """

    comm: MPI.Intracomm
    tables: dict[str, Rows]
    names: dict[str, Vocabulary]
    markets: Rows
    recipes: Rows
    regions: np.ndarray
    paths: tuple[Path, ...] = ()
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, table: str) -> Rows:
        return self.markets if table == "markets" else self.tables[table]

    def lookup(self, table: str, ids: np.ndarray) -> Lookup:
        return Lookup(self.comm, len(self[table]), ids)

    def region_of(self, nodes: np.ndarray) -> np.ndarray:
        """Collective."""
        return Lookup(self.comm, len(self.regions), nodes).fetch(self.regions)
