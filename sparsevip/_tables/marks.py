"""Decide whether 1.234 and 1,234 are decimals or thousands, where their own column does not show it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .kernels import COMMA, EITHER_COMMA, EITHER_POINT, POINT

NAMES = {POINT: "point", COMMA: "comma"}
# The decimal mark to assume without any evidence, by the file's separator and the kind of cell.
_ASSUMED = {
    ",": {EITHER_POINT: POINT, EITHER_COMMA: POINT},
    ";": {EITHER_COMMA: COMMA},
}
_ASSUMED_ELSEWHERE = {EITHER_POINT: POINT}


class Habits(NamedTuple):
    """How a table is written."""

    label: str
    separator: str
    shown: frozenset[int]
    """The decimal marks that its numbers with only one reading have."""


class Verdict(NamedTuple):
    mark: int | None
    """The decimal mark, or None if the cell is ambiguous."""
    witness: str = ""
    """Says which other table has overruled or contradicts the assumption."""
    overruled: bool = False


def decide(kind: int, own: Habits, siblings: Sequence[Habits]) -> Verdict:
    """The decimal mark for a kind of cell, by its table, or else by the tables beside it."""
    if own.shown == {COMMA} and own.separator == ",":  # too unusual to turn another column's 1.234 into 1234
        return Verdict(COMMA if kind == EITHER_COMMA else None)
    if own.shown:
        return Verdict(min(own.shown) if len(own.shown) == 1 else None)
    assumed = _ASSUMED.get(own.separator, _ASSUMED_ELSEWHERE).get(kind)
    alike = [other for other in siblings if other.separator == own.separator and other.shown]
    # Programs write decimal points in any country, so those of another kind of file prove nothing.
    if not alike and not any(COMMA in other.shown for other in siblings):
        return Verdict(assumed)
    witnesses = {mark: other.label for other in reversed(alike or siblings) for mark in other.shown}
    against = [mark for mark in sorted(witnesses, reverse=True) if mark != assumed]
    if not against:
        return Verdict(assumed)
    witness = f"{witnesses[against[0]]} has decimal {NAMES[against[0]]}s"
    if own.separator == ",":  # a program that writes decimal commas would have chosen another separator
        return Verdict(assumed, witness)
    if len(witnesses) > 1:
        return Verdict(None, witness)
    return Verdict(against[0], witness, overruled=True)
