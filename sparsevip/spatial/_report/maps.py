"""Draw sketches: a circle for each place, an arrow for each main flow, and the names of the main places.

A page's maps share one frame and one scale of value, so that a small thing looks small.
"""

from __future__ import annotations

import math

import numpy as np

from .._compare.excerpt import printable
from .charts import svg
from .frame import WIDTH, Frame
from .html import Html, block, minus, tag
from .options import Options
from .places import Sketch
from .units import Unit, Units, percent

_MOST_CIRCLES, _MOST_LABELS = 170, 12
_MOST_ARROWS, _MOST_MERGED_ARROWS = 20, 120
_FAINT = 0.025  # flows with less than this share of the largest one's value only clutter a map
_COLOURED = 0.85  # the share of the weight that lies within the scale of colours
_RADIUS, _LARGE, _THICKNESS, _LEGEND = 20, 10, 13, 66
_LEADER = 7  # the line from a circle to its name
_SPOTS = np.array([(0, -1), (0, 1), (1, 0), (-1, 0), (0.7, -0.7), (-0.7, -0.7), (0.7, 0.7), (-0.7, 0.7)])
_LEVELS = np.array([(255, 244, 204), (244, 174, 76), (150, 60, 20)])
_CHANGES = np.array([(196, 84, 32), (250, 250, 248), (28, 104, 168)])


def draw(sketches: list[Sketch], options: Options, pooling: str) -> list[Html]:
    weight = sum((sketch.weight + 1e-9 * sketch.worth for sketch in sketches), np.zeros(1))
    if not weight.any():
        return []
    first = sketches[0]
    frame = Frame(first.x, first.y, weight, first.geographic, whole=first.merged)
    ground, outlined = frame.ground(options.outline)
    unseen = "The outline is not in view: its coordinates may be of another kind." * (
        bool(options.outline) > outlined
    )
    return [
        _Map(sketch, sketches, frame, options.units).figure(ground, pooling, unseen) for sketch in sketches
    ]


def _reach(sketches: list[Sketch]) -> float:
    """The change of price that gets the deepest colour. A few extreme ones must not leave the rest pale."""
    sizes, weights = (
        np.concatenate(parts) for parts in zip(*((np.abs(s.value), s.weight) for s in sketches), strict=True)
    )
    order = np.argsort(sizes)[: np.count_nonzero(~np.isnan(sizes))]
    running = np.cumsum(weights[order])
    return max(sizes[order[np.searchsorted(running, _COLOURED * running[-1])]] if len(order) else 0, 1e-3)


