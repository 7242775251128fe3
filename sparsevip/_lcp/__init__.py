"""Affine variational inequalities over a box, from Matrix Market or PETSc binary files."""

from .problem import AffineProblem, read_problem

__all__ = ["AffineProblem", "read_problem"]
