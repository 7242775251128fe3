"""The numbers that a sweep or random draws vary: a column of a table, in some of its rows."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..._core.errors import InputError
from ..._tables import TABLE_FILES, Faults, Table, did_you_mean, open_source, read_single
from .._keys import anywhere
from .._model.checks import check_cells
from .._model.model import Model, Rows, keyword
from .._model.schema import CHANGES, SCHEMAS, SIDES, kind_of
from .._model.select import choose, row_keys, selectors_of
from .hashing import combine, hash_cells

_VARIED = replace(CHANGES, text=(*CHANGES.text, "by"), numbers=("spread", "low", "high"))
_TABLES = [name for name in SCHEMAS if name != "nodes"]
_NODE_OF = {"region": "node", "from_region": "from", "to_region": "to"}


@dataclass(frozen=True)
class Parameter:
    """Row ``row`` of ``source``, the whole table of what varies, which chooses rows as a change does."""

    source: Table
    row: int

    def word(self, column: str) -> str:
        return self.source.text(column)[self.row]

    def number(self, column: str) -> float:
        return float(self.source.number(column)[self.row])

    @property
    def table(self) -> str:
        return keyword(self.word("table"))

    @property
    def column(self) -> str:
        return keyword(self.word("column"))

    @property
    def by(self) -> list[str] | None:
        """The names that rows must share to share a random number; None for all of them."""
        words = [keyword(word) for word in self.word("by").replace(",", " ").replace(";", " ").split()]
        return [] if words == ["all"] else words or None

    @property
    def where(self) -> dict[str, str]:
        return {title: self.word(title) for title in CHANGES.text[2:] if self.word(title)}

    def described(self) -> dict[str, Any]:
        numbers = {title: self.number(title) for title in _VARIED.numbers if not np.isnan(self.number(title))}
        return {"table": self.table, "column": self.column, "where": self.where, "by": self.by, **numbers}

    def error(self, column: str | None, message: str) -> InputError:
        return InputError(f"{self.source.place(self.row, column)}: {message}")


def read_parameters(
    vary: Any, where: Mapping[str, Any], spread: float | None, by: str | Sequence[str] | None
) -> tuple[list[Parameter], tuple[Path, ...]]:
    """From ``TABLE.COLUMN`` and its arguments, or from a table or its file. Each rank reads it whole."""
    faults, comm = Faults(MPI.COMM_SELF), MPI.COMM_SELF
    is_file = isinstance(vary, os.PathLike) or (isinstance(vary, str) and vary.lower().endswith(TABLE_FILES))
    if isinstance(vary, str) and not is_file:
        name, _, column = vary.rpartition(".")
        for title in map(keyword, where):
            if title not in CHANGES.text[2:]:
                raise InputError(f"rows cannot be chosen by {title!r}{did_you_mean(title, CHANGES.text[2:])}")
        record = {"table": name or "routes", "column": column, "spread": spread}
        record |= {title: _cell(names) for title, names in where.items()}
        record["by"] = by if by is None or isinstance(by, str) else " ".join(by) or "all"
        table = open_source({"changes": [record]}, comm).read(_VARIED, faults)
        table = replace(table, locate=lambda row, column: f"varying {vary}")
    elif where or spread is not None or by is not None:
        raise InputError("with a table of what to vary, where, spread and by are columns of that table")
    elif is_file:
        table = read_single(Path(vary), _VARIED, faults, comm)
    else:
        rows = [vary] if isinstance(vary, Mapping) and isinstance(vary.get("table"), str) else vary
        table = open_source({"vary": rows}, comm).read(replace(_VARIED, name="vary"), faults)
    faults.raise_if_any()
    if not len(table):
        raise InputError(f"{table.label} has no rows, so nothing would vary")
    parameters = [Parameter(table, row) for row in range(len(table))]
    for parameter in parameters:
        _check(parameter)
    return parameters, (Path(vary),) if is_file else ()


def _cell(names: Any) -> Any:
    return "; ".join(map(str, names)) if isinstance(names, list | tuple | set | np.ndarray) else names


def _check(parameter: Parameter) -> None:
    if parameter.table not in _TABLES:
        advice = did_you_mean(parameter.table, _TABLES) or f"; there are {', '.join(_TABLES)}"
        raise parameter.error("table", f"there is no table {parameter.table!r} with numbers to vary{advice}")
    known = SCHEMAS[parameter.table].numbers
    if parameter.column not in known:
        advice = did_you_mean(parameter.column, known) or f"; its numbers are {', '.join(known)}"
        raise parameter.error("column", f"{parameter.table} has no column {parameter.column!r}{advice}")
    allowed = [column for column in selectors_of(parameter.table) if column != "between"]
    for column in parameter.by or ():
        if column not in allowed:
            advice = f"only by {', '.join(allowed)}, or all"
            raise parameter.error("by", f"{parameter.table} cannot be drawn by {column!r}, {advice}")


@dataclass(frozen=True)
class Cells:
    """A parameter's local ``rows`` in one model, and for each a hash of the names that its draw goes by."""

    table: str
    column: str
    rows: np.ndarray
    hashes: np.ndarray


