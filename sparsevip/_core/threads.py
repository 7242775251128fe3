"""Keep every BLAS and OpenMP in the process to one thread during a solve."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy
import scipy
from petsc4py import PETSc

_OPENBLAS = [
    f"{prefix}openblas_{{}}_num_threads{suffix}" for prefix in ("", "scipy_") for suffix in ("", "64_")
]
_POOLS = [  # the getter, the setter, and the variable by which a user asks for this library alone
    *((name.format("get"), name.format("set"), "OPENBLAS_NUM_THREADS") for name in _OPENBLAS),
    ("flexiblas_get_num_threads", "flexiblas_set_num_threads", "FLEXIBLAS_NUM_THREADS"),
    ("MKL_Get_Max_Threads", "MKL_Set_Num_Threads", "MKL_NUM_THREADS"),
    ("omp_get_max_threads", "omp_set_num_threads", "OPENBLAS_NUM_THREADS"),  # last, as OpenBLAS may set it
]


class _Pool(NamedTuple):
    threads: Callable[[], int]
    set_threads: Callable[[int], object]
    variable: str


@cache
def _pools() -> list[_Pool]:
    """A lookup in an extension also searches what it links to. pip's SciPy and NumPy each bring an OpenBLAS.

    SciPy's is found by its file, since a solve may import it only after this.
    """
    files = [
        PETSc.__file__,
        *Path(scipy.__file__).parent.glob("linalg/cython_blas.*so"),
        *Path(numpy.__file__).parent.glob("*core/_multiarray_umath.*so"),
    ]
    libraries, found = [], {}
    for file in files:
        with suppress(OSError):  # one built for another Python or platform
            libraries.append(ctypes.CDLL(str(file)))
    for getter, setter, variable in _POOLS:
        for library in libraries:
            if hasattr(library, getter) and hasattr(library, setter):
                pool = _Pool(getattr(library, getter), getattr(library, setter), variable)
                found[ctypes.cast(getattr(library, setter), ctypes.c_void_p).value] = pool
    return list(found.values())


@contextmanager
def one_thread() -> Iterator[None]:
    """Unless the environment asks for a number of threads.

    Ranks fill the cores already, and on small blocks the threads cost more than they gain. This lowers
    the default and sets no cap: MUMPS waits for ever if it gets fewer threads than it counted on.
    """
    pools = [] if os.environ.get("OMP_NUM_THREADS") else _pools()
    earlier = [(pool, pool.threads()) for pool in pools if not os.environ.get(pool.variable)]
    for pool, _ in earlier:
        pool.set_threads(1)
    try:
        yield
    finally:
        for pool, count in earlier:
            pool.set_threads(count)
