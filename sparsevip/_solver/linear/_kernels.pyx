# cython: language_level=3, boundscheck=False, wraparound=False

cdef extern from "entries.c":
    pass

cdef extern from "schur.c":
    pass

cdef extern from "tree.c":
    pass

cdef extern from "frontal.c":
    pass