def find_cells(model: Model, parameter: Parameter, scaled: bool) -> Cells:
    """With ``scaled``, it is an error if no cell has a value that a factor would change. Collective."""
    table, column = parameter.table, parameter.column
    rows = _chosen(model, parameter)
    values = _values(model[table], column)[rows]
    if scaled and not anywhere(model.comm, np.isfinite(values) & (values != 0)):
        raise parameter.error(
            "column", f"{column} is 0 or empty in all these rows, so a factor changes nothing"
        )
    by = parameter.by
    if by is None:
        names = [hash_cells(model[table].table.text(title)) for title in _own_names(table)]
    else:
        names = [_hash_names(model, model[table], title) for title in sorted(by)]
    return Cells(table, column, rows, combine(np.zeros(len(model[table]), np.uint64), names)[rows])


def _own_names(table: str) -> list[str]:
    return [title for title in SCHEMAS[table].text if kind_of(title) in map(kind_of, selectors_of(table))]


def _chosen(model: Model, parameter: Parameter) -> np.ndarray:
    try:
        rows = choose(model, parameter.table, parameter.where)
    except InputError as error:
        raise parameter.error(None, str(error)) from None
    if not anywhere(model.comm, len(rows) > 0):
        raise parameter.error(None, f"no row of {parameter.table} is chosen")
    return rows


def _hash_names(model: Model, rows: Rows, title: str) -> np.ndarray:
    hashes = hash_cells(model.names[kind_of(title)].text(row_keys(model, rows, title)))
    if title in _NODE_OF:  # a node without a region is its own
        hashes = np.where(hashes == 0, hash_cells(rows.table.text(_NODE_OF[title])), hashes)
    return hashes


def _values(rows: Rows, column: str) -> np.ndarray:
    if rows.name in SIDES and column == "slope":  # only some kinds of curve have one
        return np.where(rows.given("intercept"), rows.array(column), np.nan)
    return rows.array(column)


def varied(model: Model, changes: Sequence[tuple[Cells, np.ndarray | float]], scaled: bool) -> Model:
    """A checked copy of a model with some cells multiplied or set; other columns are shared. Collective."""
    tables = {
        name: replace(rows, table=replace(rows.table, columns=dict(rows.table.columns)), ids=dict(rows.ids))
        for name, rows in model.tables.items()
    }
    copy = replace(model, tables=tables, faults=Faults(model.comm), warnings=list(model.warnings))
    for cells, amount in changes:
        rows = copy[cells.table]
        column, old = rows.table.number(cells.column).copy(), _values(rows, cells.column)[cells.rows]
        with np.errstate(invalid="ignore"):  # no capacity, times 0, is closed
            new = np.where(np.isinf(old) & (amount == 0), 0, old * amount) if scaled else amount
        column[cells.rows] = np.where(new == old, column[cells.rows], new)
        rows.table.columns[cells.column] = column
    for name in dict.fromkeys(cells.table for cells, _ in changes):
        check_cells(copy[name], copy.faults)
    copy.faults.raise_if_any()
    return copy
