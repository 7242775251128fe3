"""Draw a sketch: a circle for each place, and an arrow for each of the main flows."""

from __future__ import annotations

import math

import numpy as np

from .._compare.excerpt import amounts, figure, printable
from .._compare.surplus import Noise
from .charts import WIDTH, svg, ticks
from .html import Html, block, minus, tag
from .places import Sketch

_MOST_ARROWS, _MOST_LABELS = 100, 40
_MARGIN, _TALLEST, _LEGEND = 52, 380, 62
_LEVELS = np.array([(255, 244, 204), (244, 174, 76), (150, 60, 20)])
_CHANGES = np.array([(196, 84, 32), (247, 247, 245), (28, 104, 168)])


def draw(title: str, sketch: Sketch, noise: Noise, changes: bool) -> Html:
    """With ``changes``, values and flows have signs."""
    if not sketch.volume.any():
        return Html()
    canvas = _Canvas(sketch, noise, changes)
    sizes = np.abs(sketch.flows).ravel()
    count = int((sizes > noise.quantity).sum())
    pairs = np.argsort(-sizes, kind="stable")[: min(count, _MOST_ARROWS)]
    shapes = [tag("rect", width=WIDTH, height=canvas.height, rx=6, kind="land")]
    shapes += canvas.graticule() if sketch.geographic else []
    circles = canvas.circles()
    arrows = [canvas.arrow(*divmod(int(pair), len(sketch.x)), sizes.max()) for pair in pairs[::-1]]
    shapes += [*circles, *arrows, *canvas.labels(), *canvas.legend(sizes.max() if count else 0)]
    remarks = ["Circles grow with supply plus demand."]
    if changes and count:
        remarks.append("Blue flows rise and red ones fall.")
    if sketch.merged:
        remarks.append("Nearby nodes are merged.")
    if count > len(pairs):
        remarks.append(f"The {len(pairs)} largest of {count:,} arrows are drawn.")
    if sketch.unplaced:
        remarks.append(f"Markets without coordinates, not drawn: {sketch.unplaced:,}.")
    picture = svg(title, canvas.height + _LEGEND, *shapes)
    return block(title, "", picture, tag("p", " ".join(remarks), kind="quiet"), kind="map")


