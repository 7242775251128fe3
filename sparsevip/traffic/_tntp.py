"""What the two kinds of TNTP file share: encodings, comments, metadata and numbers."""

from __future__ import annotations

import math
import mmap
import re
from pathlib import Path

from .._core.errors import InputError
from .._tables.encoding import decode, detect, tidy

_LINE = re.compile(rb"([^\r\n]*)(?:\r\n?|\n|\Z)")
_TAG = re.compile(r"<([^<>]*)>(.*)")
_SPACES = str.maketrans(dict.fromkeys('\xa0\u202f\u200b\ufeff\x1a\0"', " "))
_COMMENT_MARKS = "~#"
_DATA = re.compile(r"origin(?![a-z])|\d|(?:[^~#\d]*\d+(?!\d)){7}", re.IGNORECASE)  # and not a title


class TntpFile:
    """A file's bytes, mapped and not read, with its metadata. The data start at ``body``."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.data, self.body = _open(path)
        self.tags: dict[str, tuple[str, int]] = {}  # each value, and its position
        self.comments: list[str] = []  # and titles, above the data
        self._read_metadata()

    def _read_metadata(self) -> None:
        for line in _LINE.finditer(self.data, self.body):
            text = tidy(decode(line[1])).strip('";, \t')
            if tag := _TAG.match(text):
                name = " ".join(tag[1].upper().replace("_", " ").split())
                self.tags[name] = tag[2].strip('":=;, \t'), line.start()
            elif _DATA.match(text):
                return
            else:
                self.comments.append(text)
            self.body = line.end()

    def lines(self, start: int, stop: int) -> list[str]:
        """The lines between two positions, without their comments."""
        raw = self.data[start:stop]
        text = raw.decode() if raw.isascii() else decode(raw)
        lines = text.translate(_SPACES).replace("\r\n", "\n").replace("\r", "\n").split("\n")
        for mark in _COMMENT_MARKS:
            if mark in text:
                lines = [line.partition(mark)[0] for line in lines]
        return lines

    def number(self, tag: str) -> float | None:
        """The value of a metadata line, if there is one."""
        if tag not in self.tags:
            return None
        text, position = self.tags[tag]
        word = re.split("[~#]", text)[0].strip()
        value = to_number(word)
        if not 0 <= value < math.inf:
            raise self.fault(position, 0, f"<{tag}> needs a number of at least 0, not {quote(word)}")
        return value

    def place(self, position: int, lines_on: int) -> str:
        """Name the line that comes ``lines_on`` after the one at ``position``."""
        before = self.data[:position]
        line = 1 + before.count(b"\n") + before.count(b"\r") - before.count(b"\r\n")
        return f"{self.path}, line {line + lines_on}"

    def fault(self, position: int, lines_on: int, text: str) -> InputError:
        return InputError(f"{self.place(position, lines_on)}: {text}")


def _open(path: Path) -> tuple[bytes | mmap.mmap, int]:
    """A file as 8-bit text, and where that starts."""
    data: bytes | mmap.mmap
    try:
        with open(path, "rb") as file:
            try:
                data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            except (OSError, ValueError):  # a pipe, or an empty file
                data = file.read()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    try:
        encoding, mark = detect(data[:64], str(path))
    except InputError:
        raise InputError(f"{path} is compressed or a workbook, not a TNTP text file") from None
    return (data, mark) if encoding == "utf-8" else (data[mark:].decode(encoding, "replace").encode(), 0)


def to_number(word: str) -> float:
    """NaN if the word is no number."""
    try:
        return float(word)
    except ValueError:
        return math.nan


def not_a_number(word: str) -> str:
    advice = "; write numbers with a decimal point and without commas" if "," in word else ""
    return f"{quote(word)} is not a number{advice}"


def quote(word: str) -> str:
    return repr(word if len(word) <= 40 else word[:37] + "...")
