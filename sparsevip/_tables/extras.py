"""The optional package that Parquet needs."""

from __future__ import annotations

from importlib import import_module

from mpi4py import MPI

from .._core.errors import InputError
from .._core.mpi import together


def require_pyarrow(purpose: str, comm: MPI.Intracomm) -> None:
    """Collective."""
    with together(comm):
        try:
            import_module("pyarrow.parquet")
        except ImportError as error:
            raise InputError(f"{purpose} needs pyarrow ({error}): run `pip install pyarrow`") from None
