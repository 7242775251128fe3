"""One HTML page about a solve: no scripts, no other files, and a size that does not grow with the model.

Each rank reduces its own rows to sums and to its few largest, so no table is ever gathered.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from ... import __version__
from .._compare.changes import Changes
from .._compare.excerpt import Column, Excerpt
from .._result_tables import Results
from . import charts
from .contrast import contrast
from .html import Html, bullets, join, section, side_by_side, table, tag
from .levels import Levels
from .style import STYLE

_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">"
    f'<meta name="generator" content="sparsevip {__version__}">'
)
_MOST_LINES = 30


def page(
    solution: Results,
    base: Results | None,
    changes: Changes | None = None,
    folders: Mapping[str, str | None] | None = None,
) -> str | None:
    """The page, on rank 0. ``folders`` are those of a comparison's two runs. Collective."""
    summary, title = solution.summary, _title(solution.summary)
    body = [tag("h1", title), _subtitle(summary, base, folders or {}), _status(summary)]
    if summary["warnings"]:
        body.append(_notice("warning", "Warnings about the model", summary["warnings"]))
    if solution.success:
        levels = Levels(solution)
        if base is None:
            body.append(levels.headline())
        elif base.success:
            body.append(contrast(solution._comm, changes or Changes(base, solution), levels))
            body.append(section("The new equilibrium", levels.headline()))
        else:
            lines = [f"Its status is {base.status}: {base.message}"]
            body += [_notice("warning", "The base was not solved, so there is no comparison.", lines)]
            body.append(levels.headline())
        body += [levels.prices(), levels.flows(), levels.limits(), levels.activities(), levels.welfare()]
    chart = charts.convergence(solution.table("convergence")) if "convergence" in solution.names else Html()
    body.append(section("Convergence", side_by_side(chart, table(_facts(summary)))))
    body.append(
        tag(
            "footer",
            f"Made by sparsevip {__version__}. Amounts are in the model's own units, and "
            "rounded; the CSV files of the results have every row in full.",
        )
    )
    head = tag("head", _HEAD, tag("title", title), tag("style", Html(STYLE)))
    document = f"<!DOCTYPE html>\n{tag('html', head, tag('body', *body), lang='en')}\n"
    return document if solution._comm.rank == 0 else None


def _short(path: str | None) -> str:
    """A file's name without its folders, which are of no use to whoever is sent the page."""
    name = PurePath(path or "").name
    return "" if name == ".." else name.removesuffix(".csv").removesuffix(".xlsx")


def _title(summary: Mapping[str, Any]) -> str:
    model = _short(summary.get("model")) or "Spatial equilibrium"
    scenarios = " + ".join(_short(path) or "scenario" for path in summary.get("scenarios", ()))
    return f"{model}: {scenarios}" if scenarios else model


def _subtitle(summary: Mapping[str, Any], base: Results | None, folders: Mapping[str, str | None]) -> Html:
    size = summary["size"]
    counts = [
        f"{size[what]:,} {what[: -1 if size[what] == 1 else None]}" for what in ("nodes", "routes", "curves")
    ]
    sentence = f"A spatial price equilibrium model with {counts[0]}, {counts[1]} and {counts[2]}."
    if base is not None and base.success and summary["status"] == "solved":
        before, after = _short(folders.get("base")), _short(folders.get("other"))
        if before and after:
            sentence += f" Changes are from the run “{before}” to the run “{after}”."
        elif base.summary.get("model"):
            sentence += f" Changes are from the base, “{_title(base.summary)}”."
    return tag("p", sentence)


def _status(summary: Mapping[str, Any]) -> Html:
    if summary["status"] == "solved":
        detail = f" The equilibrium conditions hold to a relative error of {_scientific(summary['error'])}."
        return tag("p", tag("strong", "Solved."), detail, kind="status solved")
    heading = f"Not solved: {summary['status'].replace('_', ' ')}"
    caution = "The last point is not an equilibrium, so this page shows no prices, flows or welfare."
    notice = _notice("failed", heading, [summary["message"], *summary.get("diagnosis", ())])
    return join([notice, tag("p", caution)])


def _notice(kind: str, heading: str, lines: list[str]) -> Html:
    more = [f"and {len(lines) - _MOST_LINES:,} more in summary.json"] * (len(lines) > _MOST_LINES)
    return tag(
        "div", tag("strong", heading), bullets([*lines[:_MOST_LINES], *more], ""), kind=f"status {kind}"
    )


def _scientific(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.1e}"


def _facts(summary: Mapping[str, Any]) -> Excerpt:
    facts = {
        "Status": summary["status"].replace("_", " "),
        "Equilibrium error": _scientific(summary["error"]),
        "Tolerance": _scientific(summary["tolerance"]),
        "Iterations": f"{summary['iterations']:,}",
        "Variables": f"{summary['size']['variables']:,}",
        "Seconds to solve": f"{summary['seconds']['solve']:,.2f}",
        "Processes": f"{summary['ranks']:,}",
    }
    return Excerpt("The solve", [Column("", list(facts)), Column("", list(facts.values()))])
