"""The Jacobian of a distributed function by finite differences that stay inside the bounds.

Variable j moves by a fixed share of a length, at first max(|x_j|, 1). That suits neither a model in
small units, nor log x near 0, nor a slope that the rounding of a large constant hides. So doubtful
columns are measured again with a shorter or a longer step, and each entry keeps the better value.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI

from ..._core.mpi import offsets
from ..reductions import anywhere, largest
from .colouring import Columns, colour

Function = Callable[[np.ndarray], np.ndarray]

ROUNDING = float(np.finfo(float).eps)
PRECISE_ERROR = 1e-11  # the relative error of second-order differences
_SMALL = 0.1  # a variable below this is also measured on its own scale
_FAINT = 1e-3  # a slope that explains less of its row than this is also measured over a long step
_BATCH = 1_000_000  # values held at once when there is no pattern


class _Point(NamedTuple):
    function: Function
    x: np.ndarray
    value: np.ndarray


class Differences:
    """For a function from this rank's variables to its ``rows``. All methods are collective.

    ``pattern`` has the local rows with global columns; without one, each variable takes its own
    evaluation, or ``only`` these global ones do.
    ``precise`` differences are of second order, and also move fixed variables, whose
    derivatives are then part of an answer. ``noise`` is the function's relative error.
    """

    def __init__(
        self,
        comm: MPI.Intracomm,
        bounds: tuple[np.ndarray, np.ndarray],
        rows: int,
        pattern: sp.csr_matrix | None,
        precise: bool = False,
        noise: float = ROUNDING,
        only: np.ndarray | None = None,
    ) -> None:
        self._comm, self._rows, self._precise, self._noise = comm, rows, precise, noise
        self._share = noise ** (1 / 3 if precise else 1 / 2)
        self._lower, upper = bounds
        self._fixed = self._lower == upper
        self._upper = np.where(self._fixed & precise, np.inf, upper)
        self._entries: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        if pattern is None:
            reached = np.arange(offsets(comm, len(upper))[-1]) if only is None else only
            self._columns = Columns(comm, len(upper), reached)
            return
        self._columns = Columns(comm, len(upper), pattern.indices)
        row, column = np.repeat(np.arange(rows), np.diff(pattern.indptr)), self._columns.of_reached
        colours = colour(self._columns, row, column)
        self._colours = colours[: len(upper)]
        order = np.argsort(colours[column], kind="stable")
        ends = np.cumsum(np.bincount(colours[column], minlength=int(largest(comm, colours)) + 1))
        self._entries = row[order], column[order], np.append(0, ends)

    def jacobian(self, function: Function, x: np.ndarray) -> sp.csr_matrix:
        """The local rows, with global columns. With a pattern they have exactly its entries."""
        point = _Point(function, x, function(x.copy()))
        lengths = np.maximum(np.abs(x), 1)
        slopes = self._sweep(point, lengths)
        explained = abs(slopes) @ self._columns.extend(lengths)
        sizes = np.abs(point.value) + explained
        parts = [slopes, self._shortened(point, slopes)]
        if self._noise == ROUNDING:
            parts.append(self._lengthened(point, slopes, lengths, sizes, explained))
        found = [part for part in parts if part is not None]
        row, column, values = map(np.concatenate, zip(*((m.row, m.col, m.data) for m in found), strict=True))
        shape = self._rows, self._columns.total
        return sp.csr_matrix((values, (row, self._columns.index[column])), shape)

    def _shortened(self, point: _Point, slopes: sp.coo_matrix) -> sp.coo_matrix | None:
        """Corrections where two steps on a small variable's own scale agree on another slope."""
        lengths = np.where(np.abs(point.x) < _SMALL, np.abs(point.x), 0)
        if not anywhere(self._comm, lengths.any()):
            return None
        short = self._sweep(point, lengths).tocsr()
        change = (short - slopes.tocsr().multiply(short != 0)).tocoo()
        sizes = np.abs(point.value) + abs(short) @ self._columns.extend(np.abs(point.x))
        change = _kept(change, np.abs(change.data) > self._rounding(change, sizes, lengths))
        lengths *= self._columns.named(change.col)
        if not anywhere(self._comm, lengths.any()):
            return None
        # Rounding that the sizes do not show, as in (x + 1000) - 1000, differs from step to step.
        doubt = abs(short - self._sweep(point, 0.37 * lengths))
        return _kept(change, _at(doubt, change) < 1e-3 * np.abs(change.data))

    def _lengthened(
        self,
        point: _Point,
        slopes: sp.coo_matrix,
        lengths: np.ndarray,
        sizes: np.ndarray,
        explained: np.ndarray,
    ) -> sp.coo_matrix | None:
        """Corrections where a long step gives a slope within the rounding of the first one."""
        longer = np.maximum(lengths * (1 if self._precise else 1e6), largest(self._comm, point.x))
        reach = np.abs(slopes.data) * self._columns.extend(lengths)[slopes.col]
        faint = ~self._columns.named(slopes.col[reach > _FAINT * sizes[slopes.row]])
        faint |= anywhere(self._comm, (explained < _FAINT * sizes).any())
        longer *= faint & (longer > 30 * lengths)
        if not anywhere(self._comm, longer.any()):
            return None
        change = (self._sweep(point, longer) - slopes).tocoo()
        measured = self._columns.extend(longer)[change.col] > 0
        return _kept(change, measured & (np.abs(change.data) <= self._rounding(change, sizes, lengths)))

    def _rounding(self, entries: sp.coo_matrix, sizes: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        steps = self._share * self._columns.extend(lengths)[entries.col]
        return 4 * self._noise * sizes[entries.row] / steps

    def _stencil(self, x: np.ndarray, lengths: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Points to move each variable to, and the weights of the changes there. No bound is touched."""
        step, up, down = self._share * lengths, self._upper - x, x - self._lower
        span = 4 if self._precise else 2
        central = self._precise & (np.minimum(up, down) >= 2 * step)
        forward = (up >= span * step) | (up >= down)
        step = np.where(central, step, np.minimum(step, np.where(forward, up, down) / span))
        step = np.where(forward, step, -step)
        near = x + step
        a = near - x
        if not self._precise:
            return [(near, np.divide(1, a, out=np.zeros(len(a)), where=a != 0))]
        far = np.where(central, x - step, x + 2 * step)
        b = far - x
        weights = b / (b - a) / a, a / (a - b) / b
        usable = np.isfinite(weights[0]) & np.isfinite(weights[1])
        return [(each, np.where(usable, w, 0)) for each, w in zip((near, far), weights, strict=True)]

    def _sweep(self, point: _Point, lengths: np.ndarray) -> sp.coo_matrix:
        """The slopes in the columns whose length is not 0, in the local numbering."""
        stencil = self._stencil(point.x, lengths)
        moved = stencil[0][1] != 0
        targets, weights = [each for each, _ in stencil], [self._columns.extend(w) for _, w in stencil]
        measure = self._by_column if self._entries is None else self._by_colour
        row, column, values = measure(point, moved, targets, weights)
        values[(self._columns.extend(self._fixed) > 0)[column] & ~np.isfinite(values)] = 0
        return sp.coo_matrix((values, (row, column)), (self._rows, len(self._columns.index)))

    def _by_colour(
        self, point: _Point, moved: np.ndarray, targets: list[np.ndarray], weights: list[np.ndarray]
    ) -> tuple[np.ndarray, ...]:
        assert self._entries is not None
        row, column, starts = self._entries
        values, wanted = np.zeros(len(row)), np.zeros(len(starts) - 1)
        wanted[self._colours[moved]] = 1
        self._comm.Allreduce(MPI.IN_PLACE, wanted)
        for k in np.flatnonzero(wanted):
            group, part = moved & (self._colours == k), slice(starts[k], starts[k + 1])
            for target, weight in zip(targets, weights, strict=True):
                change = point.function(np.where(group, target, point.x)) - point.value
                values[part] += change[row[part]] * weight[column[part]]
        return row, column, values

    def _by_column(
        self, point: _Point, moved: np.ndarray, targets: list[np.ndarray], weights: list[np.ndarray]
    ) -> tuple[np.ndarray, ...]:
        in_order = self._columns.of_reached
        wanted = in_order[weights[0][in_order] != 0]
        found = []
        for batch in np.array_split(wanted, 1 + len(wanted) * self._rows // _BATCH):
            block = np.zeros((len(batch), self._rows))
            for j, slopes in zip(batch.tolist(), block, strict=True):
                for target, weight in zip(targets, weights, strict=True):
                    x = point.x.copy()
                    x[j : j + 1] = target[j : j + 1]  # nothing, where another rank owns it
                    slopes += (point.function(x) - point.value) * weight[j]
            place, row = np.nonzero(block)
            found.append((row, batch[place], block[place, row]))
        return tuple(map(np.concatenate, zip(*found, strict=True)))

    def destroy(self) -> None:
        self._columns.destroy()


def step_lengths(x: np.ndarray) -> np.ndarray:
    """The shortest length by a share of which each variable is moved."""
    return np.where((x != 0) & (np.abs(x) < _SMALL), np.abs(x), np.maximum(np.abs(x), 1))


def inward(x: np.ndarray, bounds: tuple[np.ndarray, np.ndarray], share: float, seed: int) -> np.ndarray:
    """A random step of about this share of each variable, which can be taken twice within the bounds."""
    step = share * np.random.default_rng(seed).uniform(0.5, 1, len(x)) * np.maximum(np.abs(x), 1)
    down, up = x - bounds[0], bounds[1] - x
    return np.where(up >= down, np.minimum(step, up / 4), -np.minimum(step, down / 4))


def _kept(matrix: sp.coo_matrix, keep: np.ndarray) -> sp.coo_matrix:
    return sp.coo_matrix((matrix.data[keep], (matrix.row[keep], matrix.col[keep])), matrix.shape)


def _at(matrix: sp.csr_matrix, places: sp.coo_matrix) -> np.ndarray:
    return np.asarray(matrix[places.row, places.col]).ravel() if places.nnz else np.empty(0)


def as_pattern(matrix: sp.csr_matrix) -> sp.csr_matrix:
    """The stored entries, zeros included, sorted and without repeats."""
    pattern = sp.csr_matrix(
        (np.ones(matrix.nnz, bool), matrix.indices.copy(), matrix.indptr.copy()), matrix.shape
    )
    pattern.sum_duplicates()
    return pattern
