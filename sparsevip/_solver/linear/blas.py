"""Hands the kernels SciPy's BLAS, so that the package links to none of its own."""

from __future__ import annotations

import ctypes
import re
import sys
from functools import cache

from ._kernels import use_blas

# A letter for each argument: character, integer or double.
_ARGUMENTS = {"dgemm": "cciiiddididdi", "dsyrk": "cciiddiddi"}


@cache
def link_blas() -> None:
    from scipy.linalg import cython_blas

    api, capsule = ctypes.pythonapi, ctypes.py_object
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, capsule)(("PyCapsule_GetName", api))
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, capsule, ctypes.c_char_p)(("PyCapsule_GetPointer", api))
    routines = {routine: cython_blas.__pyx_capi__[routine] for routine in _ARGUMENTS}
    shifts = [integer_shift(routine, name(each).decode()) for routine, each in routines.items()]
    use_blas(*(address(each, name(each)) for each in routines.values()), shifts[0])


def integer_shift(routine: str, signature: str, byte_order: str = sys.byteorder) -> int:
    """The bits by which to shift a 64-bit integer, so that a routine of this C signature reads its value.

    The kernels pass 64-bit integers. On a little-endian machine a BLAS with 32-bit ones reads their low
    half, so either width works, even one that hides behind a typedef.
    """
    types = re.findall(r"(\w+) \*", signature)
    letters = "".join(
        "c" if t == "char" else "d" if t == "double" or t.endswith("_d") else "i" for t in types
    )
    integers = {t for t, letter in zip(types, letters, strict=True) if letter == "i"}
    if letters == _ARGUMENTS[routine] and len(integers) == 1:
        if byte_order == "little" or "int64" in min(integers):
            return 0
        if integers == {"int"}:
            return 32
    raise ImportError(f"SciPy's {routine} has a signature that sparsevip cannot call: {signature}")
