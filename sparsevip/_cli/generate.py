"""``sparsevip generate``: write a random spatial model."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._core.errors import InputError
from ._flags import require_empty, whole_number
from ._terminal import say

if TYPE_CHECKING:
    from ..spatial._roads import Roads

_FAMILIES: tuple[str, ...] = (
    "grid",
    "grid-linear",
    "bilateral",
    "bilateral-linear",
    "road",
    "road-linear",
    "tariffs",
)
_FAMILIES += ("world", "borders", "hubs", "pipes", "seasons", "freight", "jam")
_DESCRIPTION = """Write a random model folder for `sparsevip solve`.

  grid       SIZE x SIZE markets, each with routes to its four neighbours
  bilateral  SIZE producers, each with a route to every one of SIZE consumers
  tariffs    the same, with isoelastic curves and ad valorem tariffs
  road       SIZE junctions, one in ten a market; or SIZE is a TNTP network file

The -linear forms have constant freight rates, which makes them harder.
So do the following, whose markets also differ widely in size, as real ones do.

  world      150 countries trade SIZE goods, with substitutes and ad valorem tariffs
  borders    SIZE x SIZE markets in 16 countries, with ad valorem tariffs between those
  hubs       SIZE markets with local roads, and long lanes between the large ones
  pipes      pipelines with capacities and losses; each field has SIZE steps of cost
  seasons    roads over SIZE periods, joined by storage
  freight    SIZE goods share the capacity of each road
  jam        SIZE goods congest each road

The last four lie on --roads, or else on 1,000 random junctions."""


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "generate",
        help="write a random spatial model of any size",
        description=_DESCRIPTION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("family", metavar="FAMILY", choices=_FAMILIES, help=", ".join(_FAMILIES))
    parser.add_argument("size", metavar="SIZE")
    parser.add_argument("-o", "--out", type=Path, required=True, help="a new or empty folder")
    parser.add_argument("--seed", type=whole_number, default=0, help="the same seed gives the same model")
    parser.add_argument("--roads", metavar="NET.tntp", type=Path, help="for pipes, seasons, freight and jam")
    parser.add_argument("--parquet", action="store_true", help="write the tables as Parquet files, not CSV")
    parser.add_argument("--shuffle", action="store_true", help="write the same rows in random order")


def run(args: argparse.Namespace) -> int:
    from mpi4py import MPI

    from .._core.mpi import together

    with together(MPI.COMM_WORLD):
        if MPI.COMM_WORLD.rank == 0:
            _write(args)
    return 0


def _write(args: argparse.Namespace) -> None:
    from mpi4py import MPI

    from .._tables import ResultFolder
    from ..spatial._generate import generate

    require_empty(args.out)
    roads = _roads(args.roads) if args.roads else None
    tables = generate(args.family, _size(args.family, args.size), args.seed, args.shuffle, roads)
    with ResultFolder(args.out, MPI.COMM_SELF, parquet=args.parquet) as folder:
        for name, columns in tables.items():
            folder.table(name, columns)
    (args.out / "summary.json").unlink()  # it would mark the tables as results, which a run may replace
    curves = len(tables["supply"]["node"]) + len(tables["demand"]["node"])
    say(f"Wrote {curves:,} curves and {len(tables['routes']['from']):,} routes to {args.out}.")


def _size(family: str, text: str) -> int | Roads:
    if text.isdecimal() and len(text) < 10:
        return int(text)
    if not family.startswith("road"):
        raise InputError(f"the size of a {family} model is a whole number below a billion, not {text!r}")
    return _roads(Path(text))


def _roads(path: Path) -> Roads:
    from ..spatial._roads import Roads
    from ..traffic._network import read_network

    network = read_network(path)
    tail, head, time = network.nodes[network.tail], network.nodes[network.head], network.free_flow_time
    usable = (time < math.inf) & (tail != head)
    if not usable.any():
        raise InputError(f"{path} has no open link between two nodes")
    return Roads(tail[usable], head[usable], time[usable], network.capacity[usable])
