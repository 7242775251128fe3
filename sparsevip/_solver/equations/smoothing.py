"""The paper's smoothing functions. Each is zero exactly where a, b >= 0 and a b = μ.

    φ(a, b) = a + b - sqrt((a - b)² + 4μ)        ψ(a, b) = a + b - sqrt(a² + b² + 2μ)

Both, and their derivatives, cancel when μ is small, so differences are rewritten as quotients.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np


class Smoothing(Protocol):
    #: The largest |f(a, b; μ) - f(a, b; 0)|, in units of sqrt(μ).
    distance: float

    def value(self, a: np.ndarray, b: np.ndarray, mu: float) -> np.ndarray: ...

    def partials(self, a: np.ndarray, b: np.ndarray, mu: float) -> tuple[np.ndarray, np.ndarray]: ...


def _excess(root: np.ndarray, term: np.ndarray, squares: np.ndarray | float) -> np.ndarray:
    """root - term, given squares = root² - term²."""
    return np.divide(squares, root + term, out=root - term, where=term > 0)


class ChenHarkerKanzow:
    """φ, which is 2 min(a, b) at μ = 0."""

    distance = 2.0

    def value(self, a: np.ndarray, b: np.ndarray, mu: float) -> np.ndarray:
        return -_excess(np.hypot(a - b, 2 * np.sqrt(mu)), a + b, 4 * (mu - a * b))

    def partials(self, a: np.ndarray, b: np.ndarray, mu: float) -> tuple[np.ndarray, np.ndarray]:
        root = np.hypot(a - b, 2 * np.sqrt(mu))
        return _excess(root, a - b, 4 * mu) / root, _excess(root, b - a, 4 * mu) / root


class FischerBurmeister:
    """ψ, which is Fischer's function at μ = 0."""

    distance = 2.0**0.5

    def value(self, a: np.ndarray, b: np.ndarray, mu: float) -> np.ndarray:
        return -_excess(np.sqrt(a * a + b * b + 2 * mu), a + b, 2 * (mu - a * b))

    def partials(self, a: np.ndarray, b: np.ndarray, mu: float) -> tuple[np.ndarray, np.ndarray]:
        root = np.sqrt(a * a + b * b + 2 * mu)
        return _excess(root, a, b * b + 2 * mu) / root, _excess(root, b, a * a + 2 * mu) / root


SMOOTHINGS: dict[str, Smoothing] = {"phi": ChenHarkerKanzow(), "psi": FischerBurmeister()}
