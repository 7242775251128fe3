"""What the user says about a page: its title, the units and the outline of its maps."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..._core.errors import InputError
from ..._core.mpi import together
from ..._tables import did_you_mean
from .outline import Line, read_outline
from .units import Units

Report = bool | Mapping[str, Any]
"""Whether to write a page, or its options."""

_NAMES = ("title", "outline", "price_unit", "quantity_unit", "money_unit")
_OWN_OUTLINE = "outline.geojson"


@dataclass(frozen=True)
class Options:
    title: str
    units: Units
    outline: list[Line]
    """Only the first rank has it."""


def options_of(report: Report, summary: Mapping[str, Any], comm: MPI.Intracomm) -> Options | None:
    """None if no page is wanted. What ``report`` leaves open is taken from the model. Collective."""
    if not isinstance(report, Mapping) and not report:
        return None
    given = {name: value for name, value in report.items() if value} if isinstance(report, Mapping) else {}
    for name, value in given.items():
        if name not in _NAMES:
            advice = did_you_mean(str(name), _NAMES) or f"; there are {', '.join(_NAMES)}"
            raise InputError(f"a report has no option {name!r}{advice}")
        if not isinstance(value, str | os.PathLike if name == "outline" else str):
            raise InputError(
                f"a report's {name} is {'a path' if name == 'outline' else 'text'}, not {value!r}"
            )
    stated = {name.removesuffix("_unit"): value for name, value in given.items() if name.endswith("_unit")}
    outline: list[Line] = []
    with together(comm):
        if comm.rank == 0:
            outline = (
                read_outline(Path(given["outline"])) if "outline" in given else _own(summary.get("model"))
            )
    return Options(given.get("title", ""), Units.of(summary.get("units", {}) | stated), outline)


def _own(model: str | None) -> list[Line]:
    """A fault in a file that nobody named must not cost the results of a solve."""
    if not model:
        return []
    path = Path(model, _OWN_OUTLINE) if os.path.isdir(model) else Path(model).with_name(_OWN_OUTLINE)
    try:
        return read_outline(path) if os.path.exists(path) else []
    except InputError as error:
        warnings.warn(f"the maps have no outline: {error}", stacklevel=2)
        return []
