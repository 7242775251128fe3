"""Which column a title names, with what unit, and whether an unknown title is a slip."""

from __future__ import annotations

import re
from collections.abc import Collection
from functools import cache

from .suggest import nearest
from .table import Schema
from .units import is_unit

_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}
# Words that describe a row. None is a slip, though "code" is one letter from "node".
_DESCRIPTIVE = {
    "code",
    "mode",
    "id",
    "unit",
    "units",
    "flag",
    "label",
    "reference",
    "citation",
    "url",
    "reason",
}
_OTHER_WORDS = {
    "from": ("origin", "orig", "source", "src", "exporter", "start", "tail"),
    "to": ("destination", "dest", "dst", "target", "importer", "end", "head"),
    "node": ("region", "country", "market", "location", "name"),
    "commodity": ("product", "good", "item", "crop", "commodities"),
    "cost": ("freight", "transport_cost", "distance"),
    "quantity": ("qty", "volume", "amount"),
    "capacity": ("max", "maximum", "limit", "upper", "upper_bound", "ub", "quota"),
    "max": ("maximum", "capacity", "cap", "limit", "upper", "upper_bound", "ub"),
    "min": ("minimum", "lower", "lower_bound", "lb"),
    "tariff": ("duty", "tax", "toll"),
    "tax": ("duty", "tariff", "subsidy"),
    "ad_valorem": ("ave", "adval", "ad_val", "vat"),
    "loss": ("losses", "spoilage", "shrinkage"),
    "longitude": ("lng",),
}
_COMMON_WORDS = {"name", "x", "y"}  # columns whose names are part of many titles that do not mean them
_SHORTEST_ABBREVIATION = 3
_LONGEST_TITLE = 100
_BRACKETED = re.compile(r"[(\[{（【]([^()\[\]]*)[)\]}）】]")
_RATE_WORDS = {"valorem", "advalorem", "ave", "share", "fraction"}


def key(title: str) -> str:
    """A column's or a table's name as schemas spell it."""
    return re.sub(r"[\s_-]+", "_", title.strip().casefold())


def column_of(title: str, schema: Schema) -> tuple[str, str] | None:
    """The column that a title such as ``Price ($/t)`` or ``price_usd`` names, and its unit or ""."""
    name = key(title) if title.lstrip()[:1].isalpha() else ""
    if name in schema.columns:
        return name, ""
    if schema.ignore_unknown or not name.startswith(schema.columns):
        return None
    start = _column_pattern(schema.columns).match(title.strip()[:_LONGEST_TITLE])
    if not start or key(start[1]) not in schema.columns:
        return None
    name, rest = key(start[1]), " ".join(start[2].rstrip("*†‡").split())
    bracketed = _BRACKETED.fullmatch(rest.lstrip(" _,"))
    unit = (bracketed[1] if bracketed else rest.lstrip(" _,:/-")).replace("_", " ").strip()
    unit = re.sub(r"^in ", "", unit, flags=re.IGNORECASE)
    if rest and not bracketed and not is_unit(unit):
        return None
    words = set(re.findall(r"\w+", unit.casefold()))
    if key(unit) in schema.numbers or (name in schema.not_percent and words & _RATE_WORDS):
        return None  # "quantity (max)" and "tariff (ad valorem)" mean another column
    return name, unit if name in schema.numbers else ""


@cache
def _column_pattern(columns: tuple[str, ...]) -> re.Pattern[str]:
    names = "|".join(name.replace("_", r"[\s_-]+") for name in sorted(columns, key=len, reverse=True))
    return re.compile(rf"({names})(?![^\W_])(.*)", re.IGNORECASE | re.DOTALL)


def bracketed_unit(title: str) -> str:
    """The unit in any title, such as the corner of a matrix, or ""."""
    return next(filter(is_unit, _BRACKETED.findall(title[:_LONGEST_TITLE])), "")


def is_remark(title: str) -> bool:
    return key(title) in _REMARKS


def is_set_aside(title: str) -> bool:
    """Whether a title says that its column is not for us."""
    return is_remark(title) or key(title).startswith(("#", "_", "unnamed:"))


def is_descriptive(title: str) -> bool:
    return key(title) in _DESCRIPTIVE


def meant(title: str, schema: Schema, present: Collection[str] = ()) -> str | None:
    """The known column that a title is, resembles, or is another word for.

    Beside a column that is ``present`` only a misspelling counts: ``source`` is then no word for ``from``.
    """
    whole, name = (
        key(text) for text in (title[:_LONGEST_TITLE], re.sub(r"[(\[].*", "", title[:_LONGEST_TITLE]))
    )
    if name in _DESCRIPTIVE:
        return None
    words = f"_{re.sub(r'[^a-z0-9]+', '_', whole)}_"
    absent = [column for column in schema.columns if column not in present]
    if name in schema.columns:
        others = [column for column in absent if column != name and f"_{column}_" in words]
        return (others or [name])[0]
    for column in absent:
        if name in _OTHER_WORDS.get(column, ()):
            return column
    partial = [
        column
        for column in absent
        if (f"_{column}_" in f"_{name}_" and column not in _COMMON_WORDS)
        or (len(name) >= _SHORTEST_ABBREVIATION and column.startswith(name))
    ]
    return nearest(name, schema.columns) or max(partial, key=len, default=None)
