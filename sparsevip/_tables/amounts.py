"""Read the cells of a number column that are more than a number: ``$20.00``, ``Eps`` or a dash.

The kernel reduces each to its digits and its form, such as ``$#``. A column has few forms.
"""

from __future__ import annotations

import re
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from . import encoding
from .kernels import BAD, EMPTY, PLAIN, Cells, read_forms
from .units import CURRENCY

_DASH = "[-‐‑–—−]"
_PER = r"(?: ?(?:/|per ) ?\w[\w ]*)?"
_MONEY = re.compile(
    rf"(?P<before>[-+(]?) ?(?P<first>{CURRENCY})? ?(?P<inner>[-+(]?) ?(?P<number>#|{_DASH}) ?(?P<close>\)?)"
    rf" ?(?P<last>{CURRENCY})?(?P<per>{_PER})(?P<end>\)?)",
    re.IGNORECASE,
)
_NO_LIMIT = {"unlimited", "no limit", "unbounded", "none"}
_NO_ROUTE = {"x", "×", ".", "none", "no route"}
_UNKNOWN = {"na", "n/a", "n.a.", "#n/a", "nan", "null", "..", "...", "…"}


class Gap(Enum):
    """What a cell without a number says."""

    DASH = auto()
    NO_LIMIT = auto()
    NO_ROUTE = auto()
    UNKNOWN = auto()


class _Form(NamedTuple):
    factor: float
    """1 or -1 for a number, 0 for a zero without digits, NaN if the form is no amount's."""
    unit: str = ""


def gaps_of(cell: str) -> set[Gap]:
    word = cell.casefold()
    words = {Gap.NO_LIMIT: _NO_LIMIT, Gap.NO_ROUTE: _NO_ROUTE, Gap.UNKNOWN: _UNKNOWN}
    gaps = {gap for gap, listed in words.items() if word in listed}
    return {Gap.DASH} if re.fullmatch(_DASH + "+", word) else gaps


def empty_gaps(cells: Cells, *gaps: Gap) -> np.ndarray:
    """Empty the cells that stand for one of these gaps, and return their rows."""
    rows = np.flatnonzero(cells.kinds == BAD)
    if len(rows):
        forms = read_forms(cells.texts)[1]
        is_gap = np.array([bool(gaps_of(form).intersection(gaps)) for form in _decoded(forms.values)])
        rows = rows[is_gap[forms.codes[cells.values[rows].astype(np.int64)]]]
        cells.values[rows], cells.kinds[rows] = np.nan, EMPTY
    return rows


def read_amounts(cells: Cells) -> dict[str, np.ndarray]:
    """Turn sums of money and GAMS's Eps into numbers. Returns the rows of each currency."""
    rows = np.flatnonzero(cells.kinds == BAD)
    if not len(rows):
        return {}
    digits, forms = read_forms(cells.texts)
    meanings = [_meaning(form) for form in _decoded(forms.values)]
    text = cells.values[rows].astype(np.int64)
    factor = np.array([meaning.factor for meaning in meanings])[forms.codes[text]]
    readable = (factor == 0) | (~np.isnan(factor) & (digits.kinds[text] != BAD))
    rows, text, factor = rows[readable], text[readable], factor[readable]
    cells.values[rows] = np.where(factor == 0, 0, factor * digits.values[text])
    cells.kinds[rows] = np.where(factor == 0, PLAIN, digits.kinds[text])
    units = {meaning.unit: code for code, meaning in enumerate(meanings)}
    unit = np.array([units[meaning.unit] for meaning in meanings])[forms.codes[text]]
    return {name: rows[unit == code] for name, code in units.items() if name and (unit == code).any()}


def _decoded(forms: np.ndarray) -> list[str]:
    return [encoding.tidy(encoding.decode(form)) for form in forms.tolist()]


def _meaning(form: str) -> _Form:
    if form.casefold().lstrip("+-") == "eps":
        return _Form(0)
    money = _MONEY.fullmatch(" ".join(form.split()))
    if not money or bool(money["first"]) == bool(money["last"]):
        return _Form(np.nan)
    signs = money["before"] + money["inner"] + money["close"] + money["end"]
    if signs not in ("", "+", "-", "()"):
        return _Form(np.nan)
    # The accounting format writes a negative sum in brackets, and zero as a dash.
    factor = 0 if money["number"] != "#" else -1 if signs in ("-", "()") else 1
    return _Form(factor, (money["first"] or money["last"]) + money["per"])
