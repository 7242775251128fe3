"""The few sentences at the top of a page. All is collective."""

from __future__ import annotations

import math
import re

import numpy as np

from .._compare.changes import Changes
from .._compare.excerpt import printable
from .._compare.groups import numbers, total
from .._compare.pooled import relative
from .goods import leading_places, leading_trade
from .html import Html, join, tag
from .overview import Good, Overview, top
from .units import Units, percent
from .wording import counted, listed

_SIGNED = re.compile(r"([−+][^\d\s]{1,3}\d)")
_NAMED = 3
_SLIGHT = 0.1  # of the largest of its kind: less is left to the tables


def finding(topic: str, *sentences: str) -> Html:
    words = " ".join(filter(None, sentences))
    # A browser would break a line between a sign and a currency.
    parts = [tag("span", part) if k % 2 else part for k, part in enumerate(_SIGNED.split(words))]
    return join([tag("strong", f"{printable(topic, 60)}."), " ", *parts]) if words else Html()


def name(words: str) -> str:
    return printable(words, 60) or "(no name)"


def verb(change: float) -> str:
    return "rises" if change > 0 else "falls"


def notable(sizes: np.ndarray) -> np.ndarray:
    return np.flatnonzero(sizes >= _SLIGHT * sizes.max(initial=0))


def of_welfare(overview: Overview, changes: Changes, units: Units) -> Html:
    comm, table, noise = overview.comm, changes.accounts, changes.noise.money
    change = total(comm, numbers(table, "total"))
    if math.isnan(change):
        overall = "The change of total welfare is not defined; see the notes."
    elif abs(change) <= noise:
        overall = "Total welfare does not change."
    else:
        overall = f"Total welfare {verb(change)} by {units.money.amount(abs(change))}."
    sides = []
    for sign, one, several in ((-1, "loss is", "losses are"), (1, "gain is", "gains are")):
        rows, _ = top(comm, table, sign * numbers(table, "total"), _NAMED, noise)
        named = [
            f"{name(rows['region'][k])} ({units.money.amount(sign * rows['total'][k])})"
            for k in notable(sign * rows["total"])
        ]
        sides.append(f"The largest {several if len(named) > 1 else one} in {listed(named)}." * bool(named))
    return finding("Welfare", overall, *sides)


def of_goods(overview: Overview, units: Units) -> list[Html]:
    tell = _changes if overview.changed else _levels
    lines = [finding(overview.heading(good), *tell(overview, good, units)) for good in overview.goods]
    rows, count = overview.ranked
    if overview.changed and not overview.goods:
        lines.append(finding("Prices and trade", "Nothing changes by more than the solver's error."))
    elif overview.changed and (rest := count - len(overview.goods)):
        shown = {good.name for good in overview.goods}
        others = [name(each) for each in rows["commodity"] if each not in shown]
        share = sum(v for each, v in zip(rows["commodity"], rows["value"], strict=True) if each not in shown)
        much = "much " * bool(share < _SLIGHT * rows["value"].max())
        topic = listed(others) if rest <= _NAMED else f"{counted(rest, 'other good')}"
        still = share <= overview.precision * rows["worth"].sum() and rest == len(others)
        lines.append(
            finding(
                topic, "Next to nothing changes." if still else f"The changes are {much}smaller in value."
            )
        )
    return lines


def _changes(overview: Overview, good: Good, units: Units) -> list[str]:
    if not total(overview.comm, numbers(good.places, "volume")):
        return ["It has markets in only one of the runs."]
    moved = np.abs(numbers(good.places, "price_change")) > good.noise.price
    rows, _ = top(overview.comm, good.places, numbers(good.places, "price_stake") * moved, _NAMED)
    moves: dict[str, list[str]] = {}
    for k in notable(rows["price_stake"]):
        change, share = rows["price_change"][k], relative(rows["price_change"], rows["price_base"])[k]
        size = percent(share, False) if abs(share) >= 5e-4 else units.price.amount(abs(change))
        moves.setdefault(verb(change), []).append(f"by {size} in {name(rows['region'][k])}")
    prices = ", and ".join(f"{how} {listed(where)}" for how, where in moves.items())
    rows, _ = leading_trade(overview, good, _NAMED)
    flows: list[str] = []
    for k in notable(rows["stake"]):
        before, after, change = (rows[f"flow_{run}"][k] for run in ("base", "other", "change"))
        size, route = (
            units.quantity.amount(abs(change)),
            f"{name(rows['from'][k])} to {name(rows['to'][k])}",
        )
        if min(before, after) <= good.noise.quantity:
            what = f"{'begins, with' if change > 0 else 'ends: it was'} {size}"
        else:
            what = f"{verb(change)} by {size} ({percent(change / before, False)})"
        flows.append(f"From {route} it {what}." if flows else f"Trade from {route} {what}.")
    return [f"The price {prices}." if prices else "Prices do not change.", *flows]


def _levels(overview: Overview, good: Good, units: Units) -> list[str]:
    comm, places, lines = overview.comm, good.places, []
    rows, _ = leading_places(overview, good, _NAMED)
    prices = [
        f"{units.price.amount(price, good.noise.price)} in {name(place)}"
        for place, price in zip(rows["region"], rows["price_other"], strict=True)
    ]
    lines.append(f"In the largest markets the price is {listed(prices)}." * bool(prices))
    for sign, kind in ((1, "exporter"), (-1, "importer")):
        net = sign * (numbers(places, "exports_other") - numbers(places, "imports_other"))
        rows, _ = top(comm, places | {"net": net}, net, _NAMED, good.noise.quantity)
        named = [
            f"{name(rows['region'][k])} ({units.quantity.amount(rows['net'][k])})"
            for k in notable(rows["net"])
        ]
        lines.append(
            f"The main net {kind}{'s are' if len(named) > 1 else ' is'} {listed(named)}." * bool(named)
        )
    return lines
