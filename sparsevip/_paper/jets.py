"""Exact first and second derivatives of small formulas, by forward differentiation.

A formula written for an array of floats also runs on an array of jets, since NumPy's ``exp`` and
``arctan`` call the methods of those names on objects.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Formula = Callable[[np.ndarray], Any]


@dataclass(frozen=True)
class Jet:
    """A value with its gradient and Hessian."""

    value: np.float64
    gradient: np.ndarray
    hessian: np.ndarray

    def __add__(self, other: Jet | float) -> Jet:
        if isinstance(other, Jet):
            return Jet(self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian)
        return Jet(self.value + other, self.gradient, self.hessian)

    def __mul__(self, other: Jet | float) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.gradient * other, self.hessian * other)
        cross = np.outer(self.gradient, other.gradient)
        return Jet(
            self.value * other.value,
            self.value * other.gradient + other.value * self.gradient,
            self.value * other.hessian + other.value * self.hessian + cross + cross.T,
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Jet:
        return self * -1.0

    def __sub__(self, other: Jet | float) -> Jet:
        return self + -other

    def __rsub__(self, other: float) -> Jet:
        return -self + other

    def __truediv__(self, other: Jet | float) -> Jet:
        return self * other**-1.0

    def __rtruediv__(self, other: float) -> Jet:
        return self**-1.0 * other

    def __pow__(self, p: float) -> Jet:
        v = self.value
        return self if p == 1 else self._through(v**p, p * v ** (p - 1), p * (p - 1) * v ** (p - 2))

    def exp(self) -> Jet:
        value = np.exp(self.value)
        return self._through(value, value, value)

    def arctan(self) -> Jet:
        slope = 1 / (1 + self.value**2)
        return self._through(np.arctan(self.value), slope, -2 * self.value * slope**2)

    def _through(self, value: Any, slope: Any, curvature: Any) -> Jet:
        """The chain rule, for an outer function with these derivatives."""
        hessian = slope * self.hessian + curvature * np.outer(self.gradient, self.gradient)
        return Jet(value, slope * self.gradient, hessian)


def expand(formula: Formula, x: np.ndarray) -> list[Jet]:
    """The jets of a formula's rows at x; one, if it returns a single number."""
    n = len(x)
    variables = [Jet(np.float64(v), unit, np.zeros((n, n))) for v, unit in zip(x, np.eye(n), strict=True)]
    with np.errstate(all="ignore"):
        return list(np.atleast_1d(formula(np.array(variables))))


def values(formula: Formula, x: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.array(formula(np.asarray(x, float)), float)


def jacobian(formula: Formula, x: np.ndarray) -> np.ndarray:
    return np.array([row.gradient for row in expand(formula, x)])


def hessian(formula: Formula, x: np.ndarray, weights: Any) -> np.ndarray:
    """The weighted sum of the rows' Hessians."""
    return np.tensordot(weights, [row.hessian for row in expand(formula, x)], 1)
