"""The typical size of each variable. No matrix is scaled: the units weigh norms, ε and the start.

For G(v) = A v + q, the units u and an energy e bring every |A_ij| u_i u_j / e and |q_i| u_i / e near 1,
in the least squares of their logarithms (Curtis and Reid, 1972). Scaling rows and columns alike keeps
a monotone problem monotone, and the units change exactly as the user's own do.
"""

from __future__ import annotations

import numpy as np

from .._core.errors import InputError
from .._core.mpi import together
from .._core.petsc import logged
from .linear.entries import Entries
from .pairs import Scale
from .phi import Phi
from .reductions import largest, reduce, total
from .knobs import K

_PRIOR = 1e-6  # the weight of the guess u = 1, which decides only what nothing else does
_BOUND = 0.02  # the weight of a box's width: many are merely a large number
_MOST_ITERATIONS = 40
_TOLERANCE = 0.02  # in the logarithms


class Units:
    """Keeps ``phi.scale`` up to date: the problem's own, or one that is fitted again as G' changes."""

    def __init__(self, phi: Phi) -> None:
        self._phi = phi
        self._rows: np.ndarray | None = None

    def fit(self) -> None:
        phi = self._phi
        given = _given_scale(phi)
        phi.scale = given or _fitted_scale(phi)
        self._rows = None if given or phi.kkt.affine else self._row_sizes()

    def stale(self) -> bool:
        """Whether the Jacobian at the iterate has moved far from the one that was fitted."""
        if self._rows is None:
            return False
        self._phi.differentiate()
        change = np.log(self._row_sizes() / self._rows)
        return largest(self._phi.comm, change) > np.log(K("drift", 100))

    def _row_sizes(self) -> np.ndarray:
        assert self._phi.jacobian is not None
        scale = self._phi.scale
        return self._phi.jacobian.entries.multiply(scale.unit, absolute=True) + 1e-30 * scale.row_unit


@logged("VIPScale")
def _given_scale(phi: Phi) -> Scale | None:
    """The problem's own ``scales``, if it has them."""
    kkt = phi.kkt
    hints = getattr(kkt.callbacks.problem, "scales", None)
    if hints is None:
        return None
    with together(phi.comm):
        x, f = (np.ascontiguousarray(np.broadcast_to(hint, kkt.n), dtype=float) for hint in hints)
        if not all(0 < each.min(initial=1) <= each.max(initial=1) < np.inf for each in (x, f)):
            raise InputError("`scales` must be positive and finite")
    energy = total(phi.comm, x @ f) / kkt.callbacks.variables.total
    if not kkt.constrained:
        return Scale(x, energy)
    unit = np.append(x, np.zeros(phi.n - kkt.n))
    rows = phi.differentiate().entries.row_maxima(unit)[kkt.n :]
    unit[kkt.n :] = energy / np.where(rows > 0, rows, energy**0.5)
    return Scale(unit, energy)


@logged("VIPScale")
def _fitted_scale(phi: Phi) -> Scale:
    """From G and its Jacobian at the iterate."""
    kkt, jacobian = phi.kkt, phi.differentiate()
    entries, offset = jacobian.entries, phi.v - np.clip(0, kkt.lower, kkt.upper)
    linear = jacobian.multiply(offset)
    constant = np.abs(phi.g - linear)
    if not jacobian.has_entries:
        return _uniform_scale(phi, constant)
    constant[constant <= 1e-12 * entries.multiply(np.abs(offset), absolute=True)] = 0
    constant[phi.pairs.fixed] = 0
    dust = constant <= K("dust", 1e-12) * entries.row_maxima(np.ones(phi.n))
    if largest(phi.comm, constant * ~dust):
        constant[dust] = 0
    width = kkt.upper - kkt.lower
    boxed = (width > 0) & (width < np.inf)
    pull = np.where(boxed, _BOUND, _PRIOR)
    rough = _equilibrate(entries, constant, Scale(np.ones(phi.n), 1.0), int(K("ruiz1", 4)))
    if K("cr", 1):
        guess = np.log(np.where(boxed, width, 1) / np.where(boxed, rough.unit, 1))
        values = entries.values * rough.unit[entries.row] * entries.extend(rough.unit)[entries.column] / rough.energy
        logarithms, level = _LeastSquares(entries, values, constant / rough.row_unit, pull, guess).solve()
        rough = Scale(rough.unit * np.exp(np.clip(logarithms, -100, 100)), rough.energy * float(np.exp(np.clip(level, -200, 200))))
    unit, energy = _equilibrate(entries, constant, rough, int(K("ruiz2", 0)))
    if kkt.constrained and K("gauge", 1):
        n = kkt.n
        scaled = constant * unit / energy
        curvature = entries.multiply(np.append(unit[:n], np.zeros(phi.n - n)), absolute=True)[:n] * unit[:n] / energy
        def rms(a):
            s, c = reduce(phi.comm, [(a ** K("gp", 2)).sum(), np.count_nonzero(a)])
            return (s / max(c, 1)) ** (1 / K("gp", 2))
        widths = np.log((width / unit)[boxed])
        s, c = reduce(phi.comm, [widths.sum(), len(widths)])
        primal = rms(scaled[n:]) or (float(np.exp(s / c)) if c else 1.0)
        dual = max(rms(scaled[:n]), K("gc", 1) * primal * rms(curvature)) or 1.0
        unit = unit * np.repeat([primal, dual], [n, phi.n - n])
        energy *= primal * dual
    return Scale(np.where(boxed, np.minimum(unit, width), unit) if K("cap", 1) else unit, energy)


