# cython: language_level=3, boundscheck=False, wraparound=False
# distutils: language = c++
"""Typed entry points of kernels.cpp. Costs and flows have a row for each class of vehicles."""

from libc.stdint cimport int32_t, int64_t

import numpy as np


cdef extern from "kernels.cpp":
    cdef cppclass Routes:
        Routes(
            int32_t nodes, int32_t links, int32_t first_through, const int32_t *tail, const int32_t *head,
            int64_t origins, const int32_t *origin, const int32_t *vehicle_class, const int64_t *start,
            const int32_t *destination, const double *trips) except +
        void survey(const double *costs, double *least) except +
        int64_t detour_count()
        int64_t detour_links()
        void copy_detours(int64_t *start, int32_t *link, int32_t *vehicle_class, double *room)
        void move(const double *share, const double *costs, double *totals) except +

    void detours_number(
        int64_t count, const int64_t *start, const int32_t *link, const int32_t *vehicle_class,
        int32_t *number) except +
    void detours_spread(
        int64_t count, const int64_t *start, const int32_t *link, const double *amount, double *added)
    void detours_collect(
        int64_t count, const int64_t *start, const int32_t *link, const double *value, double sign, double *sums)


cdef class Bushes:
    """Each origin's flows. Origin o has the pairs from ``start[o]`` to ``start[o + 1]``; links go by tail."""

    cdef Routes *native
    cdef const int32_t[::1] destination  # the kernel reads these two in place
    cdef const double[::1] trips

    def __cinit__(
        self, int32_t nodes, int32_t first_through, const int32_t[::1] tail, const int32_t[::1] head,
        const int32_t[::1] origin, const int32_t[::1] vehicle_class, const int64_t[::1] start,
        const int32_t[::1] destination, const double[::1] trips,
    ):
        self.destination, self.trips = destination, trips
        self.native = new Routes(
            nodes, tail.shape[0], first_through, &tail[0], &head[0], origin.shape[0], &origin[0],
            &vehicle_class[0], &start[0], &destination[0], &trips[0])

    def __dealloc__(self):
        del self.native

    def survey(self, const double[:, ::1] costs):
        """Find each origin's detours, and return each pair's least cost."""
        cdef double[::1] least = np.empty(self.trips.shape[0])
        self.native.survey(&costs[0, 0], &least[0])
        return least.base

    def detours(self):
        """The last survey's: their segments' starts and links, their classes, and the room on either side."""
        cdef int64_t count = self.native.detour_count()
        cdef int64_t[::1] start = np.empty(2 * count + 1, np.int64)
        cdef int32_t[::1] link = np.empty(self.native.detour_links(), np.int32)
        cdef int32_t[::1] vehicle_class = np.empty(count, np.int32)
        cdef double[:, ::1] room = np.empty((count, 2))
        self.native.copy_detours(&start[0], &link[0], &vehicle_class[0], &room[0, 0])
        return start.base, link.base, vehicle_class.base, room.base

    def move(self, const double[::1] share, const double[:, ::1] costs):
        """Move a share of each detour's stakes, and return the new flows."""
        cdef double[:, ::1] totals = np.zeros((costs.shape[0], costs.shape[1]))
        self.native.move(&share[0], &costs[0, 0], &totals[0, 0])
        return totals.base


def number_detours(const int64_t[::1] start, const int32_t[::1] link, const int32_t[::1] vehicle_class):
    """The same number for equal detours, in the order of their first appearance."""
    cdef int32_t[::1] number = np.empty(vehicle_class.shape[0], np.int32)
    detours_number(number.shape[0], &start[0], &link[0], &vehicle_class[0], &number[0])
    return number.base


def spread(const int64_t[::1] start, const int32_t[::1] link, const double[::1] amount, double[::1] added):
    """Add to the links what moving ``amount`` along each detour does."""
    detours_spread(amount.shape[0], &start[0], &link[0], &amount[0], &added[0])


def collect(const int64_t[::1] start, const int32_t[::1] link, const double[::1] value, double sign):
    """The sum of ``value`` on each detour's first segment, plus ``sign`` times that on its second."""
    cdef double[::1] sums = np.empty(start.shape[0] // 2)
    detours_collect(sums.shape[0], &start[0], &link[0], &value[0], sign, &sums[0])
    return sums.base
