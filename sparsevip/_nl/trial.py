"""A program that reads a .nl file, and fails if the AMPL Solver Library cannot be trusted with it.

ASL ends the process on a bad header, takes the end of any segment for the end of the model, and writes
outside its arrays if an index is wrong. Here that harms only a child process.
"""

from __future__ import annotations

import ctypes
import sys
from ctypes import addressof, c_double, c_int
from importlib import import_module
from typing import Any


def _require(holds: bool, fault: str) -> None:
    if not holds:
        sys.exit(fault)


def _check_counts(info: Any) -> None:
    parts = [(info.nlc, info.n_con), (info.nlo, info.n_obj), (info.nlvc, info.n_var), (info.nlvo, info.n_var)]
    parts += [(info.nlvbi, max(info.nlvb, 0)), (info.nlvci, info.nlvc), (info.nlvoi, info.nlvo)]
    parts += [(info.nbv, info.n_var), (info.niv, info.n_var - info.nbv), (info.nzc, info.n_var * info.n_con)]
    _require(all(0 <= part <= whole for part, whole in parts), "the header's counts contradict each other")


def _check_coefficients(reader: Any) -> None:
    info, fault = reader.info, "coefficients are missing or misplaced"
    if info.nzc:
        _require(bool(info.A_colstarts), f"the rows' {fault}")
        starts = info.A_colstarts[: info.n_var + 1]
        _require(starts == sorted(starts) and starts[-1] == info.nzc, f"the rows' {fault}")
        rows = (c_int * info.nzc)()
        ctypes.memset(rows, 0xFF, ctypes.sizeof(rows))  # -1
        reader.list_rows(addressof(rows))
        _require(-1 not in memoryview(rows).cast("B").cast("i"), f"the rows' {fault}")
    used = list(reader.objective_variables())
    _require(len(used) == info.nzo and all(0 <= j < info.n_var for j in used), f"the objective's {fault}")


def _evaluate(reader: Any) -> None:
    info = reader.info
    x, out = (c_double * info.n_var)(), (c_double * max(info.n_var, info.n_con, info.nzc))()
    if info.n_con:
        for first, end in (0, info.nlc), (info.nlc, info.n_con):
            reader.jacobian(addressof(x), first, end, addressof(out))
    if info.n_obj:
        reader.gradient(addressof(x), addressof(out))


def main(path: str) -> int:
    library = import_module("library")  # from this folder, without the package around it
    reader = library.Reader(path)
    _check_counts(reader.info)
    if code := reader.read():
        return code
    _check_coefficients(reader)
    _evaluate(reader)
    curved = reader.info.n_obj and (reader.info.nlo or reader.info.nlc)
    return library.HessianReader(path).read() if curved else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
