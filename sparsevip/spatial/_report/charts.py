"""Small SVG charts."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from mpi4py import MPI

from .._compare.excerpt import amounts, printable
from .._compare.groups import greatest, total
from .html import Html, block, join, minus, remarks, tag
from .units import Unit

Series = tuple[str, np.ndarray]
"""A line's kind, such as "before" or "after", and its values; a "range" has a row for each of its edges."""

_WIDTH = 480
_HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 250, 68, _WIDTH - 26, 12, 204
_BINS, _DOTS = 24, 40
_MOST_POINTS = 300
_PANEL, _PANEL_HEIGHT, _PANEL_TOP, _PANEL_BOTTOM = 330, 190, 30, 164


def svg(description: str, width: float, height: float, *shapes: str) -> Html:
    return tag("svg", *shapes, viewBox=f"0 0 {width} {height:.0f}", role="img", aria_label=description)


def ticks(low: float, high: float, most: int = 6, least_step: float = 0.0) -> np.ndarray:
    """Round numbers in a range."""
    rough = max((high - low) / most, least_step) or 1.0
    power = 10 ** math.floor(math.log10(rough))
    step = power * next(factor for factor in (1, 2, 5, 10) if factor * power >= rough * (1 - 1e-9))
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step + 0.0


def _scale(values: np.ndarray, low: float, high: float, start: float, end: float) -> np.ndarray:
    return start + (values - low) * (end - start) / ((high - low) or 1)


def _axes(across: Mapping[float, str], up: Mapping[float, str], title: str) -> list[Html]:
    shapes = [tag("text", title, x=(_LEFT + _RIGHT) / 2, y=_HEIGHT - 5, kind="middle")]
    shapes += [tag("text", minus(label), x=x, y=_BOTTOM + 19, kind="middle") for x, label in across.items()]
    for y, label in up.items():
        shapes.append(tag("line", x1=_LEFT, x2=_RIGHT, y1=y, y2=y, kind="grid"))
        shapes.append(tag("text", minus(label), x=_LEFT - 7, y=y + 4, kind="end"))
    return shapes


def _marks(values: np.ndarray, low: float, high: float, start: float, end: float) -> dict[float, str]:
    return dict(zip(_scale(values, low, high, start, end).tolist(), amounts("", values).cells, strict=True))


def histogram(
    comm: MPI.Intracomm, title: str, what: str, values: np.ndarray, unit: Unit, noise: float
) -> Html:
    """How many of ``what`` have each value; nothing if they are few or all the same. Collective."""
    values = values[np.isfinite(values)]
    ends = np.array([-greatest(comm, -values), greatest(comm, values)])
    if comm.allreduce(len(values)) < _BINS or ends[1] - ends[0] <= noise:
        return Html()
    factor, name = unit.scale(ends)
    low, high = (ends * factor).tolist()
    counts, edges = np.histogram(values * factor, _BINS, (low, high))
    counts = comm.allreduce(counts)
    most = counts.max()
    x, y = _scale(edges, low, high, _LEFT, _RIGHT), _scale(counts, 0, most, _BOTTOM, _TOP)
    across, up = _marks(ticks(low, high, 5), low, high, _LEFT, _RIGHT), ticks(0, most, 4, 1)
    shapes = _axes(across, _marks(up, 0, most, _BOTTOM, _TOP), name)
    for k in np.flatnonzero(counts):
        kind = "column " + ("down" if edges[k] + edges[k + 1] < 0 else "up")
        shapes.append(tag("rect", x=x[k], y=y[k], width=x[1] - x[0] - 1, height=_BOTTOM - y[k], kind=kind))
    return block(title, f"the number of {what} with each", svg(title, _WIDTH, _HEIGHT, *shapes))


