# cython: language_level=3, boundscheck=False, wraparound=False
# distutils: language = c++

cdef extern from "kernels.cpp":
    pass
