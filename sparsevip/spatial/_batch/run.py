"""From a model and a plan to a batch.

Each group of ranks reads the model and solves its base. Every run starts from that solution, never from
another run's, so its answer does not depend on which group gets it.
"""

from __future__ import annotations

import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..._core.errors import InputError
from ..._core.mpi import PATIENCE, as_mpi, together
from ..._tables import ResultFolder, did_you_mean
from .._origin import origin
from .._report import Report, options_of
from .._result_tables import KEYS
from .._solve import Source, solve_model
from .dealing import Progress, deal, group_of, in_order
from .hashing import fingerprint
from .journal import Journal
from .parameters import read_parameters, varied
from .plans import Draws, Each, Plan, Reading, Sweep, name_scenarios
from .result import FORMAT, Batch
from .runner import Runner
from .stacks import Stacks

_STACKABLE = [name for name in KEYS if name not in ("convergence", "influence")]


def batch(
    model: Source,
    out: str | os.PathLike | None = None,
    *,
    each: Sequence[Any] | Mapping[str, Any] | None = None,
    vary: Any = None,
    where: Mapping[str, Any] | None = None,
    values: Sequence[float] | None = None,
    factors: Sequence[float] | None = None,
    draws: int | None = None,
    spread: float | None = None,
    by: str | Sequence[str] | None = None,
    seed: int = 0,
    scenario: Any = None,
    tables: Sequence[str] | None = None,
    workbook: bool = False,
    report: Report = False,
    parquet: bool = False,
    ranks_per_run: int = 1,
    progress: Progress | None = None,
    comm: Any = None,
    **settings: Any,
) -> Batch:
    """Solve a model many times, from one reading of it and from the solution of its base. Collective.

    The runs are ``each`` of some scenarios; or ``vary``, a column such as ``"supply.quantity"``, in the rows
    that ``where`` chooses, is set to ``values``, multiplied by ``factors``, or multiplied by random factors
    in ``draws`` runs. Those have mean 1 and standard deviation ``spread``, and rows that agree in the names
    ``by`` share one. ``vary`` may also be a table of several such columns, or its file.

    Changes are measured from the base. With ``scenario``, each run is solved without and with it, and its
    changes are the scenario's effect in that run. With ``out``, runs are kept there as they end, so that
    the same call resumes a batch that was stopped, and the results are written there. A run that fails
    raises nothing. ``settings`` go to :class:`sparsevip.Solver`.
    """
    comm, begun = as_mpi(comm), time.perf_counter()
    kinds = {"each": each, "values": values, "factors": factors, "draws": draws}
    _check_arguments(kinds, {"vary": vary, "where": where or None, "spread": spread, "by": by}, settings)
    if out is None and (workbook or parquet or report or isinstance(report, Mapping)):
        raise InputError("a workbook, a report or Parquet needs a folder to write to: give out")
    stacked, journal = _tables(tables), Journal(None if out is None else Path(out))
    with group_of(comm, ranks_per_run) as group:
        plan: Plan
        with together(comm, PATIENCE):
            reading = Reading(model, scenario, group, each is not None)
            if each is not None:
                plan = Each(reading, name_scenarios(each))
            else:
                parameters, files = read_parameters(vary, where or {}, spread, by)
                reading.inputs += files
                if draws is not None:
                    plan = Draws(reading, parameters, draws, seed)
                else:
                    plan = Sweep(reading, parameters, values if factors is None else factors, values is None)
            source = origin(model, reading.scenarios, reading.base, reading.changed)
        if isinstance(report, Mapping):
            options_of(report, {}, comm)  # a fault should show before the work
        if out is not None:
            ResultFolder(out, comm, reading.inputs, workbook, parquet=parquet).probe()
        with together(comm, PATIENCE):
            base = solve_model(varied(reading.base, [], False), None, settings)
        runner = Runner(plan, base, fingerprint(reading.base), stacked, journal, settings)
        records = deal(comm, group, len(plan.names), runner, progress)
    stacks = Stacks(comm, records, plan.values, in_order(comm, ranks_per_run, len(records), runner.held))
    about: dict[str, Any] = {
        "batch": {"format": FORMAT, **plan.described},
        **source,
        "base": {title: base.summary[title] for title in ("status", "message", "iterations", "error")},
        **{title: base.summary[title] for title in ("tolerance", "size", "fit") if title in base.summary},
        "warnings": list(
            dict.fromkeys([*base.summary["warnings"], *(reading.changed or reading.base).warnings])
        ),
        "ranks": comm.size,
        "seconds": time.perf_counter() - begun,
    }
    found = Batch(comm, comm.bcast(about), records, stacks, reading.inputs)
    if out is not None:
        found.write(out, workbook, report, parquet)
        if found.success and comm.rank == 0:  # or the next attempt needs them
            journal.forget({record["key"] for record in records})
    return found


def _check_arguments(kinds: dict[str, Any], details: dict[str, Any], settings: dict[str, Any]) -> None:
    given = [name for name, value in kinds.items() if value is not None]
    if len(given) != 1:
        both = f", not {' and '.join(given)}" if given else ""
        raise InputError(f"a batch needs one of each, values, factors and draws{both}")
    if given == ["each"]:
        for name in (name for name, value in details.items() if value is not None):
            raise InputError(f"{name} is for a sweep or for draws, not for a list of scenarios")
    elif details["vary"] is None:
        raise InputError(f"with {given[0]}, say what to vary, such as supply.quantity")
    for name in {"checkpoint", "resume"} & set(settings):
        raise InputError(f"a batch takes no {name}: with out, it keeps each run and resumes by itself")


def _tables(names: Sequence[str] | None) -> list[str]:
    chosen = _STACKABLE if names is None else [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if name not in _STACKABLE:
            advice = did_you_mean(name, _STACKABLE) or f"; there are {', '.join(_STACKABLE)}"
            raise InputError(f"there is no table {name!r} to stack{advice}")
    return chosen
