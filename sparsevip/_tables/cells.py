"""From cells as they are written to the columns of a table, with a fault for each that is unusable."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from . import encoding, formulas
from .faults import Faults
from .kernels import (
    BAD,
    COMMA,
    EITHER_COMMA,
    EITHER_POINT,
    LONGEST_TEXT,
    PERCENT,
    POINT,
    UNUSABLE,
    Cells,
)
from .table import Schema, Table, Text

# What 1.234 and 1,234 mean where no other number shows the decimal mark, by the file's separator.
# An entry is the decimal mark to assume; without one the cell is ambiguous.
_ASSUMED = {
    ",": {EITHER_POINT: POINT, EITHER_COMMA: POINT},
    ";": {EITHER_COMMA: COMMA},
}
_ASSUMED_ELSEWHERE = {EITHER_POINT: POINT}
_PLACEHOLDERS = {"na", "n/a", "n.a.", "nan", "null", "none", "-", "--", "–", "—", ".", "..", "...", "x"}
_TOTAL = re.compile(rb"(grand |sub)?(totals?|sum)\W*", re.IGNORECASE)


class Converter:
    """Fills a table's columns. Collective: the decimal mark is that of the whole table."""

    def __init__(self, table: Table, schema: Schema, faults: Faults, comm: MPI.Intracomm) -> None:
        self._table, self._schema, self._faults, self._comm = table, schema, faults, comm
        self._unreadable: dict[str, np.ndarray] = {}

    def fill(self, columns: dict[str, Cells | Text], separator: str, results: bool) -> None:
        numbers = {name: cells for name, cells in columns.items() if isinstance(cells, Cells)}
        local = np.array([_count_kinds(cells.kinds) for cells in numbers.values()]).reshape(-1, PERCENT)
        counts = dict(zip(numbers, self._comm.allreduce(local), strict=True))
        shown = {mark for mark in (POINT, COMMA) if any(count[mark] for count in counts.values())}
        assumed = _ASSUMED.get(separator, _ASSUMED_ELSEWHERE)
        if shown == {COMMA} and separator == ",":  # too unusual to turn 1.234 in another column into 1234
            assumed = {EITHER_COMMA: COMMA}
        elif len(shown) == 1:
            assumed = dict.fromkeys((EITHER_POINT, EITHER_COMMA), shown.pop())
        elif shown:
            assumed = {}
        for name, cells in columns.items():
            if isinstance(cells, Text):
                text = self._text(name, cells)
                self._table.columns[name] = (
                    Text(text.codes, formulas.restore(text.values)) if results else text
                )
            else:
                self._table.columns[name] = self._numbers(name, cells, counts[name], assumed)
        if not results:
            filled = self._table.columns.values()
            texts = [cells for cells in filled if isinstance(cells, Text)]
            self.check_total(texts, [cells for cells in filled if not isinstance(cells, Text)])
        self._check_filled()
        self._table.unreadable = self._unreadable

    def reject(self, rows: np.ndarray, column: str | None, message: str | Callable[[int], str]) -> None:
        """Report the rows in a mask, and keep later checks from reporting them again."""
        if rows.any():
            self._faults.cells(self._table, rows, column, message)
            earlier = self._unreadable.get(column or "", np.empty(0, np.int64))
            self._unreadable[column or ""] = np.union1d(earlier, np.flatnonzero(rows))

    def _numbers(self, name: str, cells: Cells, count: np.ndarray, assumed: dict[int, int]) -> np.ndarray:
        values, kinds = cells.values, cells.kinds & (PERCENT - 1)

        def reject(kind: int, message: str | Callable[[int], str]) -> None:
            rows = kinds == kind
            self.reject(rows, name, message)
            values[rows] = np.nan

        if name in self._schema.not_percent:
            self.reject(cells.kinds >= PERCENT, name, self._schema.not_percent[name])
        if count[BAD]:
            reject(BAD, lambda row: _not_a_number(encoding.decode(cells.texts[int(values[row])])))
        if count[POINT] or count[COMMA]:
            mark = POINT if count[POINT] >= count[COMMA] else COMMA
            assumed = dict.fromkeys((EITHER_POINT, EITHER_COMMA), mark)
            if count[POINT] and count[COMMA]:
                usual, other = ("point", "comma") if mark == POINT else ("comma", "point")
                mixed = f"this number is written for a decimal {other}, but others here for a decimal {usual}"
                reject(POINT + COMMA - mark, mixed)
        for kind, mark, sign in ((EITHER_POINT, POINT, "."), (EITHER_COMMA, COMMA, ",")):
            if count[kind] and kind not in assumed:
                reject(kind, _ambiguity(cells, sign))
            elif count[kind] and assumed[kind] != mark:
                rows = kinds == kind
                values[rows] = np.round(values[rows] * 1e5) / 100  # times 1000, exactly, also for 1,234%
        return values

    def _text(self, name: str, text: Text) -> Text:
        """The column in clean UTF-8. Only values with other than printable ASCII need a look."""
        letters = text.values.view(np.uint8).reshape(len(text.values), text.values.itemsize)
        odd = (letters >= 128).any(axis=1) | (letters[:, 0] == ord(UNUSABLE))
        odd |= letters[:, LONGEST_TEXT:].any(axis=1)
        if letters.shape[1] <= LONGEST_TEXT and _is_clean(b"|".join(text.values[odd].tolist())):
            return text
        values = text.values.tolist()
        causes, legacy = {}, np.zeros(len(values), bool)
        for code in np.flatnonzero(odd).tolist():
            raw = values[code]
            cell = encoding.tidy(encoding.decode(raw))
            if cause := _unusable(raw, cell):
                causes[code], cell = cause, ""
            legacy[code] = not cause and not encoding.is_utf8(raw)
            values[code] = cell.encode()
        self.reject(np.isin(text.codes, list(causes)), name, lambda row: causes[text.codes[row]])
        if legacy.any():
            advice = "if letters come out wrong, save it as UTF-8"
            self._faults.add(
                f"{self._table.label} is not UTF-8 and is read as Windows-1252; {advice}", warning=True
            )
        merged = Text.of(value.decode() for value in values)
        return merged.take(text.codes)

    def _check_filled(self) -> None:
        for name in self._schema.required:
            cells = self._table.columns.get(name)
            if cells is not None:
                empty = cells.equals("") if isinstance(cells, Text) else np.isnan(cells)
                for listed in (name, ""):
                    empty[self._unreadable.get(listed, [])] = False
                self.reject(empty, name, "this cell must not be empty")

    def check_total(self, texts: list[Text], numbers: list[np.ndarray] | np.ndarray) -> None:
        """A last row that is called a total and adds up a column is no record."""
        table = self._table
        is_last = table.rows > 0 and table.first + table.rows == table.total and table.total > 2
        is_named = is_last and any(_TOTAL.fullmatch(text.values[text.codes[-1]]) for text in texts)
        if not self._comm.allreduce(is_named):
            return
        with np.errstate(all="ignore"):
            sums = self._comm.allreduce(np.array([np.nansum(cells) for cells in numbers]))
        if is_last:
            last = np.array([cells[-1] for cells in numbers])
            if (np.isclose(sums, 2 * last, 1e-3, 0) & np.isfinite(last) & (last != 0)).any():
                rows = np.arange(table.rows) == table.rows - 1
                self.reject(rows, None, "this row adds up those above it; delete it")