def agreement(comm: MPI.Intracomm, title: str, observed: np.ndarray, solved: np.ndarray, unit: Unit) -> Html:
    """On logarithmic scales, with 0 at their ends. A dot stands for all rows near it. Collective."""
    sizes = np.abs([observed, solved]) * unit.factor
    if not total(comm, sizes > 0):
        return Html()
    high = math.floor(math.log10(greatest(comm, sizes.ravel()))) + 1
    low = max(math.floor(math.log10(-greatest(comm, -sizes[sizes > 0]))), high - 8)
    logs = np.log10(np.maximum(sizes, 10.0**low))
    cells = np.where(sizes > 0, np.round(_scale(logs, low, high, 4, _DOTS)), 0).astype(int)
    counts = comm.allreduce(np.bincount(cells[0] * (_DOTS + 1) + cells[1], minlength=(_DOTS + 1) ** 2))
    powers = ticks(low, high, 4, 1)
    at = np.r_[0, _scale(powers, low, high, 4, _DOTS)]
    labels = ["0", *(_power(round(power)) for power in powers)]
    x, y = (_scale(np.arange(_DOTS + 1), 0, _DOTS, *ends) for ends in ((_LEFT, _RIGHT), (_BOTTOM, _TOP)))
    across, up = (dict(zip(np.interp(at, range(_DOTS + 1), v).tolist(), labels, strict=True)) for v in (x, y))
    shapes = _axes(across, up, "observed")
    shapes.append(tag("line", x1=x[0], y1=y[0], x2=x[-1], y2=y[-1], kind="curve before"))
    for cell in np.flatnonzero(counts).tolist():
        radius = 2 + 3 * (counts[cell] / counts.max()) ** 0.5 + 2 * (counts.sum() < _DOTS)
        shapes.append(
            tag("circle", cx=x[cell // (_DOTS + 1)], cy=y[cell % (_DOTS + 1)], r=radius, kind="dot")
        )
    shapes.append(tag("text", "model", x=_LEFT + 4, y=_TOP + 4))
    remark = remarks(unit.name, "they agree on the line")
    return block(title, remark, svg(title, _WIDTH, _HEIGHT, *shapes))


def _power(power: int) -> str:
    return (
        f"{10.0**power:,g}"
        if -3 < power < 5
        else "10" + str(power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    )


def panels(
    title: str,
    remark: str,
    charts: Sequence[tuple[str, Sequence[Series]]],
    labels: Sequence[str],
    unit: Unit,
    from_zero: bool = False,
    x: np.ndarray | None = None,
) -> Html:
    """Small line charts with the same axes. ``labels`` name the points, which lie at ``x`` or evenly."""
    every = np.concatenate([np.empty(0), *(values.ravel() for _, lines in charts for _, values in lines)])
    every = every[np.isfinite(every)]
    if not len(every):
        return Html()
    factor, name = unit.scale(every)
    every = np.r_[every * factor, [0] * from_zero]
    padding = max(0.04 * np.ptp(every), 1e-3 * np.abs(every).max()) or 1
    low, high = every.min() - padding * bool(every.min()), every.max() + padding
    up = _marks(ticks(low, high, 4), low, high, _PANEL_BOTTOM, _PANEL_TOP)
    left = 12 + 8.5 * max(map(len, up.values()), default=0)
    x = np.arange(len(labels)) if x is None else x
    across = _scale(x, x[0], x[-1], left, _PANEL - 8)
    axes = [
        tag("line", x1=left, x2=_PANEL - 8, y1=y, y2=y, kind="axis" if t == "0" else "grid")
        for y, t in up.items()
    ]
    axes += [tag("text", minus(t), x=left - 6, y=y + 4, kind="end") for y, t in up.items()]
    axes += _dates(across, labels)
    pictures = []
    for heading, lines in charts:
        shapes = [
            _line(kind, across, _scale(v * factor, low, high, _PANEL_BOTTOM, _PANEL_TOP)) for kind, v in lines
        ]
        caption = tag("text", printable(heading, 28), y=16, kind="heading")
        pictures.append(
            svg(f"{title}: {printable(heading, 80)}", _PANEL, _PANEL_HEIGHT, *axes, *shapes, caption)
        )
    kinds = [kind for kind, _ in charts[0][1]]
    key = (
        tag("p", *(join([tag("i", kind=kind), kind]) for kind in kinds), kind="key") if len(kinds) > 1 else ""
    )
    return block(title, remarks(name, remark), key, tag("div", *pictures, kind="panels"))


def _dates(across: np.ndarray, labels: Sequence[str]) -> list[Html]:
    """As many labels as fit. Of twelve or more, every so many dozen, which keeps months alike."""
    shown = [printable(label, 12) for label in labels]
    room = 20 + 8.5 * max(map(len, shown))
    step = math.ceil((len(shown) - 1) * room / (across[-1] - across[0] or 1))
    step = -(-step // 12) * 12 if step > 8 else max(step, 1)
    shapes, free = [], -math.inf
    for k in range(0, len(shown), step):
        middle = min(max(across[k], room / 2 - 7), _PANEL - room / 2 + 7)
        if middle >= free:
            shapes.append(
                tag("line", x1=across[k], x2=across[k], y1=_PANEL_BOTTOM, y2=_PANEL_BOTTOM + 5, kind="axis")
            )
            shapes.append(tag("text", shown[k], x=middle, y=_PANEL_BOTTOM + 20, kind="middle"))
            free = middle + room - 16
    return shapes


def _line(kind: str, x: np.ndarray, y: np.ndarray) -> Html:
    """It has gaps where there are no values, and a dot for a value that stands alone."""
    if y.ndim == 2:
        x, y = np.r_[x, x[::-1]], np.r_[y[0], y[1, ::-1]]
        x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    known = np.isfinite(y)
    starts = known & ~np.r_[False, known[:-1]]
    steps = [
        f"M{x[k]:.1f},{y[k]:.1f}h0" if starts[k] else f"L{x[k]:.1f},{y[k]:.1f}" for k in np.flatnonzero(known)
    ]
    return tag("path", d="".join(steps), kind=f"curve {kind}")


def convergence(history: Mapping[str, np.ndarray]) -> Html:
    """The residual of each iteration, on a logarithmic scale."""
    finite = np.isfinite(history["residual"])
    if finite.sum() < 2:
        return Html()
    steps, logs = history["iteration"][finite], np.log10(np.maximum(history["residual"][finite], 1e-17))
    kept = np.unique(np.linspace(0, len(steps) - 1, _MOST_POINTS).round().astype(int))
    first, last, low, high = steps.min(), steps.max(), math.floor(logs.min()), math.floor(logs.max()) + 1
    x, y = _scale(steps[kept], first, last, _LEFT, _RIGHT), _scale(logs[kept], low, high, _BOTTOM, _TOP)
    powers = ticks(low, high, 6, 1)
    heights = _scale(powers, low, high, _BOTTOM, _TOP).tolist()
    shapes = _axes(
        _marks(ticks(first, last, 8, 1), first, last, _LEFT, _RIGHT),
        {at: f"1e{power:.0f}" if power else "1" for at, power in zip(heights, powers, strict=True)},
        "iteration",
    )
    points = list(zip(x.tolist(), y.tolist(), strict=True))
    shapes.append(tag("polyline", points=" ".join(f"{a:.1f},{b:.1f}" for a, b in points), kind="curve"))
    shapes += [tag("circle", cx=a, cy=b, r=3, kind="column up") for a, b in points if len(points) <= 60]
    return block(
        "Residual", "in the solver's own scale", svg("The residual by iteration", _WIDTH, _HEIGHT, *shapes)
    )
