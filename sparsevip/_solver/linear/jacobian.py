"""The Jacobian of G, in the forms that the linear algebra may meet."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .entries import Entries


class Jacobian(NamedTuple):
    """With an ``operator`` for the true product, ``entries`` only precondition it, or are empty."""

    entries: Entries
    operator: Callable[..., np.ndarray] | None = None
    has_entries: bool = True

    def multiply(self, y: np.ndarray) -> np.ndarray:
        return self.entries.multiply(y) if self.operator is None else self.operator(y)
