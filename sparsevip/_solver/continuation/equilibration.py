"""Units u for the variables and r for the rows of G(v) = A v + q, which change as the user's own do.

They minimise a weighted sum of the squares of these logarithms (Curtis and Reid, 1972):

    log(|A_ij| u_j / r_i),        log(|q_i| / r_i),        log(size_j / u_j),

where a size is a box's width or a starting value. Any of them may be beside the point: an entry or a
constant far below the others of its row, and a cost, limit or width so large that it plays no part. So the
fit is repeated with less weight on such outliers. Eliminating r leaves a Laplacian in log u.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from .. import thresholds
from ..linear.entries import Entries
from ..reductions import largest, reduce, total
from ..scale import Scale

_PRIOR = 1e-9  # a pull towards units of 1, which decides only what nothing else does
_LARGEST_LOG = 230.0  # keeps the product of any three units a number


def equilibrate(entries: Entries, constant: np.ndarray, room: np.ndarray, sizes: list[np.ndarray]) -> Scale:
    """``room`` is how far each variable can yield to its row's constant. Zeros in the data are unknown."""
    ones = np.ones(entries.n)
    (log_a, has_a), (log_q, has_q), *log_sizes = map(_logarithms, [entries.values, constant, *sizes])
    has_q = has_q * np.where(
        np.abs(constant) <= thresholds.DUST * entries.row_maxima(ones), thresholds.DOUBT, 1
    )
    has_q[np.abs(constant) >= 1e19] *= thresholds.DOUBT
    log_sizes = [(log, k * np.where(log > 43, thresholds.DOUBT, 1)) for log, k in log_sizes]
    log_u, log_r = np.zeros(entries.n), np.zeros(entries.n)
    weight_a, weight_q = (
        has_a * 1.0,
        has_q * np.where(room > 0, thresholds.DRIVING, thresholds.PASSIVE) * thresholds.DATA_WEIGHT,
    )
    weight_sizes = [known * thresholds.WIDTH * thresholds.DATA_WEIGHT for _, known in log_sizes]
    energy = 0.0
    for count in range(thresholds.FIT_ROUNDS):
        if count:
            weight_a = has_a * _trust(
                log_a + entries.extend(log_u)[entries.column] - log_r[entries.row], False
            )
            passive = room <= thresholds.SPREAD * np.exp(log_u)
            weight_q = (
                has_q * np.where(passive, thresholds.PASSIVE, thresholds.DRIVING) * thresholds.DATA_WEIGHT
            )
            weight_q *= _trust(log_q - log_r, passive)
            weight_sizes = [
                k * thresholds.WIDTH * thresholds.DATA_WEIGHT * _trust(log - log_u, True)
                for log, k in log_sizes
            ]
        pull = weight_a * log_a
        tie = thresholds.SYMMETRY * (1 if count else 1e-3) * ones
        row_weight = entries.multiply(ones, weight_a) + weight_q + tie
        row_target = entries.multiply(ones, pull) + weight_q * log_q + tie * energy
        weight = entries.multiply_transpose(ones, weight_a) + sum(weight_sizes) + tie + _PRIOR
        target = sum(w * log for w, (log, _) in zip(weight_sizes, log_sizes, strict=True)) + tie * energy
        target += (
            entries.multiply_transpose(row_target / row_weight, weight_a) - tie * row_target / row_weight
        )
        target -= entries.multiply_transpose(ones, pull)

        def laplacian(
            x: np.ndarray,
            a: np.ndarray = weight_a,
            r: np.ndarray = row_weight,
            c: np.ndarray = weight,
            tie=tie,
        ) -> np.ndarray:
            rows = (entries.multiply(x, a) - tie * x) / r
            return c * x - entries.multiply_transpose(rows, a) + tie * rows

        before, log_u = log_u, _conjugate_gradients(entries.comm, laplacian, weight, target, log_u)
        log_r = (row_target + entries.multiply(log_u, weight_a) - tie * log_u) / row_weight
        known = np.minimum(row_weight, weight) - tie
        sums = reduce(entries.comm, [known @ (log_u + log_r), known.sum()])
        energy = sums[0] / sums[1] if sums[1] > 0 else 0.0
        if count and largest(entries.comm, log_u - before) < 1:
            break
    unit = np.exp(np.clip(log_u, -_LARGEST_LOG, _LARGEST_LOG))
    return Scale(unit, np.exp(np.clip(log_r, -_LARGEST_LOG, _LARGEST_LOG)))


def _logarithms(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = (values != 0) & np.isfinite(values)
    return np.log(np.abs(values), out=np.zeros(len(values)), where=known), known


def _trust(misfit: np.ndarray, may_be_huge: np.ndarray | bool) -> np.ndarray:
    """Near 1 for data that fit. Tiny data count less, and huge ones that may play no part count least."""
    misfit = misfit / thresholds.OUTLYING
    misfit *= np.where(misfit < 0, 1, thresholds.HUGE * may_be_huge)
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
