"""Recognise the units and currencies that titles and cells state. Nothing is ever converted."""

from __future__ import annotations

import re

_SIGNS = "$€£¥₹₩₽₺₦₫₱₴₪฿元円"
_CODES = (
    "usd eur gbp jpy cny rmb inr brl chf cad aud nzd rub zar mxn ars krw sek nok dkk pln czk huf try uah "
    "idr thb vnd php myr sgd hkd egp ngn kes ksh tzs ugx etb ghs xof xaf fcfa pkr bdt rs rp kr zł kč"
)
CURRENCY = rf"(?:[a-z]{{0,3}}\$|[{_SIGNS}]|(?:{'|'.join(_CODES.split())})\.?)"
"""A pattern for text in lower case."""

# Each unit's usual spelling, and its others.
_SPELLINGS = {
    "$": "usd us$ dollar dollars",
    "€": "eur euro euros",
    "£": "gbp",
    "¥": "jpy cny rmb yen yuan 元 円",
    "₹": "inr rs",
    "t": "ton tons tonne tonnes",
    "k t": "kt kton ktons",
    "m t": "mmt mton mtons",
    "k": "thousand thousands 1000 000",
    "m": "million millions mn mio mln",
    "bn": "billion billions",
    "/": "per",
    "yr": "year y a annum",
    "%": "percent pct percentage",
    "": "metric in of",
}
_USUAL = {other: usual for usual, others in _SPELLINGS.items() for other in others.split()}
_MEASURES = (
    "mt kg g lb lbs cwt bu bushel bushels l litre litres liter liters gal bbl barrel barrels m3 m³ bcm mcm "
    "kw mw gw kwh mwh gwh twh gj tj pj mmbtu toe ktoe mtoe head unit units day d month cent cents"
)
_KNOWN = {*_USUAL, *_SPELLINGS, *_MEASURES.split()}
_WORD = re.compile(r"[a-z]{1,3}\$|[^\W\d_]+3?|\d+|[^\w\s.,'’()-]")


def _words(unit: str) -> list[str]:
    return _WORD.findall(re.sub(r"(?<=\d)[, ](?=000)", "", unit.casefold()).replace("per cent", "%"))


def is_unit(text: str) -> bool:
    """Whether text is made of the words of common units."""
    words = _words(text)
    return bool(words) and all(word in _KNOWN or re.fullmatch(CURRENCY, word) for word in words)


def is_percent(unit: str) -> bool:
    return "%" in map(_USUAL.get, _words(unit), _words(unit)) and not re.search(r"\d", unit)


def is_money(unit: str) -> bool:
    return any(re.fullmatch(CURRENCY, _USUAL.get(word, word)) for word in _words(unit))


def same_unit(first: str, second: str) -> bool:
    """Whether two units may be the same. ``$`` agrees with ``USD per tonne``, but ``$/kg`` does not."""
    return all(a == b for a, b in zip(_parts(first), _parts(second), strict=False))


def _parts(unit: str) -> list[list[str]]:
    """A unit's numerator and denominators, in their usual spelling and without years."""
    words = [_USUAL.get(word, word) for word in _words(unit) if not re.fullmatch(r"(19|20)\d\d", word)]
    above, slash, below = " ".join(words).partition("/")
    # Mt is a million tonnes, but nobody prices those: $/mt is per metric ton.
    spelled = re.sub(r"\bmt\b", "m t", above) + slash + re.sub(r"\bmt\b", "t", below)
    return [sorted(part.split()) for part in spelled.split("/") if part.strip()]
