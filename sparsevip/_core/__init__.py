"""The bottom layer: the Problem protocol, results, errors, and MPI and PETSc helpers."""
