"""How near a run is to the observed quantities. All is collective."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._compare.excerpt import Excerpt, names
from .._compare.groups import numbers, take
from .._compare.pooled import look_up, mean_price, pool_markets, unchanged
from .._result_tables import Results
from . import charts
from .html import Html, bullets, join, section, side_by_side, table
from .overview import top
from .units import Units, percent
from .wording import counted

_OBSERVED = {
    "flows": ("flow", "flow"),
    "production": ("quantity", "supply figure"),
    "consumption": ("quantity", "demand figure"),
    "stocks": ("stock", "stock"),
    "processing": ("level", "processing level"),
}
_EXACT = 1e-5  # the gaps, as a share of the observed total, that pass for the solver's error
_ROWS = 8


def fit_lines(summary: Mapping[str, Any]) -> list[str]:
    """A sentence for each table with observations. Not collective."""
    lines = []
    for name, fit in summary.get("fit", {}).items():
        what = counted(fit["rows"], f"observed {_OBSERVED[name][1]}")
        if _is_exact(fit):
            lines.append(f"The model reproduces the {what}.")
        elif fit["relative_error"] is not None:
            share = percent(fit["relative_error"], False)
            line = f"The model's gaps from the {what} add up to {share} of their total"
            line += (
                "." if fit["r_squared"] is None else f" (R² {math.floor(1e4 * fit['r_squared']) / 1e4:g})."
            )
            if fit["also_in_use"] < fit["observed_in_use"]:
                line += f" It has none for {fit['observed_in_use'] - fit['also_in_use']:,} of them."
            lines.append(line)
        else:
            lines.append(f"Of the {what}, all zero, the model has {fit['only_solved_in_use']:,} above zero.")
    return lines


def _is_exact(fit: Mapping[str, Any]) -> bool:
    return (
        not fit["largest_gap"]
        or (math.inf if fit["relative_error"] is None else fit["relative_error"]) < _EXACT
    )


def fit_section(solution: Results, units: Units, title: str) -> Html:
    comm, parts = solution._comm, []
    for name, fit in solution.summary.get("fit", {}).items():
        if _is_exact(fit):
            continue
        column, noun = _OBSERVED[name]
        rows = solution._columns(name)
        rows = take(rows, np.flatnonzero(~np.isnan(numbers(rows, "observed"))))
        observed, solved = numbers(rows, "observed"), numbers(rows, column)
        goods = pool_markets(
            comm, unchanged(solution._columns("prices"), "price", "supply", "demand"), ["commodity"]
        )
        price = look_up(comm, goods, mean_price(goods), rows, ["commodity"])
        worst, _ = top(comm, rows, np.abs(solved - observed) * np.where(price > 0, price, 1), _ROWS)
        amounts = np.array([worst["observed"], worst[column]])
        columns = [
            units.quantity.column(t, v, like=amounts, fine=True)
            for t, v in zip(("observed", "model"), amounts, strict=True)
        ]
        picture = charts.agreement(comm, f"Observed and model {noun}s", observed, solved, units.quantity)
        parts.append(
            side_by_side(picture, table(Excerpt("Largest gaps in value", [*names(worst), *columns])))
        )
    return section(title, bullets(fit_lines(solution.summary), ""), join(parts))
