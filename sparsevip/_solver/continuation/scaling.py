"""The typical size of each variable. No matrix is scaled: the units weigh norms, ε and the start.

For G(v) = A v + q, the units u and an energy e bring every |A_ij| u_i u_j / e and |q_i| u_i / e near 1,
in the least squares of their logarithms (Curtis and Reid, 1972). Scaling rows and columns alike keeps
a monotone problem monotone, and the units change as the user's own do.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from ..._core.errors import InputError
from ..._core.mpi import together
from ..._core.petsc import logged
from ..equations.phi import Phi
from ..linear.entries import Entries
from ..reductions import largest, reduce, total
from ..scale import Scale
from .equilibration import equilibrate, fit_logarithms

_DRIFT = 100.0  # the change in a row of G' that calls for new units
_DUST = 1e-12  # a constant below this share of its row is taken for a rounding error


class Units:
    """Keeps ``phi.scale`` up to date: the problem's own, or one that is fitted again as G' changes."""

    def __init__(self, phi: Phi) -> None:
        self._phi = phi
        self._rows: np.ndarray | None = None

    @logged("VIPScale")
    def fit(self, on_path: bool = False) -> None:
        """From G, which must have been evaluated, and G' at the iterate. ``on_path`` if z is known too."""
        phi = self._phi
        given = _given_scale(phi)
        phi.scale = given or _fitted_scale(phi, on_path)
        self._rows = None if given or phi.kkt.affine else self._row_sizes()

    def stale(self) -> bool:
        if self._rows is None:
            return False
        return largest(self._phi.comm, np.log(self._row_sizes() / self._rows)) > np.log(_DRIFT)

    def _row_sizes(self) -> np.ndarray:
        scale = self._phi.scale
        return self._phi.differentiate().entries.multiply(scale.unit, absolute=True) + 1e-30 * scale.row_unit


def _given_scale(phi: Phi) -> Scale | None:
    kkt = phi.kkt
    hints = getattr(kkt.callbacks.problem, "scales", None)
    if hints is None:
        return None
    with together(phi.comm):
        if len(hints) != 2 or any(np.shape(hint) not in ((), (kkt.n,)) for hint in hints):
            raise InputError("`scales` must be two arrays, each with an item for each local variable")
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


def _fitted_scale(phi: Phi, on_path: bool) -> Scale:
    kkt, jacobian = phi.kkt, phi.differentiate()
    entries, offset = jacobian.entries, phi.v - np.clip(0, kkt.lower, kkt.upper)
    constant = np.abs(phi.g - jacobian.multiply(offset))
    constant[phi.pairs.fixed] = 0
    if not jacobian.has_entries:
        return _uniform_scale(phi, constant)
    constant[constant <= _DUST * entries.multiply(np.abs(offset), absolute=True)] = 0
    dust = constant <= _DUST * entries.row_maxima(np.ones(phi.n))
    if largest(phi.comm, constant * ~dust):
        constant[dust] = 0
    if on_path:
        # The slope of a variable that ends on its bound may vanish, and tells nothing of its size.
        pressed = (phi.pairs.snap(phi.w, phi.scale) != phi.v) & (
            constant > entries.diagonal() * np.abs(offset)
        )
        entries = copy(entries)
        entries.values = np.where(pressed[entries.row] & (entries.row == entries.column), 0, entries.values)
    width = np.where(kkt.upper > kkt.lower, kkt.upper - kkt.lower, np.inf)
    scale = fit_logarithms(entries, constant, width, equilibrate(entries, constant))
    if kkt.constrained:
        scale = _balance(entries, kkt.n, constant, width, scale)
    return Scale(np.minimum(scale.unit, width), scale.energy)


def _balance(entries: Entries, n: int, constant: np.ndarray, width: np.ndarray, scale: Scale) -> Scale:
    """Let the large limits set the size of x, and the large forces that of the multipliers."""
    unit, comm = scale.unit, entries.comm

    def typical(values: np.ndarray) -> float:
        squares, count = reduce(comm, [values @ values, np.count_nonzero(values)])
        return float((squares / max(count, 1)) ** 0.5)

    scaled = constant / scale.row_unit
    slopes = entries.multiply(np.append(unit[:n], np.zeros(len(unit) - n)), absolute=True) / scale.row_unit
    widths = np.log((width / unit)[width < np.inf])
    logarithm, count = reduce(comm, [widths.sum(), len(widths)])
    primal = typical(scaled[n:]) or float(np.exp(logarithm / max(count, 1)))
    dual = max(typical(scaled[:n]), primal * typical(slopes[:n])) or 1.0
    return Scale(unit * np.repeat([primal, dual], [n, len(unit) - n]), scale.energy * primal * dual)


def _uniform_scale(phi: Phi, constant: np.ndarray) -> Scale:
    """One unit for all, from the operator's effect on a random vector."""
    image = phi.differentiate().multiply(np.random.default_rng(phi.comm.rank).normal(size=phi.n))
    squares = reduce(phi.comm, [image @ image, constant @ constant])
    slope, size = ((each / phi.pairs.global_n) ** 0.5 for each in squares)
    unit = size / slope if size and slope else 1.0
    return Scale(np.full(phi.n, unit), unit * (size or slope or 1.0))
