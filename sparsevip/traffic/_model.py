"""A traffic model: the files and the choices about vehicles and costs, checked once."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from .._core.errors import InputError
from .._core.mpi import together
from ._costs import Costs, travel_times, with_charges
from ._network import Network, read_network
from ._trips import Trips, read_trips

File = str | os.PathLike


@dataclass(frozen=True)
class Model:
    """Vehicles choose by ``costs``: the ``private`` ones, or for the system optimum the marginal ones."""

    network: Network
    trips: Trips
    classes: tuple[str, ...]
    weights: np.ndarray
    time_factor: np.ndarray
    times: Costs
    private: Costs
    system: bool

    @property
    def costs(self) -> Costs:
        return self.private.marginal() if self.system else self.private

    @property
    def alike(self) -> bool:
        """Whether all classes take the same time, which depends only on the number of vehicles."""
        return bool(np.ptp(self.weights) == 0 and np.ptp(self.time_factor) == 0)

    @property
    def symmetric(self) -> bool:
        """Whether all classes feel the same load. The Jacobian is then symmetric, with rows scaled."""
        return bool((self.weights == self.weights[0]).all())


def read_model(
    network_file: File,
    trips_files: File | Sequence[File] | Mapping[str, File],
    comm: MPI.Intracomm,
    objective: str,
    weights: Any,
    **factors: Any,
) -> Model:
    """``factors`` are ``time``, ``toll`` and ``distance``; the last two may be None."""
    if objective not in ("user", "system"):
        raise InputError(f"the objective must be 'user' or 'system', not {objective!r}")
    files = _name_classes(trips_files)
    weights = _weights(weights, len(files))
    given = {kind: _factors(kind, value, len(files)) for kind, value in factors.items() if value is not None}
    with together(comm):
        network = read_network(Path(network_file))
    trips = read_trips(list(files.values()), network, comm)

    time = given.get("time", np.ones(len(files)))
    toll = given.get("toll", _stated(trips.toll_factors, network.toll_factor))
    distance = given.get("distance", _stated(trips.distance_factors, network.distance_factor))
    times = travel_times(network, time)
    private = with_charges(times, network, toll, distance)
    model = Model(network, trips, tuple(files), weights, time, times, private, objective == "system")
    if model.system and not model.alike:
        raise InputError(
            "the system optimum needs classes with equal weights and time factors: "
            "otherwise the total cost is not convex, and its least value cannot be certified"
        )
    return model


def _name_classes(files: File | Sequence[File] | Mapping[str, File]) -> dict[str, Path]:
    if isinstance(files, Mapping):
        named = {str(name): Path(file) for name, file in files.items()}
    else:
        paths = [Path(files)] if isinstance(files, str | os.PathLike) else list(map(Path, files))
        named = {path.stem: path for path in paths}
        if len(named) < len(paths):
            named = {str(number): path for number, path in enumerate(paths, 1)}
    if not named:
        raise InputError("no trips file is given")
    return named


def _stated(by_class: list[float | None], for_all: float | None) -> np.ndarray:
    return np.array([(for_all or 0.0) if factor is None else factor for factor in by_class])


def _numbers(value: Any, what: str) -> np.ndarray:
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, in rows of equal length, not {value!r}") from None
    if not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise InputError(f"{what} must be finite and at least 0, not {value!r}")
    return numbers


def _factors(kind: str, value: Any, classes: int) -> np.ndarray:
    factors = _numbers(value, f"{kind} factors")
    if factors.shape not in ((), (1,), (classes,)):
        raise InputError(f"give one {kind} factor, or one for each trips file ({classes}), not {value!r}")
    if kind == "time" and not factors.all():
        raise InputError(f"time factors must be positive, not {value!r}")
    return factors * np.ones(classes)


def _weights(value: Any, classes: int) -> np.ndarray:
    weights = np.ones(classes) if value is None else np.atleast_1d(_numbers(value, "weights"))
    if weights.shape not in ((classes,), (1, classes), (classes, classes)):
        raise InputError(
            f"give a weight for each trips file ({classes}), or such a row for each, not {value!r}"
        )
    weights = weights * np.ones((classes, classes))
    if not weights.diagonal().all():
        raise InputError(f"each class needs a positive weight in its own load, and has none in {value!r}")
    return weights