class _Canvas:
    def __init__(self, sketch: Sketch, noise: Noise, changes: bool) -> None:
        self._sketch, self._noise, self._changes = sketch, noise, changes
        ends = np.array([[np.nanmin(axis), np.nanmax(axis)] for axis in (sketch.x, sketch.y)])
        self._centre, (across, up) = ends.mean(axis=1), np.diff(ends).ravel()
        # A degree of longitude shrinks away from the equator.
        squeeze = max(math.cos(math.radians(self._centre[1])), 0.2) if sketch.geographic else 1
        margin = _MARGIN / 2 if sketch.merged and not sketch.geographic else _MARGIN
        unit = 1 / (max(across * squeeze / (WIDTH - 2 * margin), up / _TALLEST) or 1)
        self._units = np.array([unit * squeeze, -unit])
        self.height = max(up * unit + 1.4 * margin, 150)
        self._middle = np.array([WIDTH, self.height]) / 2
        self._points = self._middle + (np.column_stack([sketch.x, sketch.y]) - self._centre) * self._units
        self._shown = np.argsort(-sketch.volume, kind="stable")[: np.count_nonzero(sketch.volume)]
        self._crowding = min(1.0, max(0.55, (12 / len(self._shown)) ** 0.25))
        self._radii = 3 + (15 * self._crowding - 1) * np.sqrt(sketch.volume / sketch.volume.max())
        self._low, self._high = np.nanmin(sketch.value), np.nanmax(sketch.value)
        if changes:
            self._high = max(-self._low, self._high)
            self._low = -self._high

    def _colour(self, share: float) -> str:
        stops = _CHANGES if self._changes else _LEVELS
        return "#" + bytes(int(np.interp(share, (0, 0.5, 1), channel)) for channel in stops.T).hex()

    def graticule(self) -> list[Html]:
        shapes = []
        for axis, letters in enumerate(("WE", "SN")):
            reach = abs((self._middle[axis] - 22) / self._units[axis])
            for degrees in ticks(self._centre[axis] - reach, self._centre[axis] + reach, 5).tolist():
                at = self._middle[axis] + (degrees - self._centre[axis]) * self._units[axis]
                label = f"{abs(degrees):g}°{letters[degrees > 0] if degrees else ''}"
                if axis == 0:
                    shapes.append(tag("line", x1=at, x2=at, y2=self.height, kind="grid"))
                    shapes.append(tag("text", label, x=at + 3, y=self.height - 5, kind="degrees"))
                elif abs(degrees) <= 90:
                    shapes.append(tag("line", y1=at, y2=at, x2=WIDTH, kind="grid"))
                    shapes.append(tag("text", label, x=4, y=at - 3, kind="degrees"))
        return shapes

    def circles(self) -> list[Html]:
        shapes, span = [], self._high - self._low
        for k in self._shown:
            value, (x, y) = self._sketch.value[k], self._points[k]
            fill = self._colour((value - self._low) / span if span > self._noise.price else 0.5)
            hint = f"{printable(self._sketch.names[k], 60)} {figure(value, self._noise.price, self._changes)}"
            shapes.append(tag("circle", tag("title", hint.strip()), cx=x, cy=y, r=self._radii[k], fill=fill))
        return shapes

    def _thickness(self, share: float) -> float:
        return max(0.9, 10 * self._crowding**1.5 * share)

    def arrow(self, origin: int, destination: int, largest: float) -> Html:
        """Bent to its right, so that opposite flows stay apart."""
        flow = self._sketch.flows[origin, destination]
        start, end = self._points[origin], self._points[destination]
        distance, width = math.dist(start, end), self._thickness(abs(flow) / largest)
        if not distance:
            return Html()
        bend = (start + end) / 2 + 0.16 * (end - start)[::-1] * (-1, 1)
        leaving, arriving = ((b - a) / math.dist(a, b) for a, b in ((start, bend), (bend, end)))
        start = start + leaving * min(self._radii[origin], distance / 6)
        tip = end - arriving * min(self._radii[destination] + 1, distance / 6)
        head = min(5 + 1.5 * width, distance / 2.5)
        neck, wing = tip - arriving * head, arriving[::-1] * (-1, 1) * (2.2 + 0.85 * width)
        a, b, c, *corners = (
            f"{x:.1f},{y:.1f}" for x, y in (start, bend, neck, tip, neck + wing, neck - wing)
        )
        ends = [printable(self._sketch.names[k], 60) for k in (origin, destination)]
        hint = f"{ends[0]} to {ends[1]}: " * all(ends) + figure(flow, signed=self._changes)
        return tag(
            "g",
            tag("title", hint),
            tag("path", d=f"M{a}Q{b} {c}", stroke_width=width),
            tag("polygon", points=" ".join(corners)),
            kind="flow " + ("down" if flow < 0 else "up" if self._changes else "level"),
        )

    def labels(self) -> list[Html]:
        """The largest places are named first, wherever the name covers no other name or circle."""
        radii = self._radii[self._shown, None]
        taken = np.hstack([self._points[self._shown] - radii, self._points[self._shown] + radii])
        shapes = []
        for k in self._shown[: 0 if self._sketch.merged else _MOST_LABELS]:
            name, (x, y), gap = printable(self._sketch.names[k], 22), self._points[k], self._radii[k] + 3
            width = sum(
                15 if c in "mwMW@%" or ord(c) > 0x2000 else 11.5 if c.isupper() else 9.6 for c in name
            )
            right, left, centred = x + gap, x - gap - width, x - width / 2
            sides = [(right, y - 8), (left, y - 8)][:: 1 if x >= WIDTH / 2 else -1]
            for a, b in (*sides, (centred, y - gap - 16), (centred, y + gap)):
                low, high = np.array([a, b]), np.array([a + width, b + 16])
                clear = ((high <= taken[:, :2]) | (low >= taken[:, 2:])).any(axis=1).all()
                if clear and (low >= 0).all() and (high <= 2 * self._middle).all():
                    taken = np.vstack([taken, [*low, *high]])
                    anchor, at = {right: ("", a), left: ("end", a + width)}.get(a, ("middle", x))
                    shapes.append(tag("text", name, x=at, y=b + 13, kind=f"place {anchor}"))
                    break
        return shapes

    def legend(self, largest: float) -> list[Html]:
        top, prefix, signed = self.height + 20, "change in " * self._changes, self._changes
        ends = amounts("", np.array([self._low, self._high]), self._noise.price, signed=signed).cells
        shapes = [tag("text", f"{prefix}price", y=top)]
        for k in range(20):
            shapes.append(tag("rect", x=9 * k, y=top + 7, width=9.5, height=11, fill=self._colour(k / 19)))
        shapes.append(tag("text", minus(ends[0]), y=top + 35))
        shapes.append(tag("text", minus(ends[1]), x=180, y=top + 35, kind="end"))
        if largest:
            line = tag("path", d=f"M260,{top + 12.5:.1f}h60", stroke_width=self._thickness(1))
            shapes += [tag("text", f"{prefix}flow", x=260, y=top), tag("g", line, kind="flow level")]
            shapes.append(tag("text", figure(largest), x=260, y=top + 35))
        return shapes
