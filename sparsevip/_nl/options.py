"""AMPL's ``name=value`` options, from the command line and from ``sparsevip_options``."""

from __future__ import annotations

import math
import re
import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from .._core.errors import InputError

VARIABLE = "sparsevip_options"
DESCRIPTIONS = {
    "tol": "largest relative error accepted (default 1e-8)",
    "atol": "largest absolute natural residual accepted (default 1e-6; inf for no limit)",
    "max_iterations": "most Newton steps (default 200)",
    "time_limit": "most seconds for the solve",
    "method": "auto (default) or paper",
    "linear_solver": "auto (default), multifrontal, dense, multigrid or pivoted",
    "outlev": "1 prints the iterations, 0 does not (default 0 with -AMPL, and 1 without)",
    "wantsol": "without -AMPL, the sum of 1 to write STUB.sol, 2 to print the variables, 4 the duals",
}
# So that a model written for PATH needs no other change.
SYNONYMS = {"convergence_tolerance": "atol", "major_iteration_limit": "max_iterations", "output": "outlev"}
_PETSC_NAME = re.compile(r"-|(ksp|pc|sub|mg|mat|vec|snes|log|options|fieldsplit|vip)_")
_NEXT_OPTION = re.compile(r"-[a-zA-Z]|\w+=")
_ANSWERS = {"yes": "1", "no": "0"}


@dataclass
class Options:
    """``settings`` are keywords for ``solve``, and ``petsc`` is a list of PETSc's arguments."""

    settings: dict[str, Any] = field(default_factory=dict)
    petsc: list[str] = field(default_factory=list)
    outlev: int | None = None
    wantsol: int = 0


def read_options(environment: str, words: list[str]) -> Options:
    """The command line's ``words`` override the text of the environment variable."""
    try:
        earlier = shlex.split(environment)
    except ValueError as error:
        raise InputError(f"{VARIABLE}: {str(error).lower()}") from None
    options = Options()
    for given, value in [*_assignments(earlier), *_assignments(words)]:
        name = SYNONYMS.get(given.lower(), given.lower())
        if _PETSC_NAME.match(given):
            options.petsc += ["-" + given.lstrip("-"), *([value] if value else [])]
        elif name not in DESCRIPTIONS:
            near = "".join(f"; did you mean {m}?" for m in get_close_matches(name, DESCRIPTIONS, 1))
            raise InputError(f"there is no option {given!r}{near}\nSee `sparsevip -=`.")
        elif not value:
            raise InputError(f"the option {given} needs a value, as in {given}=VALUE")
        elif name in ("outlev", "wantsol"):
            level = _number(given, _ANSWERS.get(value.lower(), value), "a whole number", float.is_integer)
            setattr(options, name, int(level))
        elif name == "atol":
            options.settings[name] = _number(given, value, "a positive number", lambda number: number > 0)
        else:
            options.settings[name] = value  # the solver checks it
    return options


def _assignments(words: list[str]) -> Iterator[tuple[str, str]]:
    """AMPL allows ``name=value``, ``name = value`` and ``name value``."""
    rest = words[::-1]
    while rest:
        name, equals, value = rest.pop().partition("=")
        if not equals and rest and rest[-1].startswith("="):
            value = rest.pop()[1:]
        if not value and rest and not _NEXT_OPTION.match(rest[-1]):
            value = rest.pop()
        yield name, value


def _number(name: str, text: str, expected: str, fits: Callable[[float], bool]) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not (number >= 0 and fits(number)):
        raise InputError(f"{name} must be {expected}, not {text!r}")
    return number
