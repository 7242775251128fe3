"""From the bytes that editors save to clean text."""

from __future__ import annotations

import codecs
import re
import unicodedata

from .._core.errors import InputError

# Longer marks first: that of UTF-32 starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip file",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed",
}
_ODD_SPACE = re.compile("[\xa0\u2000-\u200a\u202f]")
_INVISIBLE = re.compile("[\u200b\u2060\ufeff]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


def detect(head: bytes, label: str) -> tuple[str, int]:
    """A file's encoding and the length of its byte-order mark. All 8-bit text counts as UTF-8."""
    for start, what in _NOT_TEXT.items():
        if head.startswith(start):
            raise InputError(f"{label} is {what}, not text; save it as CSV")
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding, len(mark)
    even, odd = head[0:64:2].count(0), head[1:64:2].count(0)
    if abs(even - odd) > len(head[:64]) // 4:
        return "utf-16-le" if odd > even else "utf-16-be", 0
    return "utf-8", 0


def decode(raw: bytes) -> str:
    """UTF-8, with any bytes that are not taken as Windows-1252, or else as U+FFFD."""
    text = raw.decode("utf-8", "surrogateescape")
    return _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)


def is_utf8(raw: bytes) -> bool:
    return not _STRAY_BYTE.search(raw.decode("utf-8", "surrogateescape"))


def tidy(text: str) -> str:
    """One spelling for text that looks the same: composed accents, plain spaces, none at the ends."""
    return unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _INVISIBLE.sub("", text))).strip(" \t\r\n\0")
