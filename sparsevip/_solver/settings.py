"""The solver's settings. Each is a keyword of ``Solver`` and ``solve``, and a PETSc option ``-vip_NAME``."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from typing import Any

from petsc4py import PETSc

from .._core.errors import InputError
from .steps.snes_options import WHOLE_SOLVES

_TRUTH = {"": True, "1": True, "true": True, "yes": True, "on": True}
_TRUTH |= {"0": False, "false": False, "no": False, "off": False}


def _number(low: float, high: float, description: str, closed: bool = False) -> Callable[[Any], float]:
    def parse(value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not (low < number < high or (closed and number == low)):
            raise ValueError(description)
        return number

    return parse


def _count(value: Any) -> int:
    number = _number(0, math.inf, "a whole number", closed=True)(value)
    if number != int(number):
        raise ValueError("a whole number")
    return int(number)


def _seconds(value: Any) -> float:
    return math.inf if str(value) == "inf" else _not_negative(value)


def _flag(value: Any) -> bool:
    if str(value).lower() not in _TRUTH:
        raise ValueError("true or false")
    return _TRUTH[str(value).lower()]


def _one_of(*choices: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise ValueError("one of " + ", ".join(choices))
        return str(value)

    return parse


def _schedule(value: Any) -> tuple[tuple[float, float], ...]:
    try:
        if isinstance(value, str):
            numbers = value.split(",")
            value = zip(numbers[::2], numbers[1::2], strict=True)
        pairs = tuple((_positive(mu), _not_negative(epsilon)) for mu, epsilon in value)
    except (TypeError, ValueError):
        pairs = ()
    if not pairs:
        raise ValueError("pairs of mu > 0 and epsilon >= 0")
    return pairs


def _function(value: Any) -> Any:
    if not callable(value):
        raise ValueError("a function")
    return value


def _path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in os.fspath(value):
        raise ValueError("the name of a file")
    return os.fspath(value)


def file_name(value: Any, label: str) -> str:
    return _parsed(_path, label, value)


def _parsed(parse: Callable[[Any], Any], label: str, value: Any) -> Any:
    try:
        return parse(value)
    except ValueError as expected:
        raise InputError(f"{label} must be {expected}, not {value!r}") from None


_positive = _number(0, math.inf, "a positive number")
_not_negative = _number(0, math.inf, "a number of at least 0", closed=True)
_fraction = _number(0, 1, "a number between 0 and 1")


def _setting(default: Any, parse: Callable[[Any], Any], text: str) -> Any:
    return field(default=default, metadata={"parse": parse, "help": text})


@dataclass(frozen=True)
class Settings:
    """None stands for a default that depends on the method, or for no limit."""

    method: str = _setting("auto", _one_of("auto", "paper", "path", "fixed"), "auto, paper, path or fixed")
    tol: float | None = _setting(None, _positive, "largest error accepted: 1e-8, or 1e-6 for paper")
    atol: float | None = _setting(
        None, _positive, "largest natural residual accepted too, in the user's units"
    )
    max_iterations: int = _setting(200, _count, "most Newton steps")
    time_limit: float | None = _setting(None, _seconds, "most seconds for a solve")
    checkpoint: str | None = _setting(None, _path, "file in which to save the iterate")
    checkpoint_interval: float = _setting(60.0, _seconds, "seconds between checkpoints")
    verbose: bool = _setting(False, _flag, "print a line for each iteration")
    eliminate: bool = _setting(True, _flag, "reduce the Newton system before the KSP solves it")
    assemble: bool = _setting(False, _flag, "give the KSP the whole Newton matrix, assembled")
    linear_solver: str = _setting(
        "auto",
        _one_of("auto", "multifrontal", "dense", "sampled", "multigrid", "pivoted"),
        "auto, multifrontal, dense, sampled, multigrid or pivoted; -pc_type overrides it",
    )

    smoothing: str = _setting("phi", _one_of("phi", "psi"), "the paper's smoothing function: phi or psi")
    mu0: float | None = _setting(None, _positive, "first mu: min(1e-2, the first residual)")
    epsilon0: float = _setting(1e-4, _not_negative, "first epsilon")
    alpha: float = _setting(1.0, _not_negative, "later epsilon over mu")
    beta: float = _setting(0.5, _fraction, "factor by which the Armijo rule shortens a step")
    sigma: float = _setting(1e-4, _fraction, "decrease that the Armijo rule asks for")
    mu_rule: Callable[[float], float] | None = _setting(None, _function, "")  # noqa: RUF009
    mu_floor: float = _setting(1e-10, _not_negative, "least mu of the paper's rule (b)")
    mu_trigger: float = _setting(1e-4, _not_negative, "residual below which rule (d) cuts mu")
    mu_cut: float = _setting(1e-2, _positive, "factor by which rule (d) cuts mu")
    multiplier_start: float = _setting(1.0, _number(-math.inf, math.inf, "a number"), "first multipliers")
    reduction: float = _setting(0.1, _fraction, "factor by which method path cuts mu")
    schedule: tuple[tuple[float, float], ...] | None = _setting(None, _schedule, "mu,epsilon,mu,epsilon,...")

    @property
    def tolerance(self) -> float:
        return self.tol or (1e-6 if self.method == "paper" else 1e-8)


OPTIONS = {f"vip_{each.name}": each for each in fields(Settings) if each.metadata["help"]}
_ARGUMENTS = ("jac", "jac_sparsity", "bounds", "constraints", "comm", "prefix", "options", "monitor")
_ELSEWHERE = {"callback": "monitor", "maxiter": "max_iterations", "disp": "verbose"}  # SciPy's words


def read_settings(keywords: Mapping[str, Any], prefix: str) -> Settings:
    """The options database overrides the keywords, as it overrides a PETSc program's own calls."""
    known = {each.name: each for each in fields(Settings)}
    given = {}
    for name, value in keywords.items():
        if name not in known:
            matches = get_close_matches(_ELSEWHERE.get(name, name), [*known, *_ARGUMENTS], 1)
            near = "".join(f"; did you mean {match!r}?" for match in matches if match != name)
            raise InputError(f"there is no setting {name!r}{near}")
        if value is not None:
            given[name] = name, value
    database = PETSc.Options(prefix or None)
    method = database.getString("vip_method", "") or keywords.get("method")
    aliases = {} if method in WHOLE_SOLVES else {"snes_max_it": known["max_iterations"]}
    for option, setting in {**aliases, **OPTIONS}.items():
        if database.hasName(option):
            given[setting.name] = f"-{prefix}{option}", database.getString(option, "") or ""
    return Settings(**{name: _parsed(known[name].metadata["parse"], *each) for name, each in given.items()})
