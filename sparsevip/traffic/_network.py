"""Read a TNTP network file."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._core.errors import InputError
from ._tntp import TntpFile, not_a_number, to_number

_REQUIRED = ("init node", "term node", "capacity", "length", "free flow time", "b", "power")
_STANDARD = (*_REQUIRED, "speed", "toll")
_LARGEST_NODE = 2**53  # whole numbers up to here survive as doubles


@dataclass(frozen=True)
class Network:
    """The links, in the file's order. ``tail`` and ``head`` index ``nodes``, the ascending node numbers.

    Paths do not pass through the first ``first_through`` nodes. A closed link has an infinite
    ``free_flow_time``, and one whose time is constant has ``b`` = 0.
    """

    path: Path
    nodes: np.ndarray
    first_through: int
    tail: np.ndarray
    head: np.ndarray
    capacity: np.ndarray
    length: np.ndarray
    free_flow_time: np.ndarray
    b: np.ndarray
    power: np.ndarray
    toll: np.ndarray
    toll_factor: float | None
    distance_factor: float | None

    def name(self, link: int) -> str:
        return f"the link from {self.nodes[self.tail[link]]} to {self.nodes[self.head[link]]}"


class _Links:
    """The fields of a file's links, and the line that each is on."""

    def __init__(self, file: TntpFile) -> None:
        self._file = file
        self._lines: list[int] = []
        self._rows: list[list[str]] = []
        for number, line in enumerate(file.lines(file.body, len(file.data))):
            for row in _rows(line):
                self._lines.append(number)
                self._rows.append(row)
        if not self._rows:
            raise InputError(f"{file.path} has no links")
        if self._rows[0][0].lower().startswith("origin"):
            raise self.fault(0, "this is a trips file; the network file comes first")
        self._titles = _titles(file)
        self._check_widths()

    def __len__(self) -> int:
        return len(self._rows)

    def _check_widths(self) -> None:
        """A field that is left out shifts the ones after it, which only the row's length shows."""
        usual = Counter(map(len, self._rows)).most_common(1)[0][0]
        needed = 1 + max(map(self._titles.index, _REQUIRED))
        for link, row in enumerate(self._rows):
            if len(row) < needed:
                fields = ", ".join(self._titles[:needed])
                raise self.fault(link, f"a link needs {needed} fields ({fields}), and this has {len(row)}")
            if len(row) != usual:
                raise self.fault(link, f"this link has {len(row)} fields, and the others have {usual}")

    def column(self, title: str) -> np.ndarray:
        """Zeros if the file has no such column."""
        if title not in self._titles[: len(self._rows[0])]:
            return np.zeros(len(self))
        index = self._titles.index(title)
        values = np.array([to_number(row[index] or "0") for row in self._rows])
        for link in np.flatnonzero(np.isnan(values))[:1]:
            raise self.fault(link, f"{title}: {not_a_number(self._rows[link][index])}")
        return values

    def require(self, title: str, sound: np.ndarray, what: str) -> None:
        for link in np.flatnonzero(~sound)[:1]:
            raise self.fault(
                link, f"{title} must be {what}, not {self._rows[link][self._titles.index(title)]}"
            )

    def place(self, link: int) -> str:
        return self._file.place(self._file.body, self._lines[link])

    def fault(self, link: int, text: str) -> InputError:
        return InputError(f"{self.place(link)}: {text}")


def _rows(line: str) -> list[list[str]]:
    """Semicolons end links, unless they or commas stand in for the spaces between fields."""
    if len(line.partition(";")[0].split()) < 2:
        line = line.replace(";" if line.count(";") > 1 else ",", " ")
    rows = []
    for text in filter(str.strip, line.split(";")):
        fields, cells = text.split(), [cell.strip() for cell in text.lstrip().removesuffix("\t").split("\t")]
        # Between tabs, a speed, toll or type may be left empty.
        has_blanks = cells[: len(_REQUIRED)] == fields[: len(_REQUIRED)] and len(cells) == len(_STANDARD) + 1
        rows.append(cells if has_blanks else fields)
    return rows


def _titles(file: TntpFile) -> tuple[str, ...]:
    """The columns that a comment names, if it uses the standard names; some files have no toll."""
    for comment in reversed(file.comments):
        comment = comment.lower().replace("~", " ").strip("# \t")
        cells = re.split(r"[\t;,]" if "\t" in comment else r"[\s;,]", comment)
        titles = tuple(filter(None, (cell.replace("_", " ").strip('" ') for cell in cells)))
        if set(_REQUIRED) <= set(titles):
            return tuple("toll" if title.startswith("toll") else title for title in titles)
    return _STANDARD


def read_network(path: Path) -> Network:
    file = TntpFile(path)
    links = _Links(file)
    _check_count(file, len(links))
    ends = np.array([links.column(title) for title in _REQUIRED[:2]])
    for title, numbers in zip(_REQUIRED, ends, strict=False):
        whole = (numbers == np.round(numbers)) & (numbers >= 0) & (numbers < _LARGEST_NODE)
        links.require(title, whole, "a whole number")
    nodes, index = np.unique(ends.ravel().astype(np.int64), return_inverse=True)
    tail, head = index.astype(np.int32).reshape(2, -1)

    capacity, length, time, b, power, toll = map(links.column, (*_REQUIRED[2:], "toll"))
    for title, values in (("capacity", capacity), ("free flow time", time)):
        links.require(title, values >= 0, "at least 0")
    for title, values in (("length", length), ("b", b), ("power", power)):
        links.require(title, (values >= 0) & np.isfinite(values), "finite and at least 0")
    links.require("toll", np.isfinite(toll), "finite")

    time[power == 0] *= 1 + b[power == 0]
    constant = (power == 0) | (b == 0) | (time == 0) | np.isinf(time) | np.isinf(capacity)
    closed = np.flatnonzero((capacity == 0) & ~constant)
    if len(closed):
        others = f", as do {len(closed) - 1} more" if len(closed) > 1 else ""
        warnings.warn(
            f"{links.place(closed[0])}: this link has no capacity and counts as closed{others}", stacklevel=2
        )
        time[closed], constant[closed] = np.inf, True
    b[constant], power[constant], capacity[constant] = 0, 1, 1

    first_through = int(np.searchsorted(nodes, file.number("FIRST THRU NODE") or 0))
    factors = file.number("TOLL FACTOR"), file.number("DISTANCE FACTOR")
    return Network(path, nodes, first_through, tail, head, capacity, length, time, b, power, toll, *factors)


def _check_count(file: TntpFile, count: int) -> None:
    stated = file.number("NUMBER OF LINKS")
    if stated is None or stated == count:
        return
    place = file.place(file.tags["NUMBER OF LINKS"][1], 0)
    text = f"{place}: <NUMBER OF LINKS> is {stated:.0f}, but the file has {count}"
    if stated > count:
        raise InputError(f"{text}. If it is not cut short, correct the number.")
    warnings.warn(text, stacklevel=2)
