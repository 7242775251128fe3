"""Collect what is wrong with the input on all ranks, to report it at once."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI

from .._core.errors import InputError
from .table import Table

SHOWN = 10  # cells listed for one kind of fault in one column; the rest are counted


@dataclass
class _Kind:
    """One kind of fault in one column: how often it occurs, and its first cases by global row."""

    where: str
    count: int = 0
    cases: list[tuple[int, str]] = field(default_factory=list)

    def lines(self) -> list[str]:
        lines = [line for _, line in sorted(self.cases)[:SHOWN]]
        if self.count > len(lines):
            lines.append(f"{self.where}: and {self.count - len(lines):,} more like the last")
        return lines


@dataclass
class _Log:
    general: list[str] = field(default_factory=list)
    kinds: dict[Hashable, _Kind] = field(default_factory=dict)


class Faults:
    """Faults and warnings. Adding is local and cheap; gathering is collective.

    The gathered lines do not depend on the number of ranks.
    """

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm
        self._logs = {False: _Log(), True: _Log()}

    def add(self, message: str, *, warning: bool = False) -> None:
        """Note a fault whose message names its place. One that several ranks add is listed once."""
        self._logs[warning].general.append(message)

    def cells(
        self,
        table: Table,
        rows: np.ndarray,
        column: str | None,
        message: str | Callable[[int], str],
        *,
        warning: bool = False,
    ) -> None:
        """Note one kind of fault in some local rows, given as a mask or as indices.

        A callable ``message`` gets a local row, and is called for the few rows that are listed.
        Rows with a cell that could not be read are left out: they are listed already.
        """
        found = np.flatnonzero(rows) if rows.dtype == bool else np.unique(rows)
        for unreadable in table.unreadable.values():
            found = np.setdiff1d(found, unreadable, assume_unique=True)
        if not len(found):
            return
        identity = message if isinstance(message, str) else _origin(message)
        where = table.label if column is None else f"{table.label}, column {column}"
        kind = self._logs[warning].kinds.setdefault((where, identity), _Kind(where))
        kind.count += len(found)
        for row in found[:SHOWN].tolist():
            cause = message if isinstance(message, str) else message(row)
            kind.cases.append((table.first + row, f"{table.place(row, column)}: {cause}"))

    def gather(self, *, warning: bool = False) -> list[str]:
        """All ranks' faults, or their warnings, a line each. Collective."""
        return self._merge(warning)[0]

    def raise_if_any(self) -> None:
        """Raise an InputError on every rank if any rank has a fault. Collective."""
        lines, count = self._merge(False)
        if count == 1:
            raise InputError(lines[0])
        if count:
            raise InputError("\n  ".join([f"{count:,} problems:", *lines]))

    def _merge(self, warning: bool) -> tuple[list[str], int]:
        general: dict[str, None] = {}
        kinds: dict[Hashable, _Kind] = {}
        for log in self._comm.allgather(self._logs[warning]):
            general.update(dict.fromkeys(log.general))
            for key, part in log.kinds.items():
                kind = kinds.setdefault(key, _Kind(part.where))
                kind.count += part.count
                kind.cases += part.cases
        ordered = sorted(kinds.values(), key=lambda kind: (kind.where.split(", column")[0], min(kind.cases)))
        lines = [*general, *(line for kind in ordered for line in kind.lines())]
        return lines, len(general) + sum(kind.count for kind in ordered)


def _origin(message: Callable[[int], str]) -> Hashable:
    """What tells one message function from another, the same on every rank."""
    code = getattr(message, "__code__", None)
    return (code.co_filename, code.co_firstlineno) if code else type(message).__name__