def _equilibrate(entries: Entries, constant: np.ndarray, scale: Scale, passes: int) -> Scale:
    """Bring the largest scaled entry of each row, and the typical constant, near 1 (Ruiz, 2001)."""
    unit, energy = scale
    for _ in range(passes):
        rows = entries.row_maxima(unit) * unit / energy
        constants = constant * unit / energy
        unit = unit / np.sqrt(np.where(rows > 0, rows, np.where(constants > 0, constants**2, 1)))
        constants = (constant * unit / energy)[(constant > 0) & (rows > 0)]
        logarithm, count = reduce(entries.comm, [np.log(constants).sum(), len(constants)])
        size = float(np.exp(logarithm / max(count, 1)))
        unit, energy = unit * size, energy * size**2
    return Scale(unit, energy)


def _uniform_scale(phi: Phi, constant: np.ndarray) -> Scale:
    """One unit for all, from the operator's effect on a random vector."""
    assert phi.jacobian is not None
    image = phi.jacobian.multiply(np.random.default_rng(phi.comm.rank).normal(size=phi.n))
    squares = reduce(phi.comm, [image @ image, constant @ constant])
    slope, size = ((each / phi.pairs.global_n) ** 0.5 for each in squares)
    unit = size / slope if size and slope else 1.0
    return Scale(np.full(phi.n, unit), unit * (size or slope or 1.0))


def _weighted_logarithms(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's weight, which is low for one that looks negligible, and weight times logarithm."""
    logarithms = np.log(np.abs(values), out=np.zeros(len(values)), where=values != 0)
    weights = (values != 0) / (1 + np.square(np.minimum(logarithms, 0) / K("soft", 7))) ** K("softp", 2)
    return weights, weights * logarithms


class _LeastSquares:
    """The normal equations for a = log u and log e, the last item on every rank, by conjugate gradients."""

    def __init__(self, entries: Entries, values: np.ndarray, constant: np.ndarray, pull: np.ndarray, guess: np.ndarray) -> None:
        self._entries, self._comm = entries, entries.comm
        self._present, logarithms = _weighted_logarithms(values)
        has_constant, constants = _weighted_logarithms(constant)
        ones = np.ones(entries.n)
        self._degree = self._both_ways(ones, self._present) + has_constant
        self._diagonal = self._degree + pull
        sums = self._present.sum() + has_constant.sum(), logarithms.sum() + constants.sum()
        self._count, logarithm = reduce(self._comm, sums)
        self._count += _PRIOR
        self._target = np.append(pull * guess - self._both_ways(ones, logarithms) - constants, logarithm)

    def _both_ways(self, x: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._entries.multiply(x, values) + self._entries.multiply_transpose(x, values)

    def _multiply(self, x: np.ndarray) -> np.ndarray:
        a, level = x[:-1], x[-1]
        rows = self._diagonal * a + self._both_ways(a, self._present) - self._degree * level
        return np.append(rows, self._count * level - total(self._comm, self._degree @ a))

    def _dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return total(self._comm, a[:-1] @ b[:-1]) + a[-1] * b[-1]

    def solve(self) -> tuple[np.ndarray, float]:
        diagonal = np.append(self._diagonal, self._count)
        x, residual = np.zeros(len(diagonal)), self._target
        direction = residual / diagonal
        size = self._dot(residual, direction)
        for _ in range(_MOST_ITERATIONS):
            image = self._multiply(direction)
            curvature = self._dot(direction, image)
            if not curvature > 0:
                break
            x += size / curvature * direction
            residual = residual - size / curvature * image
            correction = residual / diagonal
            before, size = size, self._dot(residual, correction)
            if size <= _TOLERANCE**4 * self._count:
                break
            direction = correction + size / before * direction
        return x[:-1], float(x[-1])
