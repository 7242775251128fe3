"""What a link costs each class of vehicles, given the flows of all classes.

Class k feels the load z_k = sum_j weights[k, j] * v_j, takes the time

    time_factor[k] * free_flow_time * (1 + b * (z_k / capacity) ** power),

and pays a fixed amount for the toll and the distance. Arrays have a row for each class.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core.errors import InputError
from ._network import Network


@dataclass(frozen=True)
class Costs:
    """``base + growth * (load / capacity) ** power``, for each class and link."""

    base: np.ndarray
    growth: np.ndarray
    capacity: np.ndarray
    power: np.ndarray

    def at(self, load: np.ndarray) -> np.ndarray:
        return self.base + self.delay(load)

    def delay(self, load: np.ndarray) -> np.ndarray:
        return self.growth * (np.maximum(load, 0) / self.capacity) ** self.power

    def slope(self, load: np.ndarray) -> np.ndarray:
        """The derivative. An empty link counts as barely used, or a power below 1 would make it infinite."""
        load = np.maximum(load, 1e-9 * self.capacity)
        return self.power * self.delay(load) / load

    def average(self, load: np.ndarray) -> np.ndarray:
        """The mean cost as the load rises from 0, which times the flow is Beckmann's objective."""
        return self.base + self.delay(load) / (self.power + 1)

    def scaled(self, factors: np.ndarray) -> Costs:
        return replace(self, base=self.base * factors[:, None], growth=self.growth * factors[:, None])

    def marginal(self) -> Costs:
        """What one more vehicle costs all of them together: the derivative of load * cost."""
        return replace(self, growth=self.growth * (self.power + 1))


def total(flows: np.ndarray, costs: np.ndarray) -> float:
    """The sum of the products, in which a closed link counts as 0."""
    used = flows > 0
    return float(np.sum(flows[used] * costs[used]))


def travel_times(network: Network, time_factor: np.ndarray) -> Costs:
    growth = np.where(network.b > 0, network.free_flow_time, 0) * network.b
    base, growth = (np.outer(time_factor, values) for values in (network.free_flow_time, growth))
    return Costs(base, growth, network.capacity, network.power)


def with_charges(
    times: Costs, network: Network, toll_factor: np.ndarray, distance_factor: np.ndarray
) -> Costs:
    base = times.base + np.outer(toll_factor, network.toll) + np.outer(distance_factor, network.length)
    for vehicles, link in np.argwhere(base < 0)[:1]:
        raise InputError(
            f"{network.path}: with its toll of {network.toll[link]:g}, {network.name(link)} costs "
            f"{base[vehicles, link]:g} when empty, and a cost cannot be negative"
        )
    return replace(times, base=base)
