"""The result of a traffic assignment, and its files."""

from __future__ import annotations

import os
import time
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from .._core.result import Status
from .._tables import ResultFolder, Text
from ._costs import total
from ._model import Model
from ._rounds import Outcome


class Assignment:
    """What :func:`assign` returns, the same on every rank. After a failure it holds the best flows met.

    ``status``, ``success``, ``message`` and ``nit`` are as in :class:`sparsevip.Result`.
    ``relative_gap`` comes from fresh shortest paths. ``objective`` is the function that the flows
    minimise, or None for classes that interact unequally.

    Arrays follow the network file's order. ``links`` has the two node numbers of each link, ``flow``
    its vehicles, ``time`` their mean travel time, and ``toll`` the charge, in units of time, that
    brings about the system optimum (0 for the user equilibrium). ``class_flow`` and ``class_time``
    have a row for each name in ``classes``.
    """

    def __init__(
        self, model: Model, outcome: Outcome, seconds: dict[str, float], comm: MPI.Intracomm
    ) -> None:
        self._model, self._outcome, self._seconds, self._comm = model, outcome, seconds, comm
        network, flows = model.network, outcome.best.flows
        load = model.weights @ flows
        self.status: Status = outcome.status
        self.success = outcome.status is Status.SOLVED
        self.message = outcome.message
        self.nit = outcome.iterations
        self.relative_gap = outcome.best.relative_gap
        self.objective = total(flows, model.costs.average(load)) if model.alike else None
        self.classes = model.classes
        self.links = network.nodes[np.column_stack([network.tail, network.head])]
        self.class_flow, self.class_time = flows, model.times.at(load)
        self.flow = flows.sum(axis=0)
        self.time = self._mean(self.class_time)
        self.toll = network.power * model.private.delay(load)[0] if model.system else np.zeros(len(self.flow))

    def __repr__(self) -> str:
        return f"<Assignment: {self.status}, {len(self.flow)} links, relative gap {self.relative_gap:.1e}>"

    def _mean(self, values: np.ndarray) -> np.ndarray:
        """Over a link's vehicles; the first class's value on an empty link."""
        mean, used = values[0].copy(), self.flow > 0
        mean[used] = (values[:, used] * (self.class_flow[:, used] / self.flow[used])).sum(axis=0)
        return mean

    def write(self, folder: str | os.PathLike) -> Path:
        """Write the results, whole or not at all. Collective.

        Returns ``folder``, or its subfolder if a failure would replace a solution there.
        """
        model, begun = self._model, time.perf_counter()
        own = slice(None if self._comm.rank == 0 else 0)
        inputs = [model.network.path, *model.trips.paths]
        with ResultFolder(folder, self._comm, inputs, solved=self.success) as results:
            results.table("flows", {name: column[own] for name, column in self._flows().items()})
            if len(self.classes) > 1:
                columns = {name: column[own] for name, column in self._class_flows().items()}
                results.table("class_flows", {**columns, "class": self._names(columns["class"])})
            results.table("pairs", self._pairs())
            summary = self._summary()
            results.summary({**summary, "seconds": {**self._seconds, "write": time.perf_counter() - begun}})
        return results.path

    def _names(self, vehicle_class: np.ndarray) -> Text:
        return Text.of(self.classes).take(vehicle_class)

    def _flows(self) -> dict[str, np.ndarray]:
        columns = {"from": self.links[:, 0], "to": self.links[:, 1], "flow": self.flow, "time": self.time}
        columns["cost"] = self._mean(self._outcome.best.costs)
        return {**columns, "toll": self.toll} if self._model.system else columns

    def _class_flows(self) -> dict[str, np.ndarray]:
        vehicle_class, link = np.indices(self.class_flow.shape).reshape(2, -1)
        return {
            "class": vehicle_class,
            "from": self.links[link, 0],
            "to": self.links[link, 1],
            "flow": self.class_flow.ravel(),
            "time": self.class_time.ravel(),
            "cost": self._outcome.best.costs.ravel(),
        }

    def _pairs(self) -> dict[str, np.ndarray | Text]:
        trips, nodes = self._model.trips, self._model.network.nodes
        return {
            **({"class": self._names(trips.vehicle_class)} if len(self.classes) > 1 else {}),
            "origin": nodes[trips.origin],
            "destination": nodes[trips.destination],
            "demand": trips.demand,
            "cost": self._outcome.best.least,
        }

    def _summary(self) -> dict[str, Any]:
        trips = self._model.trips
        return {
            "status": str(self.status),
            "message": self.message,
            "equilibrium": "system" if self._model.system else "user",
            "relative_gap": self.relative_gap,
            "error": self.relative_gap,
            "average_excess_cost": self._outcome.best.average_excess,
            "objective": self.objective,
            "total_time": total(self.class_flow, self.class_time),
            "iterations": self.nit,
            "rounds": self._outcome.rounds,
            "classes": self.classes,
            "links": len(self.flow),
            "pairs": self._comm.allreduce(len(trips.demand)),
            "demand": self._comm.allreduce(trips.demand.sum()),
            "intrazonal_demand": trips.intrazonal.sum(),
        }
