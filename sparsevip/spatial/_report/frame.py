"""The part of the world that a page's maps show, and what is drawn under their places and flows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from .charts import ticks
from .html import Html, tag
from .outline import Line

WIDTH = 960
_MARGINS, _LOWEST, _TALLEST = np.array([70, 54]), 260, 560
_TRIMS = (0, 0.002, 0.01, 0.04, 0.1)  # the shares of the weight that a view may leave out on a side
_PRICE_OF_TRIMMING = 6  # leaving out 1% of the weight must draw the rest this many percent larger
_PRESENCE = 0.25  # a weight that all places share equally, so that many small ones are not cut off lightly
_FEW = 10  # places, which are always all in view
_EDGE = 24  # how far inside the frame the places beyond it are put
_MOST_POINTS = 9_000  # of the outline, on one map

_View = tuple[np.ndarray, np.ndarray, float]
"""The centre, the pixels for a unit of each axis, and the height."""


class Frame:
    """``points`` has each place's position on the map. Those that are ``beyond`` it are put at its edge."""

    def __init__(
        self, x: np.ndarray, y: np.ndarray, weight: np.ndarray, geographic: bool, whole: bool
    ) -> None:
        """Unless ``whole``, the view may leave out far places of little ``weight``."""
        self._geographic, shown = geographic, np.flatnonzero(weight)
        places = np.column_stack([_unbroken(x, shown) if geographic else x, y])
        trims = (0,) if whole or len(shown) <= _FEW else _TRIMS
        self._centre, self._units, self.height = self._best(
            places[shown], weight[shown] / weight.sum(), trims
        )
        self._middle = np.array([WIDTH, self.height]) / 2
        offsets = (places - self._centre) * self._units
        with np.errstate(invalid="ignore"):
            excess = np.maximum((np.abs(offsets) / (self._middle - _EDGE)).max(axis=1), 1)
        self.beyond, self.points = excess > 1, self._middle + offsets / excess[:, None]

    def _best(self, places: np.ndarray, shares: np.ndarray, trims: tuple[float, ...]) -> _View:
        edges = []
        for sign, axis in product((1, -1), (0, 1)):
            order = np.argsort(sign * places[:, axis])
            edges.append(np.unique(places[order[np.searchsorted(np.cumsum(shares[order]), trims)], axis]))

        def merit(view: _View) -> float:
            centre, units, height = view
            inside = (np.abs((places - centre) * units) <= np.array([WIDTH, height]) / 2 - _EDGE).all(axis=1)
            return units[0] * (shares[inside].sum() + _PRESENCE * inside.mean()) ** _PRICE_OF_TRIMMING

        boxes = [np.reshape(box, (2, 2)) for box in product(*edges)]
        # One place may have most of the weight, but a view of it alone would have no scale.
        least = np.ptp(places, axis=0).max() / 20
        return max((self._view(box) for box in boxes if np.ptp(box, axis=0).max() >= least), key=merit)

    def _view(self, corners: np.ndarray) -> _View:
        centre, (across, up) = corners.mean(axis=0), np.ptp(corners, axis=0)
        # A degree of longitude shrinks away from the equator.
        squeeze = max(math.cos(math.radians(centre[1])), 0.2) if self._geographic else 1
        room = np.array([WIDTH, _TALLEST]) - 2 * _MARGINS
        unit = 1 / (max(across * squeeze / room[0], up / room[1]) or 1)
        return centre, np.array([unit * squeeze, -unit]), max(up * unit + 2 * _MARGINS[1], _LOWEST)

    def ground(self, outline: list[Line]) -> tuple[list[Html], bool]:
        """The shapes of the background, and whether some of the outline is in view."""
        paths = self._paths(outline)
        shapes = [tag("rect", width=WIDTH, height=self.height, kind="sea" if paths.get(True) else "plain")]
        shapes += [
            tag("path", d=d, transform="scale(.5)", kind="land" if closed else "border")
            for closed, d in paths.items()
        ]
        return shapes + (self._graticule() if self._geographic and not paths else []), bool(paths)

    def _graticule(self) -> list[Html]:
        shapes = []
        for axis, letters in enumerate(("WE", "SN")):
            reach = abs((self._middle[axis] - 50) / self._units[axis])
            for degrees in ticks(self._centre[axis] - reach, self._centre[axis] + reach, 6).tolist():
                at = self._middle[axis] + (degrees - self._centre[axis]) * self._units[axis]
                named = degrees if abs(degrees) <= 180 else (degrees + 180) % 360 - 180
                label = f"{abs(named):g}°{letters[named > 0] if named else ''}"
                if axis == 0:
                    shapes.append(tag("line", x1=at, x2=at, y2=self.height, kind="grid"))
                    shapes.append(tag("text", label, x=at + 3, y=self.height - 5, kind="degrees"))
                elif abs(degrees) <= 90:
                    shapes.append(tag("line", y1=at, y2=at, x2=WIDTH, kind="grid"))
                    shapes.append(tag("text", label, x=4, y=at - 3, kind="degrees"))
        return shapes

    def _paths(self, outline: list[Line]) -> dict[bool, str]:
        """For rings and for open lines, in half pixels, with as many points as there is room for."""
        lines, grid = list(self._in_view(outline)), 2
        while True:
            thinned = [Line(np.round(2 * _thinned(p, grid)).astype(int), closed) for p, closed in lines]
            thinned = [line for line in thinned if len(line.points) > 1 + 2 * line.closed]
            if sum(len(line.points) for line in thinned) <= _MOST_POINTS:
                break
            grid += grid // 2
        paths: dict[bool, str] = {}
        for points, closed in thinned:
            steps = " ".join(map(str, np.diff(points, axis=0).ravel().tolist())).replace(" -", "-")
            paths[closed] = paths.get(closed, "") + f"M{points[0, 0]} {points[0, 1]}l{steps}{'z' * closed}"
        return paths

    def _in_view(self, outline: list[Line]) -> Iterator[Line]:
        corner = 2 * self._middle
        for points, closed in outline:
            turns = (0, -360, 360) if self._geographic and np.abs(points).max() <= 360 else (0,)
            if len(turns) > 1:  # a ring may jump at the antimeridian; one round a pole must
                east = np.unwrap(points[:, 0], period=360)
                points = (
                    points
                    if closed and abs(east[-1] - east[0]) > 180
                    else np.column_stack([east, points[:, 1]])
                )
            for turn in turns:
                pixels = self._middle + (points + np.array([turn, 0]) - self._centre) * self._units
                if (pixels.max(axis=0) > 0).all() and (pixels.min(axis=0) < corner).all():
                    yield Line(_clipped(pixels, corner), closed)


