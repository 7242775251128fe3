"""Which ``-snes_*`` options act in which method. PETSc never sees the rest, which are reported as unused."""

from __future__ import annotations

import re
from contextlib import AbstractContextManager

from petsc4py import PETSc

from ..._core.errors import InputError
from ..._core.petsc import hidden_options, option_names

WHOLE_SOLVES = ("path", "fixed")
"""The methods in which a SNES solve is a whole perturbed problem. In the others it is one step."""

_PLAIN_SEARCH = "none" if PETSc.Sys.getVersion() >= (3, 26) else "basic"
REQUIRED = {"snes_type": "newtonls", "snes_linesearch_type": _PLAIN_SEARCH}

_REFUSED = re.compile(r"snes_(mf|mf_operator|fd|fd_color)|npc_.*")
_COMPARISONS = r"snes_test_jacobian\w*|snes_compare_\w+"
_MONITORS = r"snes_monitor(_(short|range|ratio|solution|solution_update|residual|python|cancel))?"
_IN_ALL = (
    rf"snes_(type|linesearch_type|linesearch_monitor|view|view_pre|view_solution)|{_MONITORS}|{_COMPARISONS}"
)
_IN_WHOLE_SOLVES = (
    r"snes_([ars]tol|max_it|force_iteration|lag_jacobian(_persists)?|ksp_ew\w*"
    r"|converged_reason(_view_cancel)?)"
)
_READ_BY_US = ("snes_max_it", "snes_max_funcs", "snes_error_if_not_converged", "snes_converged_reason")


class SnesOptions:
    """A solver's ``-snes_*`` and ``-npc_*`` options. ``limit`` is that on the evaluations of F."""

    def __init__(self, prefix: str, method: str) -> None:
        self.prefix, self.whole = prefix, method in WHOLE_SOLVES
        self.names = sorted(name for name in option_names(prefix) if name.startswith(("snes_", "npc_")))
        acting = re.compile(f"{_IN_ALL}|{_IN_WHOLE_SOLVES}" if self.whole else _IN_ALL)
        self._hidden = [prefix + name for name in self.names if not acting.fullmatch(name)]
        self.limit, self.failure_is_error = -1, False
        if self.names:
            self._read()

    def _read(self) -> None:
        database = PETSc.Options(self.prefix or None)
        clashes = [name for name, value in REQUIRED.items() if database.getString(name, value) != value]
        for name in clashes + list(filter(_REFUSED.fullmatch, self.names)):
            raise InputError(
                f"-{self.prefix}{name} does not apply: the Newton step and line search are the method's"
            )
        self.limit = database.getInt("snes_max_funcs", -1)
        self.failure_is_error = database.getBool("snes_error_if_not_converged", False)

    @property
    def watched(self) -> bool:
        return any(re.fullmatch(_MONITORS, name) for name in self.names)

    @property
    def compare_jacobian(self) -> bool:
        return any(re.fullmatch(_COMPARISONS, name) for name in self.names)

    def only_those_that_act(self) -> AbstractContextManager[None]:
        return hidden_options(self._hidden)

    def only(self, shown: str) -> AbstractContextManager[None]:
        return hidden_options([self.prefix + name for name in self.names if name != shown])


def advice(name: str) -> str:
    """What to do in place of a ``-snes_*`` option that had no effect, if anything."""
    if re.fullmatch(r"snes_[ars]tol", name):
        return "it acts in the methods path and fixed, and the others stop at -vip_tol"
    if name.startswith("snes_ksp_ew"):
        return "it acts in the methods path and fixed, with an iterative linear solver"
    if re.fullmatch(_IN_WHOLE_SOLVES, name) and name not in _READ_BY_US:
        return "it acts in the methods path and fixed"
    if name.startswith("snes_linesearch_"):
        return "the line search is the method's own, and -vip_beta and -vip_sigma tune the paper's"
    if name.startswith("snes_lag_preconditioner"):
        return "try -ksp_reuse_preconditioner"
    return ""
