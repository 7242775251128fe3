"""The units in which the solver weighs variables and rows against each other."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Scale(NamedTuple):
    """Variable i is typically ``unit[i]``, and its row of G and its multipliers ``energy / unit[i]``."""

    unit: np.ndarray
    energy: float

    @property
    def row_unit(self) -> np.ndarray:
        return self.energy / self.unit

    @property
    def stiffness(self) -> np.ndarray:
        """The diagonal that is the identity in scaled terms."""
        return self.energy / self.unit**2
