"""The typical size of each variable and row. No matrix is scaled: the units weigh μ, ε and the norms."""

from __future__ import annotations

from copy import copy

import numpy as np

from ..._core.errors import InputError
from ..._core.mpi import together
from ..._core.petsc import logged
from .. import thresholds
from ..equations.phi import Phi
from ..reductions import largest, reduce, total
from ..scale import Scale
from .equilibration import equilibrate


class Units:
    """Keeps ``phi.scale`` up to date: the problem's own, or one that is fitted again as G' changes."""

    def __init__(self, phi: Phi) -> None:
        self._phi, self.given = phi, getattr(phi.kkt.callbacks.problem, "scales", None) is not None
        self._rows: np.ndarray | None = None
        self._drift = np.log(thresholds.DRIFT)

    @logged("VIPScale")
    def fit(self, on_path: bool = False) -> None:
        """From G, which must have been evaluated, and G' at the iterate. ``on_path`` if z is known too."""
        phi = self._phi
        self._drift += on_path * np.log(thresholds.DRIFT_RISE)
        given = _given_scale(phi)
        unit, row_unit = scale = given or _fitted_scale(phi, on_path)
        weight = phi.pairs.weight.copy()
        phi.pairs.weigh(scale)
        if on_path:  # the pairs stay as near the path as they were
            shift = total(phi.comm, np.log(phi.pairs.weight / weight).sum()) / max(phi.pairs.global_count, 1)
            phi.pairs.weight[:] = weight * np.exp(shift)
        # A prohibitive cost or a slack limit is its own row's unit, but makes its pair no heavier.
        pressure = np.abs(phi.g)
        if largest(phi.comm, pressure / row_unit) > thresholds.PROHIBITIVE:
            room = np.where(phi.g > 0, phi.v - phi.kkt.lower, phi.kkt.upper - phi.v)
            pressed = pressure > row_unit * np.maximum(room / unit, 1) * thresholds.PROHIBITIVE
            scale = Scale(unit, np.where(pressed, pressure, row_unit))
        phi.scale = scale
        self._rows = None if given or phi.kkt.affine else self._row_sizes()

    def stale(self) -> bool:
        if self._rows is None:
            return False
        return largest(self._phi.comm, np.log(self._row_sizes() / self._rows)) > self._drift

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
    if not kkt.constrained:
        return Scale(x, f)
    # A constraint is as large as its terms, and its multiplier weighs as much as its variables do.
    entries, none = phi.differentiate().entries, np.zeros(phi.n - kkt.n)
    rows, weighted = (
        entries.multiply(np.append(each, none), absolute=True)[kkt.n :] for each in (x, x * x * f)
    )
    known = rows > 0
    row_unit = np.where(known, rows, 1)
    return Scale(np.append(x, np.where(known, weighted / rows**2, 1)), np.append(f, row_unit))


def _fitted_scale(phi: Phi, on_path: bool) -> Scale:
    kkt, jacobian = phi.kkt, phi.differentiate()
    anchor = np.clip(0, kkt.lower, kkt.upper)
    entries, offset = jacobian.entries, phi.v - anchor
    constant = phi.g - jacobian.multiply(offset)
    constant[phi.pairs.fixed] = 0
    if not jacobian.has_entries:
        return _uniform_scale(phi, constant)
    constant[np.abs(constant) <= thresholds.DUST * entries.multiply(np.abs(offset), absolute=True)] = 0
    if on_path:
        # The slope of a variable that ends on its bound may vanish, and tells nothing of its size.
        pressed = phi.pairs.snap(phi.w, phi.scale) != phi.v
        pressed &= np.abs(constant) > entries.diagonal() * np.abs(offset)
        entries = copy(entries)
        entries.values = np.where(pressed[entries.row] & (entries.row == entries.column), 0, entries.values)
        offset[pressed] = 0
    room = np.where(constant > 0, anchor - kkt.lower, kkt.upper - anchor)
    return equilibrate(entries, constant, room, [kkt.upper - kkt.lower, offset])


def _uniform_scale(phi: Phi, constant: np.ndarray) -> Scale:
    """One unit for all, from the operator's effect on a random vector."""
    image = phi.differentiate().multiply(np.random.default_rng(phi.comm.rank).normal(size=phi.n))
    squares = reduce(phi.comm, [image @ image, constant @ constant])
    slope, size = ((each / phi.pairs.global_n) ** 0.5 for each in squares)
    return Scale(
        np.full(phi.n, size / slope if size and slope else 1.0), np.full(phi.n, size or slope or 1.0)
    )
