"""Units that bring the entries of A and q near 1. See scaling.py for the symbols."""

from __future__ import annotations

import numpy as np

from ..linear.entries import Entries
from ..reductions import reduce, total
from ..scale import Scale

_PASSES = 4
_PRIOR = 1e-6  # the weight of the rough units, which decide only what nothing else does
_BOX = 0.02  # the weight of a box's width: many are merely a large number
_NEGLIGIBLE = 7.0  # an entry that is this far below its row's largest, in the logarithm, counts a quarter
_MOST_ITERATIONS = 40
_TOLERANCE = 2e-7


def equilibrate(entries: Entries, constant: np.ndarray) -> Scale:
    """Rough units, for the largest entry of each row and the typical constant (Ruiz, 2001)."""
    unit, energy = np.ones(entries.n), 1.0
    for _ in range(_PASSES):
        rows, constants = entries.row_maxima(unit) * unit / energy, constant * unit / energy
        unit /= np.sqrt(np.where(rows > 0, rows, np.where(constants > 0, constants**2, 1)))
        constants = (constant * unit / energy)[(constant > 0) & (rows > 0)]
        logarithm, count = reduce(entries.comm, [np.log(constants).sum(), len(constants)])
        size = float(np.exp(logarithm / max(count, 1)))
        unit, energy = unit * size, energy * size**2
    return Scale(unit, energy)


def fit_logarithms(entries: Entries, constant: np.ndarray, width: np.ndarray, rough: Scale) -> Scale:
    """Units for all entries, but those that ``rough`` shows to be negligible."""
    values = entries.values * (rough.unit / rough.energy)[entries.row]
    values *= entries.extend(rough.unit)[entries.column]
    boxed = width < np.inf
    guess = np.log(np.where(boxed, width / rough.unit, 1))
    equations = _NormalEquations(
        entries, values, constant / rough.row_unit, np.where(boxed, _BOX, _PRIOR), guess
    )
    factors = np.exp(np.clip(equations.solve(), -150, 150))
    return Scale(rough.unit * factors[:-1], rough.energy * float(factors[-1]))


def _weighted_logarithms(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's weight, and its weight times its logarithm."""
    logarithms = np.log(np.abs(values), out=np.zeros(len(values)), where=values != 0)
    weights = (values != 0) / np.square(1 + np.square(np.minimum(logarithms, 0) / _NEGLIGIBLE))
    return weights, weights * logarithms


class _NormalEquations:
    """For log u and then log e, which is the last item on every rank. ``pull`` weighs ``guess`` at log u."""

    def __init__(
        self, entries: Entries, values: np.ndarray, constant: np.ndarray, pull: np.ndarray, guess: np.ndarray
    ) -> None:
        self._entries, self._comm, ones = entries, entries.comm, np.ones(entries.n)
        self._weights, logarithms = _weighted_logarithms(values)
        constant_weights, constants = _weighted_logarithms(constant)
        self._degree = self._both_ways(ones, self._weights) + constant_weights
        sums = self._weights.sum() + constant_weights.sum(), logarithms.sum() + constants.sum()
        weight, logarithm = reduce(self._comm, sums)
        self._diagonal = np.append(self._degree + pull, weight + _PRIOR)
        self._target = np.append(pull * guess - self._both_ways(ones, logarithms) - constants, logarithm)

    def _both_ways(self, x: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._entries.multiply(x, values) + self._entries.multiply_transpose(x, values)

    def _multiply(self, x: np.ndarray) -> np.ndarray:
        product = self._diagonal * x
        product[:-1] += self._both_ways(x[:-1], self._weights) - self._degree * x[-1]
        product[-1] -= total(self._comm, self._degree @ x[:-1])
        return product

    def _dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return total(self._comm, a[:-1] @ b[:-1]) + a[-1] * b[-1]

    def solve(self) -> np.ndarray:
        """By conjugate gradients."""
        x, residual = np.zeros(len(self._diagonal)), self._target
        direction = residual / self._diagonal
        size = self._dot(residual, direction)
        for _ in range(_MOST_ITERATIONS):
            image = self._multiply(direction)
            curvature = self._dot(direction, image)
            if not curvature > 0:
                break
            x += size / curvature * direction
            residual = residual - size / curvature * image
            correction = residual / self._diagonal
            before, size = size, self._dot(residual, correction)
            if size <= _TOLERANCE * self._diagonal[-1]:
                break
            direction = correction + size / before * direction
        return x