class _Map:
    def __init__(self, sketch: Sketch, every: list[Sketch], frame: Frame, units: Units) -> None:
        self._sketch, self._frame, self._units, self._several = sketch, frame, units, len(every) > 1
        self._size = 0.7 if sketch.merged else 1.0
        largest = max(each.worth.max() for each in every) or 1
        self._radii = 2.5 + self._size * _RADIUS * np.sqrt(sketch.worth / largest)
        self._widest = max(np.abs(each.flows).max() * each.price for each in every) / sketch.price
        sizes = np.abs(sketch.flows).ravel()
        self._count = int((sizes > sketch.noise.quantity).sum())
        most = min(self._count, _MOST_MERGED_ARROWS if sketch.merged else _MOST_ARROWS)
        pairs = np.argsort(-sizes, kind="stable")[:most]
        pairs = pairs[(sizes[pairs] >= _FAINT * self._widest) | (np.arange(most) < 5)]
        self._pairs = [divmod(pair, len(sketch.x)) for pair in pairs.tolist()]
        linked = np.isin(np.arange(len(sketch.x)), self._pairs)
        ranked = np.lexsort((-sketch.worth, -sketch.weight))
        ranked = ranked[(sketch.worth[ranked] > 0) | linked[ranked]]
        wanted = ~frame.beyond[ranked] & (np.arange(len(ranked)) < _MOST_CIRCLES)
        self._shown = ranked[wanted | linked[ranked] | (np.arange(len(ranked)) < _MOST_LABELS)]
        self._unseen = int(frame.beyond[ranked].sum() - frame.beyond[self._shown].sum())
        if sketch.changed:
            self._high = _reach(every)
            self._low = -self._high
        else:
            main = sketch.value[(sketch.weight >= _FAINT * sketch.weight.max()) & ~np.isnan(sketch.value)]
            self._low, self._high = (main.min(), main.max()) if len(main) else (0, 0)

    def figure(self, ground: list[Html], pooling: str, unseen: str) -> Html:
        sketch, height = self._sketch, self._frame.height
        arrows = [self._arrow(*pair) for pair in self._pairs[::-1]]
        view = tag("svg", *ground, *self._circles(), *arrows, width=WIDTH, height=height)
        notes = [
            "A circle's area is the value of the market.",
            "Blue arrows are flows that rise, and red ones flows that fall."
            * (sketch.changed and bool(arrows)),
            "All maps have the same scale of value." * self._several,
            "Nearby nodes are merged." * sketch.merged,
            f"The {len(arrows)} largest of {self._count:,} flows are drawn." * (self._count > len(arrows)),
            "Dashed circles stand for places beyond the frame." * bool(self._frame.beyond[self._shown].any()),
            f"Minor places beyond the frame, not drawn: {self._unseen:,}." * bool(self._unseen),
            f"Markets without coordinates, not drawn: {sketch.unplaced:,}." * bool(sketch.unplaced),
            unseen,
        ]
        title = "Changes on the map" if sketch.changed else "Prices and flows on the map"
        picture = svg(title, WIDTH, height + _LEGEND, view, *self._labels(), *self._legend())
        note = tag("p", " ".join(filter(None, notes)), kind="quiet")
        return block(title, pooling, picture, note, kind="map")

    def _colour(self, share: float) -> str:
        stops = _CHANGES if self._sketch.changed else _LEVELS
        return "#" + bytes(int(np.interp(share, (0, 0.5, 1), channel)) for channel in stops.T).hex()

    def _value(self, value: float, bare: bool = False) -> str:
        if math.isnan(value) or self._sketch.changed:
            return minus(percent(value))
        return (Unit(exact=True) if bare else self._units.price).amount(value, self._sketch.noise.price)

    def _circles(self) -> list[Html]:
        shapes, span, sketch = [], self._high - self._low, self._sketch
        for k in self._shown[np.argsort(-self._radii[self._shown], kind="stable")]:
            value, (x, y) = sketch.value[k], self._frame.points[k]
            share = (value - self._low) / span if sketch.changed or span > sketch.noise.price else 0.5
            fill = "#fff" if math.isnan(value) else self._colour(share)
            hint = tag("title", f"{printable(sketch.names[k], 60)} {self._value(value)}".strip())
            kind = "beyond" * bool(self._frame.beyond[k])
            shapes.append(tag("circle", hint, cx=x, cy=y, r=self._radii[k], fill=fill, kind=kind))
        return shapes

    def _thickness(self, flow: float) -> float:
        return max(0.9, _THICKNESS * self._size**2 * abs(flow) / self._widest)

    def _arrow(self, origin: int, destination: int) -> Html:
        flow = self._sketch.flows[origin, destination]
        start, end = self._frame.points[origin], self._frame.points[destination]
        distance, width = math.dist(start, end), self._thickness(flow)
        if distance < 1:
            return Html()
        bend = _bend(start, end)
        leaving, arriving = ((b - a) / math.dist(a, b) for a, b in ((start, bend), (bend, end)))
        start = start + leaving * min(self._radii[origin], distance / 6)
        tip = end - arriving * min(self._radii[destination] + 1, distance / 6)
        neck = tip - arriving * min(6 + 1.2 * width, distance / 3)
        wing = arriving[::-1] * (-1, 1) * (2.5 + 0.8 * width)
        a, b, c, *corners = (
            f"{x:.1f},{y:.1f}" for x, y in (start, bend, neck, tip, neck + wing, neck - wing)
        )
        ends = " to ".join(printable(self._sketch.names[k], 60) for k in (origin, destination))
        return tag(
            "g",
            tag("title", f"{ends}: {self._units.quantity.amount(flow, signed=self._sketch.changed)}"),
            tag("path", d=f"M{a}Q{b} {c}", stroke_width=width),
            tag("polygon", points=" ".join(corners)),
            kind="flow " + ("level" if not self._sketch.changed else "down" if flow < 0 else "up"),
        )

    def _obstacles(self) -> np.ndarray:
        """Small boxes along the arrows."""
        t, boxes = np.linspace(0, 1, 40)[:, None], [np.empty((0, 4))]
        for origin, destination in self._pairs:
            start, end = self._frame.points[[origin, destination]]
            along = (1 - t) ** 2 * start + 2 * t * (1 - t) * _bend(start, end) + t**2 * end
            half = self._thickness(self._sketch.flows[origin, destination]) / 2
            boxes.append(np.hstack([along - half, along + half]))
        return np.vstack(boxes)

    def _labels(self) -> list[Html]:
        """The main places are named first, with their values; then the large ones and the ends of arrows."""
        sketch, points, radii = self._sketch, self._frame.points, self._radii
        main = self._shown[: _MOST_LABELS // 2 if sketch.merged else _MOST_LABELS].tolist()
        large = [k for k in self._shown.tolist() if radii[k] > _LARGE and not sketch.merged]
        ends = [
            k
            for rank, pair in enumerate(self._pairs)
            for k in pair
            if rank < _MOST_LABELS or self._frame.beyond[k]
        ]
        wanted = list(dict.fromkeys(main + large[:_MOST_LABELS] + ends * (not sketch.merged)))
        visible = [k for k in self._shown.tolist() if radii[k] > _LARGE / 2]

        def boxes_of(places: list[int]) -> np.ndarray:
            return np.hstack([points[places] + side * 0.8 * radii[places, None] for side in (-1, 1)])

        taken, shapes, arrows = np.empty((0, 4)), [], self._obstacles()
        for rank, k in enumerate(wanted):
            name, value = (
                printable(sketch.names[k], 24),
                self._value(sketch.value[k], bare=True) * (k in main),
            )
            others = boxes_of([each for each in wanted if each != k])
            clear = np.vstack([others, boxes_of([each for each in visible if each != k])])
            # A name on another place's circle would mislead. In a crowd a short one goes on its own circle.
            attempts = [(value, _SPOTS, clear)]
            if _width(name) < 1.6 * radii[k]:
                attempts += [(each, np.zeros((1, 2)), others[:0]) for each in (value, "")]
            attempts += [(value, _SPOTS, others), ("", _SPOTS, others)]
            attempts += [("", _SPOTS, others[:0])] * (rank < _MOST_LABELS // 2)
            for value, spots, avoided in attempts:
                size = np.array([max(_width(name), _width(value)), 31 if value else 17])
                lows = points[k] + (radii[k] + _LEADER) * spots + (np.sign(spots) - 1) / 2 * size
                boxes = np.hstack([lows, lows + size])
                inside = ((lows >= 0) & (lows + size <= [WIDTH, self._frame.height])).all(axis=1)
                free = np.flatnonzero(inside & (_overlaps(boxes, np.vstack([taken, avoided])) == 0))
                if len(free):
                    best = free[_overlaps(boxes[free], arrows).argmin()]
                    taken, side = np.vstack([taken, boxes[best]]), int(np.sign(spots[best, 0]))
                    x, y = lows[best] + [(1 - side) / 2 * size[0], 13]
                    anchor = ("end", "middle", "")[side + 1]
                    (x1, y1), (x2, y2) = points[k] + np.outer([radii[k], radii[k] + _LEADER], spots[best])
                    shapes.append(tag("line", x1=x1, y1=y1, x2=x2, y2=y2, kind="leader"))
                    shapes.append(tag("text", name, x=x, y=y, kind=f"place {anchor}"))
                    shapes += [tag("text", value, x=x, y=y + 15, kind=f"place value {anchor}")] * bool(value)
                    break
        return shapes

    def _legend(self) -> list[Html]:
        top, prefix = self._frame.height + 22, "change in " * self._sketch.changed
        shapes = [tag("text", f"{prefix}price", y=top)]
        for k in range(24):
            shapes.append(tag("rect", x=14 * k, y=top + 7, width=14.5, height=11, fill=self._colour(k / 23)))
        values = self._sketch.value[self._shown]
        low = self._value(self._low) + " or less" * bool((values < self._low).any())
        high = self._value(self._high) + " or more" * bool((values > self._high).any())
        shapes.append(tag("text", low, y=top + 35))
        shapes.append(tag("text", high, x=336, y=top + 35, kind="end"))
        if self._pairs:
            largest = abs(self._sketch.flows[self._pairs[0]])
            line = tag("path", d=f"M420,{top + 13:.1f}h70", stroke_width=self._thickness(largest))
            shapes += [tag("text", f"{prefix}flow", x=420, y=top), tag("g", line, kind="flow level")]
            shapes.append(tag("text", self._units.quantity.amount(largest), x=420, y=top + 35))
        return shapes


def _bend(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """An arrow's control point: to its right, so that opposite flows stay apart."""
    return (start + end) / 2 + 0.14 * (end - start)[::-1] * (-1, 1)


def _width(label: str) -> float:
    """In pixels, in the widest of the usual fonts."""
    return sum(14 if c in "mwMW@%" or ord(c) > 0x2300 else 10.5 if c.isupper() else 8.6 for c in label)


def _overlaps(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How many of the others each box overlaps. A box is its left, top, right and bottom."""
    apart = (boxes[:, None, 2:] <= others[:, :2]) | (boxes[:, None, :2] >= others[:, 2:])
    return (~apart.any(axis=2)).sum(axis=1)
