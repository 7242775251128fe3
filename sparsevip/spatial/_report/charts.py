"""Small SVG charts."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from .._compare.excerpt import amounts
from .._compare.groups import greatest
from .html import Html, block, minus, tag

WIDTH = 480
_HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 250, 58, WIDTH - 22, 12, 204
_BINS = 30
_MOST_POINTS = 300


def svg(description: str, height: float, *shapes: str) -> Html:
    return tag("svg", *shapes, viewBox=f"0 0 {WIDTH} {height:.0f}", role="img", aria_label=description)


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


def histogram(comm: MPI.Intracomm, title: str, axis: str, values: np.ndarray, noise: float) -> Html:
    """How many markets have each value; nothing if all have the same. Collective."""
    low, high = -greatest(comm, -values), greatest(comm, values)
    if not noise < high - low < math.inf:
        return Html()
    counts = comm.allreduce(np.histogram(values, _BINS, (low, high))[0])
    edges, most = np.linspace(low, high, _BINS + 1), counts.max()
    x, y = _scale(edges, low, high, _LEFT, _RIGHT), _scale(counts, 0, most, _BOTTOM, _TOP)
    shapes = _axes(
        _marks(ticks(low, high, 5), low, high, _LEFT, _RIGHT),
        _marks(ticks(0, most, 4, 1), 0, most, _BOTTOM, _TOP),
        axis,
    )
    ends = amounts("", edges).cells
    for k in np.flatnonzero(counts):
        height, hint = max(_BOTTOM - y[k], 1), tag("title", f"{ends[k]} to {ends[k + 1]}: {counts[k]:,}")
        shapes.append(
            tag("rect", hint, x=x[k], y=_BOTTOM - height, width=x[1] - x[0] - 1, height=height, kind="column")
        )
    return block(title, f"{counts.sum():,} markets that trade", svg(title, _HEIGHT, *shapes))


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
    shapes += [tag("circle", cx=a, cy=b, r=3, kind="column") for a, b in points if len(points) <= 60]
    return block("Residual", "in the solver's own scale", svg("The residual by iteration", _HEIGHT, *shapes))
