"""The solver's compiled kernels, from the C files of this package."""

from .._core.native import Library

bind = Library("sparsevip._solver.linear._kernels").function
