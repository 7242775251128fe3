"""Values by market on the rank that owns it, and by slot: its own markets and then its ghosts."""

from __future__ import annotations

import numpy as np

from ..._core.halo import Halo
from .placement import Placement


class Markets:
    """All methods are collective."""

    def __init__(self, placement: Placement) -> None:
        self.owned = placement.layout.owned
        self.slots = self.owned + len(placement.ghosts)
        self._halo = Halo(placement.comm, self.owned, placement.ghosts)

    def by_slot(self, values: np.ndarray) -> np.ndarray:
        extended = np.empty(self.slots)
        extended[: self.owned] = values
        self._halo.fetch(extended[: self.owned], extended[self.owned :])
        return extended

    def folded(self, by_slot: np.ndarray) -> np.ndarray:
        """Add all ranks' values for each market on its owner, in place."""
        self._halo.add(by_slot[self.owned :], by_slot[: self.owned])
        return by_slot[: self.owned]

    def destroy(self) -> None:
        self._halo.destroy()
