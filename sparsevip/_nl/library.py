"""The AMPL Solver Library (ASL), bound at run time so that nothing else needs it.

This module imports only the standard library, so that trial.py starts quickly.
"""

from __future__ import annotations

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from ctypes import POINTER, byref, c_char_p, c_double, c_int, c_size_t, c_void_p
from functools import cache
from typing import Any

ADVICE = (
    "reading .nl files needs the AMPL Solver Library. Install libamplsolver-dev (Debian, Ubuntu) or "
    "ampl-asl (conda-forge), or set SPARSEVIP_ASL to the path of the shared library"
)

_FIRST_DERIVATIVES, _SECOND_DERIVATIVES = 2, 5  # ASL_read_fg and ASL_read_pfgh
_RETURN_ERRORS = 16  # ASL_return_read_err
_FIND_GROUPS = 12  # ASL_findgroups
_NEW_POINT = 4  # ASL_first_x
_SUFFIX_WAS_READ = 32  # ASL_Sufkind_input
_MOST_PARAMETERS = 128  # words before the Edaginfo, of which releases have under 50


def _members(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class _Term(ctypes.Structure):
    """An ograd: one of a linked list of an objective's variables."""


_Term._fields_ = (("coefficient", c_double), ("next", POINTER(_Term)), ("variable", c_int))


class _Info(ctypes.Structure):
    """The start of ASL's Edaginfo, which its releases share. Members that we do not use are skipped."""

    _fields_ = (
        *_members(c_int, "ASLtype amplflag need_nl nlmode"),
        ("_functions", c_void_p * 29),
        *_members(c_void_p, "LUrhs Urhsx X0 LUv Uvx Lastx pi0"),
        ("objtype", POINTER(ctypes.c_byte)),
        *_members(c_void_p, "havex0 havepi0 A_vals A_rownos"),
        ("A_colstarts", POINTER(c_int)),
        *_members(c_void_p, "A_colstartsZ Cgrad"),
        ("Ograd", POINTER(POINTER(_Term))),
        ("Cgrad0", c_void_p),
        ("_common_expressions", c_int * 10),
        *_members(c_int, "nbv niv nlc n_eqn n_cc nlcc ndcc nzlb nlnc nlo nlvb nlvc nlvo nlvbi nlvci nlvoi"),
        *_members(c_int, "nwv nzc nzo n_var n_con n_obj n_prob n_lcon flags first_row end_row"),
        ("_counts", c_int * 7),
        *_members(c_int, "x0kind rflags"),
        ("_sizes", c_size_t * 4),
        ("_files", c_void_p * 4),
        ("_file_facts", c_int * 7),
        ("_jumps", c_void_p * 2),
        ("ampl_options", c_int * 10),
        *_members(c_int, "obj_no nranges want_xpi0"),
        ("_starts", c_void_p * 2),
        *_members(c_void_p, "cvar ccind1 ccind2"),
        ("size_expr_n", c_int),
        ("ampl_vbtol", c_double),
    )


class _HessianPattern(ctypes.Structure):
    _fields_ = (("starts", POINTER(c_int)), ("rows", POINTER(c_int)))


class _Suffix(ctypes.Structure):
    """A SufDecl, and the start of a SufDesc."""

    _fields_ = (("name", c_char_p), ("table", c_char_p), ("kind", c_int), ("extra", c_int))


_SOS_SUFFIXES = (_Suffix * 2)(_Suffix(b"sos"), _Suffix(b"sosno"))
_SIGNATURES = {
    "ASL_alloc": (c_void_p, [c_int]),
    "ASL_free": (None, [c_void_p]),
    "jac0dim_ASL": (c_void_p, [c_void_p, c_char_p, c_int]),
    "fg_read_ASL": (c_int, [c_void_p, c_void_p, c_int]),
    "pfgh_read_ASL": (c_int, [c_void_p, c_void_p, c_int]),
    "suf_declare_ASL": (None, [c_void_p, c_void_p, c_int]),
    "suf_get_ASL": (POINTER(_Suffix), [c_void_p, c_char_p, c_int]),
    "con1val_ASL": (None, [c_void_p] * 4),
    "conpval_ASL": (None, [c_void_p] * 4),
    "jac1val_ASL": (None, [c_void_p] * 4),
    "jacpval_ASL": (None, [c_void_p] * 4),
    "gen_rownos_ASL": (None, [c_void_p]),
    "set_cur_ASL": (c_void_p, [c_void_p]),
    "obj1val_ASL": (c_double, [c_void_p, c_int, c_void_p, c_void_p]),
    "obj1grd_ASL": (None, [c_void_p, c_int, c_void_p, c_void_p, c_void_p]),
    "objpval_ASL": (c_double, [c_void_p, c_int, c_void_p, c_void_p]),
    "objpgrd_ASL": (None, [c_void_p, c_int, c_void_p, c_void_p, c_void_p]),
    "sphes_setup_ASL": (c_int, [c_void_p, c_void_p, c_int, c_int, c_int, c_int]),
    "sphes_ASL": (None, [c_void_p, c_void_p, c_void_p, c_int, c_void_p, c_void_p]),
}


def _candidates() -> list[str]:
    if named := os.environ.get("SPARSEVIP_ASL"):
        return [named]
    name = "libasl.dylib" if sys.platform == "darwin" else "libasl.so"
    prefixes = filter(None, [sys.base_prefix, os.environ.get("CONDA_PREFIX")])
    return [*(os.path.join(prefix, "lib", name) for prefix in prefixes), "libamplsolver.so.0", name]


@cache
def load() -> Any:
    """The library, or None if it is not installed."""
    with suppress(OSError):
        ctypes.CDLL("libm.so.6", ctypes.RTLD_GLOBAL)  # Debian's build uses it without saying so
    for candidate in _candidates():
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(candidate)
            for name, (result, arguments) in _SIGNATURES.items():
                function = getattr(library, name)
                function.restype, function.argtypes = result, arguments
            return library
    return None


def version() -> str | None:
    """The library's date, by which its releases go."""
    return None if load() is None else str(ctypes.c_long.in_dll(load(), "ASLdate_ASL").value)


class Reader:
    """One reading of a file. Making it reads the header; point ``info`` at arrays, then call ``read``.

    Arrays are passed by address. An evaluation returns False where the model is undefined.
    """

    _KIND, _FLAGS = _FIRST_DERIVATIVES, _RETURN_ERRORS
    _FUNCTIONS = "fg_read_ASL", "con1val_ASL", "jac1val_ASL", "obj1val_ASL", "obj1grd_ASL"

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._library = load()
        functions = (getattr(self._library, name) for name in self._FUNCTIONS)
        self._read, self._rows, self._jacobian, self._objective, self._gradient = functions
        self._asl = c_void_p(self._library.ASL_alloc(self._KIND))
        self.info = _find_info(self._asl, self._KIND)
        self._library.suf_declare_ASL(self._asl, _SOS_SUFFIXES, len(_SOS_SUFFIXES))
        self._file = self._library.jac0dim_ASL(self._asl, os.fsencode(path).removesuffix(b".nl"), 0)

    def read(self) -> int:
        """Read the rest of the file, and return ASL's error code."""
        return self._read(self._asl, self._file, self._FLAGS)

    def list_rows(self, rows: int) -> None:
        """Put the row of each of the Jacobian's entries into an array of ints."""
        self.info.A_rownos = rows
        self._library.gen_rownos_ASL(self._asl)

    def objective_variables(self) -> Iterator[int]:
        for term in self.info.Ograd[: self.info.n_obj]:
            while term:
                entry = term[0]
                yield entry.variable
                term = entry.next

    def has_ordered_sets(self) -> bool:
        found = (self._library.suf_get_ASL(self._asl, suffix.name, 0) for suffix in _SOS_SUFFIXES)
        return any(suffix and suffix.contents.kind & _SUFFIX_WAS_READ for suffix in found)

    def _at_new_point(self, first: int, end: int) -> None:
        self._library.set_cur_ASL(self._asl)
        # ASL would reuse what it holds for the same x, even if that is of other rows or half finished.
        self.info.x0kind, self.info.first_row, self.info.end_row = _NEW_POINT, first, end

    def _succeeds(self, function: Any, *arguments: Any) -> bool:
        error = c_int(0)
        function(self._asl, *arguments, byref(error))
        return error.value == 0

    def rows(self, x: int, first: int, end: int, values: int) -> bool:
        """Put the rows from ``first`` up to ``end`` at their places in ``values``, unless that is 0."""
        self._at_new_point(first, end)
        return self._succeeds(self._rows, x, values and values + first * ctypes.sizeof(c_double))

    def jacobian(self, x: int, first: int, end: int, entries: int) -> bool:
        """Put those rows' derivatives at their places in ``entries``, which go column by column."""
        # Where ASL has to find the values for itself, it then exits on an error in a derivative.
        return self.rows(x, first, end, 0) and self._succeeds(self._jacobian, x, entries)

    def objective(self, x: int) -> float:
        self._at_new_point(0, self.info.n_con)
        error = c_int(0)
        value = self._objective(self._asl, 0, x, byref(error))
        return math.nan if error.value else value

    def gradient(self, x: int, values: int) -> bool:
        return not math.isnan(self.objective(x)) and self._succeeds(self._gradient, 0, x, values)

    def close(self) -> None:
        self._library.ASL_free(byref(self._asl))


class HessianReader(Reader):
    """A reading for second derivatives alone: it may refuse a gradient where only those are infinite."""

    _KIND, _FLAGS = _SECOND_DERIVATIVES, _RETURN_ERRORS | _FIND_GROUPS
    _FUNCTIONS = "pfgh_read_ASL", "conpval_ASL", "jacpval_ASL", "objpval_ASL", "objpgrd_ASL"

    def pattern(self) -> tuple[Any, Any]:
        """Pointers to the starts and indices of both triangles. Call it once, before ``hessian``."""
        self._pattern = POINTER(_HessianPattern)()
        self._library.sphes_setup_ASL(self._asl, byref(self._pattern), -1, 1, self.info.n_con > 0, 0)
        return self._pattern.contents.starts, self._pattern.contents.rows

    def hessian(self, x: int, weights: int, y: int, scratch: int, entries: int) -> bool:
        """The Hessian of the first objective times the first of ``weights``, plus the rows times ``y``."""
        # ASL needs the first derivatives at x, and would end the process if it met an error in them.
        if not self.gradient(x, scratch):
            return False
        for function, out in (self._rows, None), (self._jacobian, scratch):
            if self.info.nlc and not self._succeeds(function, x, out):
                return False
        arguments = byref(self._pattern), c_void_p(entries), -1, c_void_p(weights)
        rows = c_void_p(y if self.info.n_con else None)
        if hasattr(self._library, "sphese_ASL"):  # where this exists, the other exits on an error
            return self._succeeds(self._library.sphese_ASL, *arguments, rows)
        self._library.sphes_ASL(self._asl, *arguments, rows)
        return True


def _find_info(asl: c_void_p, kind: int) -> _Info:
    """The Edaginfo follows a table of functions whose length depends on the release."""
    words = ctypes.cast(asl, POINTER(c_size_t))
    first_function = 7  # after two links and the numeric settings
    place = next(k for k in range(first_function, _MOST_PARAMETERS) if words[k] == kind)
    return _Info.from_address((asl.value or 0) + place * ctypes.sizeof(c_size_t))
