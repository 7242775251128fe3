# cython: language_level=3, boundscheck=False, wraparound=False

cdef extern from "kernels.c":
    pass
