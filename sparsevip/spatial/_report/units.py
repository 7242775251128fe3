"""The user's units, and amounts rounded for a reader who is not after the last digit."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._compare.excerpt import Column, printable

_WORDS = {"thousand": 1e3, "million": 1e6, "mn": 1e6, "mio": 1e6, "billion": 1e9, "bn": 1e9, "trillion": 1e12}
_WORD = rf"({'|'.join(_WORDS)})s?\.?"
_WORD_FIRST = re.compile(rf"(?:(\d+(?:\.\d+)?) ?)?{_WORD} (?:of )?(.+)", re.I)
_WORD_LAST = re.compile(rf"(.+?),? {_WORD}", re.I)
_ZEROS_FIRST = re.compile(r"((?:1?[,.' ]?000)(?:[,.' ]?000)*) ?([^\d.,].*)")
_PER = re.compile(r"\s*/\s*|\s+per\s+", re.I)
_PREFIXED = re.compile(r"([kMGTP]?)(t|g|Wh|J)")
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}
_SYMBOL = re.compile(r"[A-Z]{0,2}[$€£¥₹]")
_LONGEST = 24
_TOO_LARGE = 1e16  # to write out


@dataclass(frozen=True)
class Unit:
    """One of the model's units is ``factor`` of ``name``. Prices are ``exact``: never put in millions."""

    name: str = ""
    factor: float = 1.0
    exact: bool = False

    @classmethod
    def parse(cls, written: str) -> Unit:
        """Take the number out of "1000 t" or "million EUR", so that no amount is in thousand millions."""
        if match := _WORD_FIRST.fullmatch(written):
            return cls(match[3], float(match[1] or 1) * _WORDS[match[2].lower()])
        if match := _WORD_LAST.fullmatch(written):
            return cls(match[1], _WORDS[match[2].lower()])
        if match := _ZEROS_FIRST.fullmatch(written):
            return cls(match[2], 10.0 ** match[1].count("0"))
        return cls(written)

    def amount(self, value: float, noise: float = 0.0, signed: bool = False) -> str:
        """For a sentence, such as "−$3.85 billion" or "9.51 million t"."""
        if math.isnan(value):
            return "not defined"
        if abs(value) <= noise:
            return "0"
        size, word = abs(value) * self.factor, ""
        size = float(f"{size:.3g}") if size >= 1e4 and not self.exact else size
        for name in ("trillion", "billion", "million"):
            if not word and not self.exact and _WORDS[name] <= size < _TOO_LARGE:
                size, word = size / _WORDS[name], f" {name}"
        number = _written(size, self._places([size])) + word
        sign = "−" if value < 0 else "+" * signed
        return (
            f"{sign}{self.name}{number}"
            if _SYMBOL.fullmatch(self.name)
            else f"{sign}{number} {self.name}".strip()
        )

    def span(self, low: float, high: float, noise: float = 0.0, signed: bool = False) -> str:
        """Such as "4.58 to 9.17 bcm"."""
        first, last = (self.amount(end, noise, signed) for end in (low, high))
        number, _, words = first.partition(" ")
        return first if first == last else f"{number if words == last.partition(' ')[2] else first} to {last}"

    def scale(self, values: np.ndarray) -> tuple[float, str]:
        """What to multiply these values by for a table or an axis, and the unit that they are then in."""
        largest = _largest(values) * self.factor
        for word, least in (("billion", 1e10), ("million", 1e6)):
            if largest >= least and not self.exact:
                return self.factor / _WORDS[word], f"{word} {self.name}".strip()
        return self.factor, self.name

    def column(
        self,
        title: str,
        values: np.ndarray,
        noise: float = 0.0,
        *,
        signed: bool = False,
        bars: bool = False,
        like: np.ndarray | None = None,
        missing: str = "",
        fine: bool = False,
    ) -> Column:
        """With the scale and the decimals that suit the largest of the values, or of ``like``.

        ``fine`` gives a digit more, for values that differ widely.
        """
        values, like = (
            np.where(np.abs(each) <= noise, 0.0, each) for each in (values, values if like is None else like)
        )
        factor, unit = self.scale(like)
        places = self._places(np.abs(like[np.isfinite(like)] * factor).tolist(), fine)

        def cell(value: float) -> str:
            if math.isnan(value) or not value:
                return "0" if value == 0 else missing
            if places <= 8 and not round(value, places):
                return "≈0"
            return ("-" if value < 0 else "+" * signed) + _written(abs(value), places)

        return Column(
            title, [cell(value) for value in (values * factor).tolist()], values, signed, bars, unit
        )

    @property
    def _digits(self) -> int:
        return 4 if self.exact else 3

    def _places(self, sizes: list[float], fine: bool = False) -> int:
        largest = max(sizes, default=0)
        places = max(0, self._digits + fine - 1 - math.floor(math.log10(largest) + 1e-4)) if largest else 0
        while 0 < places <= 8 and all(f"{size:.{places}f}".endswith("0") for size in sizes):
            places -= 1
        return places


def _written(size: float, places: int) -> str:
    if size >= _TOO_LARGE or places > 8:
        return f"{size:.2e}"
    return f"{round(size, places + 3):,.{places}f}"  # so that the solver's error does not decide 52.75


def _largest(values: np.ndarray) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def percent(share: float, signed: bool = True) -> str:
    """Empty for NaN."""
    if math.isnan(share):
        return ""
    size = abs(100 * share)
    if size < 0.05:
        return "0.0%"
    return ("-" if share < 0 else "+") * signed + (
        f"{size:.1f}%" if size < 99.95 else f"{_written(size, 0)}%"
    )


def percent_column(title: str, shares: np.ndarray, bars: bool = False) -> Column:
    return Column(title, [percent(share) for share in shares.tolist()], shares, True, bars)


@dataclass(frozen=True)
class Units:
    price: Unit
    quantity: Unit
    money: Unit

    @classmethod
    def of(cls, written: Mapping[str, str]) -> Units:
        """Money is named as a price times a quantity, unless the price is for that unit of quantity."""
        price, quantity, money = (
            printable(written.get(kind, "").strip(), _LONGEST) for kind in ("price", "quantity", "money")
        )
        derived = Unit.parse(money) if money else _product(price, Unit.parse(quantity))
        return cls(Unit(price, exact=True), Unit.parse(quantity), derived)

    def __bool__(self) -> bool:
        return bool(self.price.name or self.quantity.name or self.money.name)


def _product(price: str, quantity: Unit) -> Unit:
    if not price or not quantity.name:
        return Unit()
    if len(parts := _PER.split(price)) == 2:
        currency, (size, base), (per_size, per_base) = (
            Unit.parse(parts[0]),
            _base(quantity),
            _base(Unit.parse(parts[1])),
        )
        if base == per_base:
            return replace(currency, factor=currency.factor * size / per_size)
    return replace(quantity, name=f"{price} × {quantity.name}")


def _base(unit: Unit) -> tuple[float, str]:
    """A unit as a multiple of one without a metric prefix."""
    name = "t" if re.fullmatch(r"tonnes?|metric tons?", unit.name, re.I) else unit.name
    if not (match := _PREFIXED.fullmatch(name)):
        return unit.factor, name.removesuffix("s")
    size = unit.factor * _PREFIXES[match[1]]
    return (size * 1e6, "g") if match[2] == "t" else (size, match[2])
