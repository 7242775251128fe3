"""Cells that choose several names: ``a; b``, ``not a``, ``2020..2025 except 2022``.

A cell that is itself one of the model's names always means that name, whatever is in it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..._tables import did_you_mean
from ..._tables.suggest import suggestions
from .._keys import ANY, number_keys
from .model import Choice, Model, Rows, Vocabulary
from .naming import homes
from .schema import BETWEEN, chooses, kind_of

_EXCEPT = re.compile(r"^(?:!=?|not\s|(?:all\s+)?except\s|all\s+but\s)|[\s;,|]except\s", re.I)
_RANGE = re.compile(r"\s*\.\.+\s*|\s+to\s+")
_NUMBER = re.compile(r"\d+")
_SUGGESTED = 10  # unknown names for which all ranks search theirs


class Meaning(NamedTuple):
    """The ids that a cell lists and those that it leaves out; or what is wrong with it."""

    listed: list[int]
    excepted: list[int]
    fault: str = ""


class _UnknownNameError(LookupError):
    pass


def read_choices(model: Model) -> None:
    """Fill in the ``choices`` of all tables that choose rows, whose names have ids. Collective."""
    for rows in model.tables.values():
        for column in sorted(rows.ids):
            if chooses(rows.name, column):
                _read_column(model, rows, column)
        if "between" in rows:
            known = np.any([rows.word_is("between", word) for word in BETWEEN], axis=0)
            message = "write 'different regions' or 'same region'"
            model.faults.cells(rows.table, rows.given("between") & ~known, "between", message)


def _read_column(model: Model, rows: Rows, column: str) -> None:
    kind, text = kind_of(column), rows.table.text(column)
    others = np.flatnonzero(rows.ids[column] >= model.names[kind].total)
    if not model.comm.allreduce(len(others)):
        return
    codes, cell = np.unique(text.codes[others], return_inverse=True)
    meanings = interpret(model, kind, [value.decode() for value in text.values[codes].tolist()])
    faulty = np.array([bool(meaning.fault) for meaning in meanings], bool)[cell]
    model.faults.cells(
        rows.table, others[faulty], column, lambda row: meanings[cell[np.searchsorted(others, row)]].fault
    )
    rows.ids[column][others] = ANY
    rows.choices[column] = Choice(
        *_spread(others, cell, [meaning.listed for meaning in meanings]),
        *_spread(others, cell, [meaning.excepted for meaning in meanings]),
    )


def _spread(rows: np.ndarray, cell: np.ndarray, lists: list[list[int]]) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of a row and an id in the list of its cell."""
    lengths = np.array([len(ids) for ids in lists], np.int64)
    counts = lengths[cell]
    shifts = np.cumsum(lengths)[cell] - np.cumsum(counts)
    ids = np.fromiter(chain.from_iterable(lists), np.int64)
    return np.repeat(rows, counts), ids[np.arange(counts.sum()) + np.repeat(shifts, counts)]


def interpret(model: Model, kind: str, cells: Sequence[str]) -> list[Meaning]:
    """What this rank's cells mean, as choices among one kind of name. Collective."""
    names = model.names[kind]
    periods = _Periods(model.comm, names) if kind == "period" else None
    pieces = [piece for cell in cells for part in _split(cell) for piece in _pieces(part)]
    words = {*cells, *pieces, *(word.strip() for piece in pieces for word in piece.split(","))}
    known = _find(model.comm, names, sorted(words))

    def ids(piece: str) -> list[int]:
        if piece in known:
            return [known[piece]]
        if "," in piece:
            return [number for word in _pieces(piece, ",") for number in ids(word)]
        if periods is not None and len(ends := _RANGE.split(piece)) == 2:
            return periods.between(*ends)
        raise _UnknownNameError(piece)

    meanings, unknown = [], {}
    for at, cell in enumerate(cells):
        try:
            parts = [[cell]] if cell in known else [_pieces(part) for part in _split(cell)]
            if not parts[-1]:
                raise _UnknownNameError(cell)
            listed, *excepted = (sorted({n for piece in part for n in ids(piece)}) for part in parts)
            meanings.append(Meaning(listed, sorted(set(chain(*excepted)))))
        except _UnknownNameError as error:
            unknown[at] = error.args[0]
            meanings.append(Meaning([], []))
        except ValueError as error:
            meanings.append(Meaning([], [], str(error)))

    meant = suggestions(model.comm, list(unknown.values())[:_SUGGESTED], names.share)
    for at, word in unknown.items():
        advice = did_you_mean(word, [meant[word]] if word in meant else [])
        if not advice and periods is not None:
            advice = "; a range is written first..last"
        elif not advice and "," in cells[at]:
            advice = "; if names have commas in them, put ; between them"
        meanings[at] = Meaning([], [], f"there is no {kind} {word!r} in {homes(kind)}{advice}")
    return meanings


