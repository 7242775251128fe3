"""Keep text in a CSV file from running as a formula in a spreadsheet, reversibly.

Text that a spreadsheet would evaluate gets an apostrophe in front. So does such text behind apostrophes
of its own, which makes the change reversible. A signed number such as -1 is harmless and stays as it is.
"""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

_STARTS = "=+-@\t\r＝＋－＠"
_FORMULA = re.compile(rf"'*(?![+-][0-9]+(\.[0-9]+)?\Z)[{re.escape(_STARTS)}]")
_FIRST_BYTES = [start.encode()[0] for start in _STARTS + "'"]


def protect(values: np.ndarray) -> np.ndarray:
    """The values, of dtype ``S``, as a result file holds them."""
    return _change(values, lambda text: "'" + text if _FORMULA.match(text) else text)


def restore(values: np.ndarray) -> np.ndarray:
    """Undo :func:`protect`."""
    return _change(values, original)


def original(text: str) -> str:
    """Undo :func:`protect` for one cell."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _change(values: np.ndarray, change: Callable[[str], str]) -> np.ndarray:
    suspects = np.flatnonzero(np.isin(values.astype("S1").view(np.uint8), _FIRST_BYTES))
    if not len(suspects):
        return values
    changed = np.array([change(value.decode()).encode() for value in values[suspects].tolist()], "S")
    values = values.astype(f"S{max(values.itemsize, changed.itemsize)}")
    values[suspects] = changed
    return values