def _count_kinds(kinds: np.ndarray) -> list[int]:
    """How often each kind occurs, of those that need attention."""
    plain = kinds & (PERCENT - 1)
    return [np.count_nonzero(plain == kind) if kind >= POINT else 0 for kind in range(PERCENT)]


def _is_clean(raw: bytes) -> bool:
    text = raw.decode("utf-8", "replace")
    return UNUSABLE not in text and "\ufffd" not in text and encoding.tidy(text) == text


def _unusable(raw: bytes, cell: str) -> str | None:
    if cell.startswith(UNUSABLE):
        return cell[1:]
    if len(raw) > LONGEST_TEXT:
        return f"{cell[:30]!r}... is longer than the limit of {LONGEST_TEXT:,} bytes"
    if "\ufffd" in cell and not encoding.is_utf8(raw):
        return f"{cell!r} is neither UTF-8 nor Windows-1252; save the file as UTF-8"
    return None


def _not_a_number(cell: str) -> str:
    if cell.startswith(UNUSABLE):
        return cell[1:]
    advice = ""
    if cell.casefold() in _PLACEHOLDERS:
        advice = "; leave the cell empty if it has no value"
    elif re.search("[０-９]", cell):
        advice = "; type it in ordinary digits, not full-width ones"
    elif re.fullmatch(r"\([\d.,]+\)|[\d.,]+-", cell):
        advice = "; a negative number starts with a minus sign"
    elif re.fullmatch(r"-?[\d.]+[eE]\+?\d+", cell):
        advice = " that can be computed with; it is too large"
    elif re.fullmatch(r"[^\d]+[\d.,]+|-?[\d.,]+ ?[^\d.,]+", cell):
        advice = "; write the number alone, without a unit or a word"
    return f"{cell[:60]!r} is not a number{advice}"


def _ambiguity(cells: Cells, sign: str) -> Callable[[int], str]:
    def message(row: int) -> str:
        digits = f"{cells.values[row] * (100 if cells.kinds[row] >= PERCENT else 1):.3f}"
        written, whole = digits.replace(".", sign), digits.replace(".", "")
        return (
            f"{written!r} is ambiguous: {sign!r} could be a decimal mark or a thousands separator; "
            f"write {written}0 for the one, or {whole} for the other"
        )

    return message
