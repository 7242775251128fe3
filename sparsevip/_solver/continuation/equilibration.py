"""Units u for the variables and r for the rows of G(v) = A v + q, which change as the user's own do.

They minimise a weighted sum of the squares of these logarithms (Curtis and Reid, 1972):

    log(|A_ij| u_j / r_i),        log(|q_i| / r_i),        log(size_j / u_j),

where a size is a box's width or a starting value. Any of them may be beside the point: an entry or a
constant far below the others of its row, and a cost, limit or width so large that it plays no part. So the
fit is repeated with less weight on such outliers. Eliminating r leaves a Laplacian in log u.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from .. import thresholds
from ..linear.entries import Entries
from ..reductions import largest, reduce, total
from ..scale import Scale

_PRIOR = 1e-9  # a pull towards units of 1, which decides only what nothing else does
_LARGEST_LOG = 230.0  # keeps the product of any three units a number

Data = tuple[np.ndarray, np.ndarray]
"""Logarithms, and their weights."""


class _Fit(NamedTuple):
    log_u: np.ndarray
    log_r: np.ndarray
    level: float  # the mean of their sum


def equilibrate(entries: Entries, constant: np.ndarray, room: np.ndarray, sizes: list[np.ndarray]) -> Scale:
    """``room`` is how far each variable can yield to its row's constant. Zeros in the data are unknown."""
    (log_a, has_a), (log_q, has_q), *log_sizes = map(_logarithms, [entries.values, constant, *sizes])
    magnitude, dust = np.abs(constant), thresholds.DUST * entries.row_maxima(np.ones(entries.n))
    has_q = has_q * np.where((magnitude <= dust) | (magnitude >= thresholds.INFINITY), thresholds.DOUBT, 1)
    log_sizes = [
        (log, thresholds.WIDTH * known * np.where(log >= np.log(thresholds.INFINITY), thresholds.DOUBT, 1))
        for log, known in log_sizes
    ]
    fit = _Fit(np.zeros(entries.n), np.zeros(entries.n), 0.0)
    weight_q = has_q * np.where(room > 0, thresholds.DRIVING, thresholds.PASSIVE)
    fit = _refit(entries, fit, (log_a, has_a * 1.0), (log_q, weight_q), log_sizes, thresholds.SYMMETRY[0])
    for _ in range(thresholds.FIT_ROUNDS - 1):
        log_u, log_r, _ = fit
        weight_a = has_a * _trust(log_a + entries.extend(log_u)[entries.column] - log_r[entries.row], False)
        passive = room <= thresholds.SPREAD * np.exp(log_u)
        weight_q = has_q * np.where(passive, thresholds.PASSIVE, thresholds.DRIVING)
        weight_q *= _trust(log_q - log_r, passive)
        trusted = [(log, weight * _trust(log - log_u, True)) for log, weight in log_sizes]
        fit = _refit(entries, fit, (log_a, weight_a), (log_q, weight_q), trusted, thresholds.SYMMETRY[1])
        if largest(entries.comm, fit.log_u - log_u) < 1:
            break
    return Scale(*(np.exp(np.clip(log, -_LARGEST_LOG, _LARGEST_LOG)) for log in fit[:2]))


def _refit(entries: Entries, last: _Fit, a: Data, q: Data, sizes: list[Data], tie: float) -> _Fit:
    """Solve the least squares problem. ``tie`` weighs one more term, log(u_i r_i) less its last mean."""
    (log_a, weight_a), (log_q, weight_q), ones = a, q, np.ones(entries.n)
    pull = weight_a * log_a
    row_weight = entries.multiply(ones, weight_a) + weight_q + tie
    row_target = (entries.multiply(ones, pull) + weight_q * log_q + tie * last.level) / row_weight
    weight = entries.multiply_transpose(ones, weight_a) + sum(w for _, w in sizes) + tie + _PRIOR
    target = sum(w * log for log, w in sizes) + tie * (last.level - row_target)
    target += entries.multiply_transpose(row_target, weight_a) - entries.multiply_transpose(ones, pull)

    def rows(log_u: np.ndarray) -> np.ndarray:
        return (entries.multiply(log_u, weight_a) - tie * log_u) / row_weight

    def laplacian(x: np.ndarray) -> np.ndarray:
        image = rows(x)
        return weight * x - entries.multiply_transpose(image, weight_a) + tie * image

    log_u = _conjugate_gradients(entries.comm, laplacian, weight, target, last.log_u)
    log_r, known = row_target + rows(log_u), np.minimum(row_weight, weight) - tie
    levels, count = reduce(entries.comm, [known @ (log_u + log_r), known.sum()])
    return _Fit(log_u, log_r, levels / count if count > 0 else 0.0)


def _logarithms(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = (values != 0) & np.isfinite(values)
    return np.log(np.abs(values), out=np.zeros(len(values)), where=known), known


def _trust(misfit: np.ndarray, may_be_huge: np.ndarray | bool) -> np.ndarray:
    """Near 1 for data that fit. Tiny data count less, and huge ones that may play no part count least."""
    misfit = misfit / thresholds.OUTLYING
    misfit *= np.where(misfit < 0, 1, 2 * may_be_huge)
    return 1 / np.square(1 + misfit * misfit)


def _conjugate_gradients(
    comm: MPI.Intracomm,
    multiply: Callable[[np.ndarray], np.ndarray],
    diagonal: np.ndarray,
    target: np.ndarray,
    x: np.ndarray,
) -> np.ndarray:
    residual = target - multiply(x)
    direction = residual / diagonal
    size, enough = reduce(comm, [residual @ direction, thresholds.FIT_TOLERANCE**2 * diagonal.sum()])
    for _ in range(thresholds.FIT_ITERATIONS):
        image = multiply(direction)
        if size <= enough or not (curvature := total(comm, direction @ image)) > 0:
            break
        x = x + size / curvature * direction
        residual -= size / curvature * image
        correction = residual / diagonal
        before, size = size, total(comm, residual @ correction)
        direction = correction + size / before * direction
    return x
