"""METIS's nested dissection, where PETSc does not offer it but has loaded it for another package."""

from __future__ import annotations

import ctypes
import signal
from functools import cache

import numpy as np
from petsc4py import PETSc

_OPTIONS = 40  # METIS_NOPTIONS
_OK = 1


@cache
def _library() -> tuple[ctypes.CDLL, type] | None:
    """METIS 5 and its integer type, which shows in how many bytes its default options fill with -1."""
    library = ctypes.CDLL(PETSc.__file__)
    if not (hasattr(library, "METIS_NodeND") and hasattr(library, "METIS_SetDefaultOptions")):
        return None
    options = np.zeros(4 * _OPTIONS, np.int32)
    library.METIS_SetDefaultOptions(options.ctypes)
    integer = {_OPTIONS: np.int32, 2 * _OPTIONS: np.int64}.get(int(np.count_nonzero(options)))
    return None if integer is None else (library, integer)


def has_metis() -> bool:
    return _library() is not None


def metis_order(indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """The unknowns of a symmetric pattern, in the order of elimination."""
    found, n = _library(), len(indptr) - 1
    assert found is not None
    library, integer = found
    apart = indices != np.repeat(np.arange(n, dtype=np.int32), np.diff(indptr))
    starts = np.append(0, np.cumsum(apart))[indptr]
    graph: list[np.ndarray] = [np.asarray(part, integer) for part in ([n], starts, indices[apart])]
    order: np.ndarray = np.empty((2, n), integer)
    # METIS would take a scheduler's SIGTERM for an error of its own.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    try:
        status = library.METIS_NodeND(
            *(part.ctypes for part in graph), None, None, order[0].ctypes, order[1].ctypes
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    if status != _OK:
        raise MemoryError("METIS could not order the Newton matrix")
    return order[0].astype(np.int32)
