# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
"""Typed entry points to the C files beside this one, which describe the arguments."""

from libc.stdint cimport int32_t, int64_t, uint8_t

include "entries.pxi"
include "schur.pxi"
include "tree.pxi"
include "frontal.pxi"
