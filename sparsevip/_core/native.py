"""Calls into the package's compiled kernels, which are plain C functions on NumPy arrays."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np

_SCALARS: dict[str, Any] = {"n": ctypes.c_int64, "x": ctypes.c_double, "v": None}
_ARRAYS = {"D": np.float64, "F": np.float32, "I": np.int32, "L": np.int64, "B": np.uint8, "S": np.int8}


class Library:
    """One compiled extension of the package, named as in ``pyproject.toml``."""

    def __init__(self, name: str) -> None:
        spec = find_spec(name)
        if spec is None or spec.origin is None:
            raise ImportError(f"{name} is not compiled: run `make setup`, or install with pip")
        self._handle = ctypes.CDLL(spec.origin)

    def function(self, name: str, arguments: str, result: str = "v") -> Callable[..., Any]:
        """Bind a C function, with a letter for each argument; spaces are ignored.

        ``n`` is an int64_t, ``x`` a double and ``v`` no result. Capitals are contiguous arrays, or
        None: ``D`` float64, ``F`` float32, ``I`` int32, ``L`` int64, ``B`` uint8, ``S`` int8.
        """
        letters = arguments.replace(" ", "")
        native = getattr(self._handle, name, None)
        if native is None:
            raise ImportError(f"the compiled kernels lack {name}: run `make setup`, or install again")
        native.argtypes = [_SCALARS.get(letter, ctypes.c_void_p) for letter in letters]
        native.restype = _SCALARS[result]
        dtypes = [np.dtype(_ARRAYS[letter]) if letter in _ARRAYS else None for letter in letters]

        def call(*values: Any) -> Any:
            pairs = zip(values, dtypes, strict=True)
            return native(*[v if t is None or v is None else _address(name, v, t) for v, t in pairs])

        return call


def _address(function: str, array: np.ndarray, dtype: np.dtype) -> int:
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"{function} needs a contiguous array of {dtype}, not of {array.dtype}")
    if array.flags.writeable and array.size:  # several times quicker than array.ctypes
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    return array.ctypes.data
