"""A block's own share of F and of its Jacobian, on the rank that owns the variables."""

from __future__ import annotations

import numpy as np

from .._equations.formulation import is_exactly, pick, spread
from .._kernels import evaluate_arcs
from .._native import Values, as_array
from .matrix import Run
from .placement import Placed

_LARGEST = 1e120  # a power is cut off here, so that its square is still a number
_LEAST_BASE = 1e-30  # keeps the derivatives of roots and the values of negative powers finite


class Arcs:
    """Construction is collective."""

    def __init__(self, placed: Placed) -> None:
        self.placed = placed
        block = placed.block
        fields = block.cost, block.slope, block.tail_rate, block.head_rate, block.arrives
        cost, self._slope, self._tail_rate, self._head_rate, self._arrives = map(placed.scatter, fields)
        self.curved = np.empty(0, np.int32)
        if not is_exactly(block.power, 1):
            self._separate_powers(placed.scatter(block.power), placed.scatter(block.reference))
        self._linear = [*map(as_array, (cost, self._slope, self._tail_rate, self._head_rate, self._arrives))]
        self._slots = np.empty(len(self.curved), np.int32)

    def _separate_powers(self, power: Values, reference: Values) -> None:
        slope = np.array(spread(self._slope, self.placed.count))
        self.curved = np.flatnonzero((power != 1) & (slope != 0)).astype(np.int32)
        self._power, self._reference = pick(power, self.curved), pick(reference, self.curved)
        self._scale = slope[self.curved]
        slope[self.curved] = 0
        self._slope = slope if slope.any() else 0.0

    def evaluate(self, x: np.ndarray, f: np.ndarray, price: np.ndarray, balance: np.ndarray) -> None:
        """Set the block's rows of ``f``, and add to the balances; these and the prices go by slot."""
        placed = self.placed
        x, f = x[placed.span], f[placed.span]
        evaluate_arcs(x, f, price, balance, placed.tail, placed.head, *self._linear)
        if len(self.curved):
            floor = np.where(np.less(self._power, 0), _LEAST_BASE, 0.0)
            f[self.curved] += self._scale * self._raised(x, floor, self._power)

    def differentiate(self, x: np.ndarray, data: np.ndarray) -> None:
        """Update the Jacobian's values that vary."""
        if len(self.curved):
            slope = self._raised(x[self.placed.span], _LEAST_BASE, self._power - 1)
            data[self._slots] = slope * self._scale * self._power / self._reference

    def _raised(self, x: np.ndarray, floor: Values, power: Values) -> np.ndarray:
        with np.errstate(over="ignore", under="ignore"):
            return np.minimum(np.maximum(x[self.curved] / self._reference, floor) ** power, _LARGEST)

    def _ends(self) -> list[tuple[np.ndarray, float, Values, Values]]:
        """For each end: its slots, and the sign and size of its entries in the arc's row and column."""
        tail, head = self.placed.tail, self.placed.head
        ends = [(tail, 1.0, self._tail_rate, 1.0), (head, -1.0, self._head_rate, self._arrives)]
        return [(slots, sign, rate, share) for slots, sign, rate, share in ends if slots is not None]

    def runs(self, first_price: int) -> list[Run]:
        """The Jacobian's entries. Those in the balances of ghosts fall beyond the local rows."""
        count, first, curved = self.placed.count, self.placed.first, self.curved
        runs = [Run(len(curved), first, curved, first, curved, 1.0, slots=self._slots)]
        if not is_exactly(self._slope, 0):
            runs.append(Run(count, first, None, first, None, self._slope))
        for slots, sign, rate, share in self._ends():
            runs.append(Run(count, first, None, first_price, slots, rate, sign))
            runs.append(Run(count, first_price, slots, first, None, share, -sign))
        return runs

    def ghost_entries(self, owned: int) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The entries in other ranks' balances: the ghost, the local variable and the value."""
        entries = []
        for slots, sign, _, share in self._ends():
            cut = np.flatnonzero(slots >= owned)
            entries.append(
                (slots[cut] - owned, cut + self.placed.first, spread(-sign * pick(share, cut), len(cut)))
            )
        return entries