def _split(cell: str) -> list[str]:
    """What a cell lists, and then what it leaves out."""
    return _EXCEPT.split(cell)


def _pieces(part: str, separators: str = ";|") -> list[str]:
    return [piece for piece in map(str.strip, re.split(f"[{separators}]", part)) if piece]


def _find(comm: MPI.Intracomm, names: Vocabulary, words: list[str]) -> dict[str, int]:
    """The ids of the words that are names. Collective."""
    asked = np.array([word.encode() for word in words], "S")
    width = comm.allreduce(max(asked.itemsize, names.share.itemsize), MPI.MAX)
    ids = number_keys(comm, [part.astype(f"S{width}") for part in (names.share, asked)])[0][1]
    return {word: number for word, number in zip(words, ids.tolist(), strict=True) if number < names.total}


class _Periods:
    """The order of the periods: that of their numbers if only those differ, else that of the tables."""

    def __init__(self, comm: MPI.Intracomm, names: Vocabulary) -> None:
        self._names = [name.decode() for part in comm.allgather(names.share.tolist()) for name in part]

    @cached_property
    def _dates(self) -> list[tuple[int, ...]]:
        return period_dates(self._names)

    def between(self, first: str, last: str) -> list[int]:
        """The ids from one period to another, both included. An empty end is open."""
        keys = self._dates or [(at,) for at in range(len(self._names))]
        low, high = map(self._key, (first, last))
        ids = [at for at, key in enumerate(keys) if key[: len(low)] >= low and key[: len(high)] <= high]
        if not ids:
            order = "" if self._dates else ", in the order in which the tables first name them"
            raise ValueError(f"no period is from {first or 'the first'} to {last or 'the last'}{order}")
        return ids

    def _key(self, end: str) -> tuple[int, ...]:
        """Dated periods need not include the end itself, and a year stands for all its parts."""
        if not end:
            return ()
        if end in self._names:
            return _date(end) if self._dates else (self._names.index(end),)
        alike = self._dates and _NUMBER.sub("0", end) in ("0", _NUMBER.sub("0", self._names[0]))
        if alike and _date(end):
            return _date(end)
        raise _UnknownNameError(end)


def period_dates(names: list[str]) -> list[tuple[int, ...]]:
    """Keys that sort periods in time; none unless the names differ only in their numbers."""
    dates = [_date(name) for name in names]
    alike = len({_NUMBER.sub("0", name) for name in names}) == 1
    return dates if alike and all(dates) else []


def _date(name: str) -> tuple[int, ...]:
    """A name's numbers with the year first; none if day and month could be either way round."""
    digits = _NUMBER.findall(name)
    if len(digits) > 1 and len(digits[0]) < 4 and any(len(part) == 4 for part in digits):
        digits = digits[::-1] if len(digits) == 2 else []
    elif len(digits) > 1 and len(digits[0]) < 4 and re.fullmatch(r"[\d\W]+", name):
        digits = []
    return tuple(map(int, digits))
