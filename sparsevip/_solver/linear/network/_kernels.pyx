# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
"""Passes over lists of terms, and the entry points to sampling.hpp and forest.hpp, which describe their arguments."""

from libc.stdint cimport int32_t, int64_t, uint8_t
from libcpp.vector cimport vector

import numpy as np


cdef extern from "sampling.hpp" namespace "sampling":
    cdef struct Terms:
        int64_t count
        const int32_t *start
        const int32_t *index
        const double *left
        const double *right
        const double *weight

    cdef cppclass TermList:
        vector[int32_t] start, index
        vector[double] left, right, weight

    cdef cppclass Factor:
        TermList among_nodes, in_border
        int64_t factor(const Terms &terms, double sign, const int32_t *position, double *diagonal,
                       const double *negligible, int32_t forks) except +
        void forward(double *x)
        void backward(double *x)
        int64_t entries()

    Factor *create(bint symmetric, int32_t eliminated, int32_t nodes, int32_t size) except +


cdef extern from "forest.hpp" namespace "sampling":
    cdef cppclass Forest:
        Forest(int32_t eliminated, int32_t nodes)
        int32_t plan(const Terms &terms, double sign, const double *diagonal, const int32_t *number,
                     const int32_t *listed, int32_t *order, double *negligible) except +


cdef object integers(vector[int32_t] &items):
    return np.asarray(<int32_t[:items.size()]> items.data()) if items.size() else np.empty(0, np.int32)


cdef object reals(vector[double] &items):
    return np.asarray(<double[:items.size()]> items.data()) if items.size() else np.empty(0)


cdef tuple arrays(TermList &terms):
    left = reals(terms.left)
    right = reals(terms.right) if terms.right.size() else left
    return integers(terms.start), integers(terms.index), left, right, reals(terms.weight)


cdef class Sampler:
    """Eliminates the first ``eliminated`` of ``nodes`` nodes, among ``size`` unknowns."""

    cdef Factor *kernel

    def __cinit__(self, bint symmetric, int32_t eliminated, int32_t nodes, int32_t size):
        self.kernel = create(symmetric, eliminated, nodes, size)

    def __dealloc__(self):
        del self.kernel

    def factor(self, const int32_t[::1] start, const int32_t[::1] index, const double[::1] left,
               const double[::1] right, const double[::1] weight, double sign, const int32_t[::1] position,
               double[::1] diagonal, const double[::1] negligible, int32_t forks):
        cdef Terms terms = Terms(len(weight), &start[0], &index[0], &left[0], &right[0], &weight[0])
        return self.kernel.factor(terms, sign, &position[0], &diagonal[0], &negligible[0], forks)

    def remainder(self):
        """Views, until the next ``factor``, of the terms left with a node and of those without."""
        return arrays(self.kernel.among_nodes), arrays(self.kernel.in_border)

    def forward(self, double[::1] x):
        self.kernel.forward(&x[0])

    def backward(self, double[::1] x):
        self.kernel.backward(&x[0])

    @property
    def entries(self):
        return self.kernel.entries()


cdef class Planner:
    """Orders the first ``eliminated`` of ``nodes`` nodes for the sampler."""

    cdef Forest *kernel

    def __cinit__(self, int32_t eliminated, int32_t nodes):
        self.kernel = new Forest(eliminated, nodes)

    def __dealloc__(self):
        del self.kernel

    def plan(self, const int32_t[::1] start, const int32_t[::1] index, const double[::1] left,
             const double[::1] right, const double[::1] weight, double sign, const double[::1] diagonal,
             const int32_t[::1] number, const int32_t[::1] listed, int32_t[::1] order,
             double[::1] negligible):
        cdef Terms terms = Terms(len(weight), &start[0], &index[0], &left[0], &right[0], &weight[0])
        return self.kernel.plan(terms, sign, &diagonal[0], &number[0], &listed[0], &order[0], &negligible[0])


def mark_usable(const int32_t[::1] start, const double[::1] left, const double[::1] right, const double[::1] weight,
                double sign, uint8_t[::1] usable):
    """Mark the entries that add to their diagonal. Returns how many would take from it."""
    cdef int64_t t, negative = 0
    cdef int32_t at
    cdef double added
    for t in range(weight.shape[0]):
        for at in range(start[t], start[t + 1]):
            added = sign * weight[t] * left[at] * right[at]
            usable[at] = added > 0
            negative += added < 0
    return negative


def count_roles(const int32_t[::1] start, const int32_t[::1] index, const double[::1] left,
                const uint8_t[::1] usable, double[::1] degree, double[::1] alone):
    """Count each unknown's terms, and those of three or more entries in which it alone has its sign."""
    cdef int64_t t
    cdef int32_t at, side
    cdef int32_t count[2]
    cdef int32_t last[2]
    for t in range(start.shape[0] - 1):
        count[0] = count[1] = 0
        for at in range(start[t], start[t + 1]):
            if usable[at]:
                side = left[at] > 0
                count[side] += 1
                last[side] = index[at]
                degree[index[at]] += 1
        for side in range(2):
            if count[side] == 1 and count[1 - side] > 1:
                alone[last[side]] += 1


def mark_surplus(const int32_t[::1] start, const int32_t[::1] index, const uint8_t[::1] usable,
                 const double[::1] priority, double[::1] marks):
    """Mark all but the two unknowns of highest priority in each term."""
    cdef int64_t t
    cdef int32_t at, first, second, other
    for t in range(start.shape[0] - 1):
        first = second = -1
        for at in range(start[t], start[t + 1]):
            if usable[at]:
                other = index[at]
                if first < 0 or priority[other] > priority[first]:
                    first, other = other, first
                if other >= 0 and (second < 0 or priority[other] > priority[second]):
                    second, other = other, second
                if other >= 0:
                    marks[other] = 1


def list_edges(const int32_t[::1] start, const int32_t[::1] index, const uint8_t[::1] usable,
               const uint8_t[::1] is_node, int32_t[:, ::1] ends):
    """Put the two nodes of each term that has two into a row of ``ends``, and return their number."""
    cdef int64_t t, count = 0
    cdef int32_t at, found
    for t in range(start.shape[0] - 1):
        found = 0
        for at in range(start[t], start[t + 1]):
            if found < 2 and usable[at] and is_node[index[at]]:
                ends[count, found] = index[at]
                found += 1
        count += found == 2
    return count


cdef inline int32_t root(int32_t *label, int32_t i) noexcept:
    while label[i] != i:
        label[i] = label[label[i]]
        i = label[i]
    return i


def join_labels(const int32_t[::1] start, const int32_t[::1] index, const uint8_t[::1] usable, int32_t[::1] label):
    """Union-find. ``label`` starts as each unknown's own number."""
    cdef int64_t t
    cdef int32_t at, first
    for t in range(start.shape[0] - 1):
        first = -1
        for at in range(start[t], start[t + 1]):
            if usable[at] and first < 0:
                first = root(&label[0], index[at])
            elif usable[at]:
                label[root(&label[0], index[at])] = first
    for at in range(label.shape[0]):
        label[at] = root(&label[0], at)
