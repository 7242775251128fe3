"""Tell the rows around a table from its records: a row of units under the header, and notes at the foot."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

from .amounts import Gap, gaps_of
from .header import Header, count_numbers
from .table import Schema
from .units import is_unit

_LABELS = (
    r"(data )?sources?|(foot)?notes?|n\.?b\.?|remarks?|comments?|references?|legend|units?|(last )?updated?|"
    r"quellen?|anmerkung(en)?|hinweise?|fuentes?|font[ei]s?|notas?|remarques?|bron|(资料|数据)?来源|注|出典"
)
_LABEL = re.compile(rf"({_LABELS})", re.IGNORECASE)
_LABELLED = re.compile(rf"[(\[]?({_LABELS}|(foot)?note ?\d+)( ?[:：]| [-–—] )", re.IGNORECASE)
_MARKED = re.compile(r"[*†‡©¹²³]|```|---|(#|//|\d{1,2}/|[(\[]?\w[)\]]) ")
_PROSE_WORDS = 3
_PARTICLES = {"of", "the", "and", "de", "da", "do", "del", "la", "es"}  # in the names of places


class Line(NamedTuple):
    """A row's cells, and the text that they are written as."""

    cells: list[str]
    text: str


def units_in(row: Sequence[str], header: Header, schema: Schema) -> dict[str, str] | None:
    """The units by column, if this row under the header holds units and nothing else."""
    cells = {name: row[at.start] for name, at in header.fields.items() if at.start < len(row)}
    # A title that is merged over both rows is in both.
    cells = {name: cell for name, cell in cells.items() if cell != header.titles[header.fields[name].start]}
    labels = [cell for name, cell in cells.items() if name in schema.text and Gap.DASH not in gaps_of(cell)]
    units = {name: cell.strip("()[] ") for name, cell in cells.items() if name in schema.numbers}
    units = {name: unit for name, unit in units.items() if unit and Gap.DASH not in gaps_of(unit)}
    if any(label and not re.fullmatch(r"\W*units?\W*", label, re.IGNORECASE) for label in labels):
        return None
    if count_numbers(list(units.values()))[0] or not any(map(is_unit, units.values())):
        return None
    return units


def find_notes(backwards: Iterable[Line], header: Header, schema: Schema, spill: str) -> tuple[int, str]:
    """How many of a table's last rows are notes, and the first one's text if it might be a record instead.

    ``spill`` is the separator if a sentence without quotes would be split at it.
    """
    reach = max(at for at, title in enumerate(header.titles) if title) + 1
    rows = (_Row(line, reach, header, schema, spill) for line in backwards)
    count, doubtful = 0, ""
    for back, (row, above) in enumerate(pairwise(chain(rows, [None])), 1):
        if row is None or not row.filled:
            continue
        if row.is_record():
            break
        if signs := row.signs_of_a_note(set_off=above is not None and not above.filled):
            count, doubtful = back, row.filled[0] if signs == 1 else ""
    return count, doubtful


def _is_prose(text: str) -> bool:
    words = text.split()
    in_lower_case = any(word.islower() and word not in _PARTICLES for word in words[1:])
    has_year = len(words) > 1 and bool(re.search(r"\b(19|20)\d\d\b", text))
    return (len(words) >= _PROSE_WORDS and in_lower_case) or has_year or ": " in text


class _Row:
    def __init__(self, line: Line, reach: int, header: Header, schema: Schema, spill: str) -> None:
        self._line, self._header, self._schema, self._spill = line, header, schema, spill
        self.filled = [cell for cell in line.cells[:reach] if cell]

    def is_record(self) -> bool:
        numbers, words = self._under_numbers()
        if _LABELLED.match(self.filled[0]):
            is_label = self.filled[0].endswith((":", "："))
            return not (is_label or self._is_one_text()) and (numbers > 0 or self._names_suffice())
        if _MARKED.match(self.filled[0]) and len(self.filled) == 1:
            return False
        if numbers:
            return not (words and self._is_one_text())
        return self._names_suffice() and not words

    def signs_of_a_note(self, set_off: bool) -> int:
        """Of a row that is no record: 0 if it may be one that is incomplete, 1 if unlikely, else 2."""
        first = self.filled[0]
        if _LABELLED.match(first) or (set_off and _LABEL.fullmatch(first)):
            return 2
        if not self._is_one_text() or count_numbers([first])[0]:
            return 0
        if _MARKED.match(first) or self._header.is_matrix:
            return 2
        return set_off + _is_prose(first)

    def _is_one_text(self) -> bool:
        if len(self.filled) == 1 or not self._spill:
            return len(self.filled) == 1
        text = self._line.text.rstrip(f"{self._spill} \r\n")
        return text.count(self._spill) == text.count(self._spill + " ")

    def _under_numbers(self) -> tuple[int, int]:
        """How many of the cells in number columns have a number, and how many have words."""
        fields = [at for name, at in self._header.fields.items() if name in self._schema.numbers]
        return count_numbers([cell for at in fields for cell in self._line.cells[at]])

    def _names_suffice(self) -> bool:
        if self._header.is_matrix:  # a row of dashes, or an origin without routes
            return not self._under_numbers()[1]
        required = [at for name, at in self._header.fields.items() if name in self._schema.required]
        return self._schema.names_suffice and all(any(self._line.cells[at]) for at in required)
