"""A solver's PETSc options: their form, our part of ``-help``, and those that nothing has read."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from functools import cache
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from .._core.errors import InputError
from .._core.petsc import mark_unread, option_names, option_was_read
from .settings import OPTIONS
from .steps.snes_options import advice

# PETSc cannot list its options, so these common ones stand for them as suggestions.
_COMMON = """
    ksp_type ksp_rtol ksp_atol ksp_max_it ksp_view ksp_monitor ksp_monitor_true_residual
    ksp_converged_reason ksp_gmres_restart ksp_norm_type ksp_pc_side ksp_view_mat ksp_view_pmat
    ksp_error_if_not_converged pc_type pc_factor_mat_solver_type pc_factor_mat_ordering_type
    pc_factor_levels pc_factor_fill pc_factor_shift_type pc_hypre_type pc_hypre_boomeramg_strong_threshold
    pc_hypre_boomeramg_coarsen_type pc_hypre_boomeramg_interp_type pc_gamg_type pc_gamg_threshold
    pc_asm_overlap pc_mg_levels pc_fieldsplit_type sub_pc_type sub_ksp_type mg_levels_pc_type
    mg_levels_ksp_type snes_monitor snes_view snes_max_it snes_converged_reason snes_linesearch_monitor
    snes_rtol snes_atol snes_stol snes_max_funcs snes_test_jacobian snes_ksp_ew snes_lag_jacobian
    log_view options_file options_left options_view memory_view info help
"""
# What a KSP reads even when it applies a factorisation once.
_FOR_ITERATIONS = re.compile(
    r"ksp_(rtol|atol|divtol|max_it|min_it|converged_(use_\w+|maxits|neg_curve)|convergence_test|norm_type"
    r"|check_norm_iteration|lag_norm|pc_side|monitor_(singular_value|pause_final|lg_range))|snes_ksp_ew\w*"
)
_NEVER_USED = ("ksp_matsolve_batch_size", "ksp_use_explicittranspose")  # no solve of ours is of these kinds
_NAME = re.compile(r"[A-Za-z][\w.-]{0,200}", re.ASCII)
_KNOWN = [*OPTIONS, *_COMMON.split()]
_READ_AT_EXIT = (
    "log_",
    "options_",
    "malloc_",
    "memory_view",
    "objects_dump",
    "citations",
    "help",
    "x_virtual",
)


class UnusedOptionWarning(UserWarning):
    """An option had no effect."""


def checked_options(prefix: Any, options: Any) -> dict[str, Any]:
    """The options by their plain names."""
    if not isinstance(prefix, str) or (prefix and not _NAME.fullmatch(prefix)):
        raise InputError(f"prefix must be a word such as 'market_', not {prefix!r}")
    if not isinstance(options, Mapping | None):
        raise InputError(f"options must be a dict such as {{'pc_type': 'lu'}}, not {options!r}")
    checked = {}
    for name, value in (options or {}).items():
        if not isinstance(name, str) or not _NAME.fullmatch(name.lstrip("-")):
            raise InputError(f"{name!r} in `options` is not the name of a PETSc option")
        checked[name.lstrip("-")] = value
    return checked


def print_help(comm: MPI.Intracomm, prefix: str) -> None:
    """List our options, once for each prefix, if PETSc has been asked for its own."""
    if comm.rank == 0 and "help" in option_names() and PETSc.Options().getString("help", "") != "intro":
        _print_once(prefix)


@cache
def _print_once(prefix: str) -> None:
    lines = ["sparsevip options:"]
    for name, setting in OPTIONS.items():
        default = "unset" if setting.default is None else str(setting.default).lower()
        lines.append(f"  -{prefix}{name} <{default}>: {setting.metadata['help']}")
    PETSc.Sys.Print("\n".join(lines), comm=PETSc.COMM_SELF)


def note_idle_options(prefix: str, iterated: bool) -> None:
    """After a solve, mark as unread the options that its KSP has read to no effect."""
    for name in option_names(prefix):
        if name in _NEVER_USED or (not iterated and _FOR_ITERATIONS.fullmatch(name)):
            mark_unread(prefix + name)


def unused_by_solver(comm: MPI.Intracomm, prefix: str, own: Iterable[str]) -> list[str]:
    """Complaints about a solver's ``own`` options, and those in the database that seem meant for it.

    The rest may be for objects that the host program has yet to create.
    """
    listed = {name.lower() for name in own}

    def concerns(name: str) -> bool:
        idle = name in _NEVER_USED or _FOR_ITERATIONS.fullmatch(name)
        return bool(name in listed or name.startswith(("vip_", "snes_")) or idle or _is_slip(name))

    return _complaints(comm, prefix, concerns)


def unused_at_exit(comm: MPI.Intracomm) -> list[str]:
    """Complaints about all unread options, for a program that has nothing more to create."""
    return _complaints(comm, "", lambda name: not name.startswith(_READ_AT_EXIT) or _is_slip(name))


def _is_slip(name: str) -> bool:
    """Whether a known option is one wrong, missing, extra or misplaced letter away."""
    if name in _KNOWN:
        return False
    letters = Counter(name)
    gaps = (
        (letters - Counter(match), Counter(match) - letters)
        for match in get_close_matches(name, _KNOWN, 3, 0.8)
    )
    return any(max(extra.total(), missing.total()) <= 1 for extra, missing in gaps)


def _complaints(comm: MPI.Intracomm, prefix: str, concerns: Callable[[str], bool]) -> list[str]:
    unread = {name for name in option_names(prefix) if not option_was_read(prefix + name) and concerns(name)}
    everywhere = sorted(comm.allreduce(unread, set.intersection)) if comm.size > 1 else sorted(unread)  # type: ignore[arg-type]
    return [f"the option -{prefix}{name} was not used{_remedy(prefix, name)}" for name in everywhere]


def _remedy(prefix: str, name: str) -> str:
    if text := advice(name):
        return f": {text}"
    if _FOR_ITERATIONS.fullmatch(name):
        return f": the linear solver was direct, and -{prefix}pc_type chooses another"
    if name.startswith("snes_") and not _is_slip(name):
        return ""
    return "".join(f"; did you mean -{prefix}{match}?" for match in _nearest(name))


def _nearest(name: str) -> list[str]:
    if name in _KNOWN:
        return []
    ours = get_close_matches(name, [each.removeprefix("vip_") for each in OPTIONS], 1, 0.75)
    return [f"vip_{each}" for each in ours] or get_close_matches(name, _KNOWN, 1, 0.7)
