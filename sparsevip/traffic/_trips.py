"""Read TNTP trips files, each rank a part, and divide their origins among the ranks."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from mpi4py import MPI

from .._core.errors import InputError
from .._core.mpi import Exchange, together
from ._network import Network
from ._tntp import TntpFile, not_a_number, quote, to_number

_ORIGIN = re.compile(rb"[Oo](?i:rigin)")
_BEFORE_ORIGIN = re.compile(rb'(?:\A|[\r\n]|\A\xef\xbb\xbf)(?:[ \t";]|\xc2?\xa0)*\Z')
_HEADING = re.compile(r"\s*origin[\s:#;]*([^\s:;]*)[\s:;]*", re.IGNORECASE)
_TOTAL_TOLERANCE = 1e-3  # published totals are rounded


@dataclass(frozen=True)
class Trips:
    """This rank's pairs, by origin, then class, then destination. Nodes index ``Network.nodes``.

    The other fields have an item for each class. Trips within a zone use no link, and are only counted.
    """

    origin: np.ndarray
    vehicle_class: np.ndarray
    destination: np.ndarray
    demand: np.ndarray
    paths: list[Path]
    intrazonal: np.ndarray
    toll_factors: list[float | None]
    distance_factors: list[float | None]


def read_trips(paths: Sequence[Path], network: Network, comm: MPI.Intracomm) -> Trips:
    """Collective. Each file holds a class of vehicles."""
    nodes, classes = len(network.nodes), len(paths)
    keys, demands, sums = [np.empty(0, np.int64)], [np.empty(0)], np.zeros((2, classes))
    with together(comm):
        files = [TntpFile(path) for path in paths]
        for vehicles, file in enumerate(files):
            for start, stop in _blocks(file, comm):
                source, targets, demand, within = _Block(file, start, stop).pairs(network)
                keys.append((source * classes + vehicles) * nodes + targets)
                demands.append(demand)
                sums[:, vehicles] += demand.sum() + within, within
        stated, tolls, distances = (
            [file.number(tag) for file in files]
            for tag in ("TOTAL OD FLOW", "TOLL FACTOR", "DISTANCE FACTOR")
        )
    totals, intrazonal = comm.allreduce(sums)
    for path, said, found in zip(paths, stated, totals, strict=True):
        if said is not None and abs(said - found) > _TOTAL_TOLERANCE * said:
            text = f"{path}: <TOTAL OD FLOW> is {said:.10g}, but the trips add up to {found:.10g}"
            warnings.warn(text, stacklevel=2)

    key, demand = _divide(np.concatenate(keys), np.concatenate(demands), nodes, comm)
    origin, vehicle_class, destination = (
        i.astype(np.int32) for i in np.unravel_index(key, (nodes, classes, nodes))
    )
    repeated = comm.allreduce(sum(map(len, keys)) - len(key))
    if repeated:
        names = ", ".join(map(str, paths))
        warnings.warn(f"{names}: {repeated} of the entries repeat a pair, and are added to it", stacklevel=2)
    return Trips(origin, vehicle_class, destination, demand, list(paths), intrazonal, tolls, distances)


def _divide(
    key: np.ndarray, demand: np.ndarray, nodes: int, comm: MPI.Intracomm
) -> tuple[np.ndarray, np.ndarray]:
    """Give each rank an equal run of the origins, since each costs one tree of shortest paths."""
    if comm.size > 1:
        origins = np.unique(np.concatenate(comm.allgather(np.unique(key // nodes))))
        exchange = Exchange(comm, np.searchsorted(origins, key // nodes) * comm.size // max(len(origins), 1))
        key, demand = exchange.send(key), exchange.send(demand)
    key, pair = np.unique(key, return_inverse=True)
    return key, np.bincount(pair, demand, len(key)).astype(float)


def _blocks(file: TntpFile, comm: MPI.Intracomm) -> Iterator[tuple[int, int]]:
    """Where the origins that start in this rank's part of the file start and stop."""
    size = len(file.data)
    if file.body == size:
        raise InputError(f"{file.path} has no trips: no line starts with 'Origin'")
    if "".join(file.lines(file.body, next(_headings(file, file.body)))).strip("; \t"):
        what = "this is a network file; the trips come second" if "NUMBER OF LINKS" in file.tags else ""
        raise file.fault(file.body, 0, what or "trips start with a line such as 'Origin 1'")
    first, last = (file.body + (size - file.body) * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    for start, stop in pairwise(_headings(file, first)):
        if start >= last:
            return
        yield start, stop


def _headings(file: TntpFile, start: int) -> Iterator[int]:
    """The positions of the word 'Origin' at the start of a line, then the file's end."""
    for word in _ORIGIN.finditer(file.data, start):
        if _BEFORE_ORIGIN.search(file.data[max(word.start() - 200, 0) : word.start()]):
            yield word.start()
    yield len(file.data)


class _Block:
    """One origin's lines."""

    def __init__(self, file: TntpFile, start: int, stop: int) -> None:
        self._file, self._start = file, start
        self._lines = file.lines(start, stop)
        heading = _HEADING.match(self._lines[0])
        assert heading
        self._origin = to_number(heading[1])
        if not self._origin.is_integer():
            raise file.fault(start, 0, f"'Origin' needs a node's number, not {quote(heading[1])}")
        self._lines[0] = self._lines[0][heading.end() :]
        self._mark = ":" if any(":" in line for line in self._lines) else ","

    def pairs(self, network: Network) -> tuple[int, np.ndarray, np.ndarray, float]:
        """The origin, the destinations with their trips, and the trips within the zone."""
        zone, trips = self._entries()
        for entry in np.flatnonzero(~((trips >= 0) & np.isfinite(trips)))[:1]:
            pair = f"from {self._origin:.0f} to {zone[entry]:.16g}"
            raise self._fault(entry, f"the trips {pair} must be finite and at least 0, not {trips[entry]:g}")
        leaving = np.flatnonzero((trips > 0) & (zone != self._origin))
        wanted = np.append(zone[leaving], self._origin)
        node = np.searchsorted(network.nodes[:-1], wanted)
        if len(leaving):
            for missing in np.flatnonzero(network.nodes[node] != wanted)[:1]:
                entry = leaving[missing % len(leaving)]
                raise self._fault(
                    entry,
                    f"no path leads from {self._origin:.0f} to {zone[entry]:.16g}: "
                    f"{network.path} has no link at node {wanted[missing]:.16g}",
                )
        return int(node[-1]), node[:-1], trips[leaving], float(trips[zone == self._origin].sum())

    def _words(self, text: str) -> list[str]:
        return text.replace(";", " ").replace(self._mark, " : ").split()

    def _entries(self) -> np.ndarray:
        words = self._words(" ".join(self._lines))
        if len(words) == 3 * words[1::3].count(":"):
            del words[1::3]
            with suppress(ValueError):
                return np.array(list(map(float, words))).reshape(-1, 2).T
        raise self._find_fault()

    def _find_fault(self) -> InputError:
        for number, line in enumerate(self._lines):
            words = self._words(line)
            for at in range(0, len(words), 3):
                entry = words[at : at + 3]
                if len(entry) < 3 or entry[1] != ":":
                    text = f"expected 'destination : trips;' at {quote(' '.join(entry))}"
                    return self._file.fault(self._start, number, text)
                for word in entry[::2]:
                    if np.isnan(to_number(word)):
                        return self._file.fault(self._start, number, not_a_number(word))
        raise AssertionError("a block that does not parse has a line that does not")

    def _fault(self, entry: int, text: str) -> InputError:
        entries = np.cumsum([line.count(self._mark) for line in self._lines])
        return self._file.fault(self._start, int(np.searchsorted(entries, entry, "right")), text)