def _clipped(pixels: np.ndarray, corner: np.ndarray) -> np.ndarray:
    """Points out of view move to just beyond the edge, but for those whose segments may come into view."""
    sides = (pixels > corner + 8) @ [1, 2] + (pixels < -8) @ [4, 8]
    hidden = (sides & np.roll(sides, 1) > 0) & (sides & np.roll(sides, -1) > 0)
    near = np.where(hidden[:, None], np.clip(pixels, -8, corner + 8), np.clip(pixels, -1e6, 1e6))
    inner = hidden & (sides == np.roll(sides, 1)) & (sides == np.roll(sides, -1))
    inner[0] = inner[-1] = False
    return near[~inner]


def _thinned(points: np.ndarray, grid: int) -> np.ndarray:
    """The first point in each cell that a line passes through."""
    return points[np.r_[True, np.diff(points // grid, axis=0).any(axis=1)]]


def _unbroken(longitudes: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Cut the globe at the widest gap between places, if that is much wider than the usual one."""
    ordered = np.sort(longitudes[shown])
    gaps = np.diff(ordered)
    if not len(gaps) or not 0 <= 1.5 * (360 - ordered[-1] + ordered[0]) < gaps.max():
        return longitudes
    return np.where(longitudes <= ordered[gaps.argmax()], longitudes + 360, longitudes)
