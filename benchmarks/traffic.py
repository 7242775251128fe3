"""Traffic assignment beside AequilibraE's bi-conjugate Frank-Wolfe.

    python3 -m venv peer && peer/bin/pip install aequilibrae
    python benchmarks/traffic.py TNTP_FOLDER --peer peer/bin/python

AequilibraE needs a newer NumPy than Debian's PETSc allows, hence its own environment. Both times leave
out start-up and files; ours includes all set-up, and the peer's is only its iterations. Both gaps are
measured here again, from the flows. city:NODES:ZONES in place of a network's name makes one up.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import harness
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra


def read(net: Path, trips: Path) -> dict[str, np.ndarray]:
    """Tidy TNTP files, with nodes from 1, as arrays for the peer and the check."""
    tags, _, body = net.read_text().partition("<END OF METADATA>")
    rows = [line.replace(";", " ").split()[:7] for line in body.splitlines()]
    links = np.array([row for row in rows if row and row[0].isdigit()], float)
    zones, first_through = (int(tags.split(tag)[1].split()[0]) for tag in ("OF ZONES>", "THRU NODE>"))
    demand = np.zeros((zones, zones))
    for block in trips.read_text().split("Origin")[1:]:
        numbers = np.array(block.replace(":", " ").replace(";", " ").split(), float)
        demand[int(numbers[0]) - 1, numbers[1::2].astype(int) - 1] = numbers[2::2]
    np.fill_diagonal(demand, 0)
    return {"links": links, "demand": demand, "first_through": np.array(first_through)}


def relative_gap(model: dict[str, np.ndarray], flow: np.ndarray) -> float:
    tail, head, capacity, _, free_time, b, power = model["links"].T
    cost = free_time * (1 + b * (flow / capacity) ** power)
    size, zones = int(max(tail.max(), head.max())) + 1, np.arange(1, len(model["demand"]) + 1)
    arrival = np.arange(size) + size * (np.arange(size) < model["first_through"])  # no link leaves a copy
    order = np.argsort(tail)
    starts = np.searchsorted(tail[order], np.arange(2 * size + 1))
    graph = sp.csr_matrix((cost[order], arrival[head[order].astype(int)], starts), (2 * size,) * 2)
    least, used = dijkstra(graph, indices=zones)[:, arrival[zones]], model["demand"] > 0
    return flow @ cost / (least[used] @ model["demand"][used]) - 1


def city(folder: Path, nodes: int, zones: int) -> tuple[Path, Path]:
    """A crooked grid with an artery every fifth street, and trips by a gravity model."""
    rng, side = np.random.default_rng(0), round(nodes**0.5)
    node = np.arange(side * side).reshape(side, side)
    place = np.column_stack(np.divmod(node.ravel(), side)) + rng.uniform(-0.35, 0.35, (node.size, 2))
    a, b = (np.append(node[:, part], node.T[:, part]) for part in (slice(-1), slice(1, None)))
    artery = np.tile(np.repeat(np.arange(side) % 5 == 2, side - 1), 2)
    built = artery | (np.arange(len(a)) < len(a) // 2) | (rng.random(len(a)) < 0.65)
    a, b, artery = a[built], b[built], artery[built]
    length = np.linalg.norm(place[a] - place[b], axis=1)
    free_time = length * np.where(artery, 1, 1.7) * rng.uniform(0.85, 1.15, len(a))
    capacity = np.where(artery, 4000, 1200) * rng.uniform(0.7, 1.3, len(a))
    centre = rng.choice(node.size, zones, replace=False)
    streets = np.column_stack([a + zones + 1, b + zones + 1, capacity, length, free_time])
    entries = np.column_stack([np.arange(zones) + 1, centre + zones + 1, np.tile([5e4, 0, 0.01], (zones, 1))])
    links = np.vstack([entries, streets])
    links = np.vstack([links, links[:, [1, 0, 2, 3, 4]]])

    distance, size = np.abs(place[centre, None] - place[centre]).sum(axis=2), rng.lognormal(0, 0.8, zones)
    demand = np.outer(size, size) * np.exp(-6 * distance / side) * rng.lognormal(0, 0.5, distance.shape)
    demand *= capacity @ length / (demand * distance).sum()  # half of what the streets can carry
    net, trips = folder / "city_net.tntp", folder / "city_trips.tntp"
    tags = f"<NUMBER OF ZONES> {zones}\n<FIRST THRU NODE> {zones + 1}\n<END OF METADATA>"
    np.savetxt(net, links, "%d %d %.0f %.3f %.2f 0.15 4 0 0 1 ;", header=tags, comments="")
    with trips.open("w") as file:
        for origin, row in enumerate(demand, 1):
            file.write(f"Origin {origin}\n{''.join(f'{k} : {d:.2f}; ' for k, d in enumerate(row, 1))}\n")
    return net, trips


def frank_wolfe(model_file: str, gap: str, cores: str) -> None:
    """Runs in the peer's environment."""
    import pandas as pd
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    model = np.load(model_file)
    links = pd.DataFrame(
        model["links"], columns=["a_node", "b_node", "capacity", "length", "time", "b", "power"]
    )
    links = links.assign(link_id=links.index + 1, direction=1, power=links.power.where(links.b > 0, 1))
    zones = np.arange(1, len(model["demand"]) + 1)
    graph = Graph()
    graph.network = links
    graph.prepare_graph(zones)
    graph.set_graph("time")
    graph.set_skimming([])
    graph.set_blocked_centroid_flows(bool(model["first_through"] > 1))
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:], matrix.matrices[:, :, 0] = zones, model["demand"]
    matrix.computational_view(["trips"])

    assignment = TrafficAssignment()
    assignment.set_classes([TrafficClass("cars", graph, matrix)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("time")
    assignment.set_algorithm("bfw")
    assignment.set_cores(int(cores))
    assignment.max_iter, assignment.rgap_target = 100_000, float(gap)
    begun = time.perf_counter()
    assignment.execute()
    seconds = time.perf_counter() - begun
    flow = assignment.results()["PCE_tot"].reindex(links.link_id).fillna(0)
    print("\n" + json.dumps({"seconds": seconds, "steps": assignment.assignment.iter, "flow": flow.tolist()}))


def run_peer(python: str, model_file: Path, gap: float, cores: int, limit: float) -> dict | None:
    """None if it met the time limit."""
    command = [python, __file__, "--as-peer", str(model_file), str(gap), str(cores)]
    # Some of its loops ignore set_cores, and their threads then wait for each other on a busy machine.
    threads = harness.ONE_THREAD | {"OMP_THREAD_LIMIT": str(cores), "OMP_NUM_THREADS": str(cores)}
    environment = {"AEQ_SHOW_PROGRESS": "FALSE", **threads, **os.environ}
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=limit, env=environment)
    except subprocess.TimeoutExpired:
        return None
    return harness.Process(done.returncode, done.stdout, done.stderr, 0).checked().figures


def run_ours(net: Path, trips: Path, out: Path, gap: float, ranks: int) -> dict:
    arguments = "traffic", net, trips, "-o", out, "--gap", gap
    process = harness.python("-m", "sparsevip", *arguments, ranks=ranks).checked()
    summary, flow = harness.summary(out), np.loadtxt(out / "flows.csv", delimiter=",", skiprows=1)[:, 2]
    steps, seconds = summary["iterations"], summary["seconds"]["solve"]
    return {"seconds": seconds, "steps": steps, "flow": flow, "megabytes": sum(process.peaks)}


def compare(name: str, args, scratch: Path) -> list[list[object]]:
    if name.startswith("city:"):
        net, trips = city(scratch, *map(int, name.split(":")[1:]))
    else:
        net, trips = (args.folder / f"{name}_{kind}.tntp" for kind in ("net", "trips"))
    model, rows = read(net, trips), []
    np.savez(scratch / "model.npz", **model)

    def cells(run: dict) -> list[object]:
        return [f"{run['seconds']:.2f}", run["steps"], f"{relative_gap(model, np.array(run['flow'])):.0e}"]

    for cores in args.cores:
        ours = run_ours(net, trips, scratch / "out", args.gap, cores)
        row = [name, len(model["links"]), np.count_nonzero(model["demand"]), cores, *cells(ours)]
        row.append(f"{ours['megabytes']:.0f}")
        if args.peer:
            peer = run_peer(args.peer, scratch / "model.npz", args.peer_gap, cores, args.limit)
            row += (
                [*cells(peer), f"{peer['seconds'] / ours['seconds']:.1f}"]
                if peer
                else ["stopped", "", "", ""]
            )
        rows.append(row)
    return rows


def main() -> None:
    parser = harness.parser(__doc__)
    parser.add_argument("folder", type=Path, help="holds NAME_net.tntp and NAME_trips.tntp")
    parser.add_argument("names", nargs="*", default=["SiouxFalls", "Anaheim", "Winnipeg"])
    parser.add_argument("--peer", metavar="PYTHON", help="a Python that has aequilibrae")
    parser.add_argument("--gap", type=float, default=1e-10)
    parser.add_argument("--peer-gap", type=float, default=1e-6)
    parser.add_argument("--cores", type=int, nargs="+", default=[1, 2], help="our ranks, the peer's threads")
    parser.add_argument("--limit", type=float, default=600, help="seconds for a run of the peer")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        rows = [row for name in args.names for row in compare(name, args, Path(scratch))]
    header = ["network", "links", "pairs", "cores", "seconds", "steps", "gap", "MB"]
    header += ["peer seconds", "peer steps", "peer gap", "ratio"] if args.peer else []
    print(harness.table(header, rows))


if __name__ == "__main__":
    frank_wolfe(*sys.argv[2:]) if sys.argv[1:2] == ["--as-peer"] else main()
