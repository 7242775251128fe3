# cython: language_level=3, boundscheck=False, wraparound=False
# distutils: language = c++
"""Typed entry points of kernels.cpp."""

from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libcpp.vector cimport vector

import numpy as np


cdef extern from "kernels.cpp" nogil:
    cdef cppclass NativeDictionary "Dictionary":
        NativeDictionary() except +
        size_t size()
        size_t longest()
        void copy_to(char *items, size_t width)

    cdef cppclass NativeIntegers "IntegerDictionary":
        NativeIntegers() except +
        void code(const int64_t *cells, int64_t count, int32_t *codes) except +
        size_t size()
        size_t longest()
        void copy_to(char *items, size_t width)

    cdef struct Column:
        int8_t role
        const void *cells
        const char *values
        int64_t width

    int64_t native_split_rows "split_rows"(
        const char *text, int64_t size, bint last, char separator, bint count_inner_lines, int64_t width,
        const int8_t *roles, NativeDictionary **dictionaries, int64_t room, double *values, uint8_t *kinds,
        int64_t *lines, int64_t *progress) except +
    void native_read_numbers "read_numbers"(
        const char *items, int64_t count, int64_t width, double *values, uint8_t *kinds) except +
    void native_read_forms "read_forms"(
        const char *items, int64_t count, int64_t width, NativeDictionary *forms, int32_t *codes,
        double *values, uint8_t *kinds) except +
    bint native_code_strings "code_strings"(
        const char *letters, int64_t size, const int64_t *starts, int64_t count, int64_t rows,
        const int32_t *indices, NativeDictionary *dictionary, int32_t *codes) except +
    void hash_texts(const char *items, int64_t count, int64_t width, uint64_t *hashes)
    void mix_codes(int64_t rows, const int32_t *codes, const uint64_t *of_code, uint64_t *hashes)
    void mix_numbers(int64_t rows, const double *numbers, uint64_t *hashes)
    void native_mark_repeats "mark_repeats"(
        int64_t count, const uint64_t *hashes, int64_t size, uint32_t *slots, uint8_t *again)
    int64_t native_number_texts "number_texts"(
        const char *items, int64_t count, int64_t width, uint64_t *hashes, int64_t size, uint32_t *slots,
        int32_t *codes, int32_t *firsts)
    int64_t number_numerals(
        const char *items, int64_t count, int64_t width, int64_t size, uint32_t *slots, int32_t *codes,
        int32_t *firsts)
    void native_find_first_rows "find_first_rows"(
        int64_t rows, const int32_t *codes, int64_t distinct, int32_t *firsts)
    void native_mark_crowded "mark_crowded"(
        int64_t rows, const int32_t *codes, int64_t distinct, int64_t runs, const int64_t *starts,
        uint8_t *crowded) except +
    int64_t native_join_rows "join_rows"(int64_t rows, const vector[Column] &columns, char *buffer)

    const int8_t TEXT, NUMBER, INTEGER


cdef class Dictionary:
    """The distinct strings that the splitter has met in a column."""

    cdef NativeDictionary native

    def values(self):
        """The strings in the order of their codes, with dtype ``S``."""
        cdef size_t width = max(self.native.longest(), 1)
        values = np.zeros(self.native.size(), f"S{width}")
        cdef uint8_t[::1] items = values.view(np.uint8)
        self.native.copy_to(<char *>&items[0], width)
        return values


cdef class IntegerDictionary:
    """The distinct integers in a column of names."""

    cdef NativeIntegers native

    def code(self, const int64_t[::1] cells, int32_t[::1] codes):
        with nogil:
            self.native.code(&cells[0], codes.shape[0], &codes[0])

    def values(self):
        """The integers in the order of their codes, as text of dtype ``S``."""
        cdef size_t width = self.native.longest()
        values = np.zeros(self.native.size(), f"S{width}")
        cdef uint8_t[::1] items = values.view(np.uint8)
        self.native.copy_to(<char *>&items[0], width)
        return values


def code_strings(
    const uint8_t[::1] letters, const int64_t[::1] starts, const int32_t[::1] indices, Dictionary dictionary,
    int32_t[::1] codes,
):
    """Code the strings that ``indices`` choose among those that ``starts`` delimit; -1 is an empty one."""
    cdef bint is_sound
    with nogil:
        is_sound = native_code_strings(
            <const char *>&letters[0], letters.shape[0], &starts[0], starts.shape[0] - 1, codes.shape[0],
            &indices[0], &dictionary.native, &codes[0])
    if not is_sound:
        raise ValueError("a text column is damaged")


def split_rows(
    const uint8_t[::1] text, bint last, char separator, bint count_inner_lines, const int8_t[::1] roles,
    list dictionaries, double[:, ::1] values, uint8_t[:, ::1] kinds, int64_t[::1] lines, int64_t[::1] progress,
):
    """Fill a batch with the next rows, and return their number. ``progress`` is the byte and line reached."""
    cdef vector[NativeDictionary *] natives
    cdef Dictionary dictionary
    for dictionary in dictionaries:
        natives.push_back(<NativeDictionary *>NULL if dictionary is None else &dictionary.native)
    return native_split_rows(
        <const char *>&text[0], text.shape[0], last, separator, count_inner_lines, roles.shape[0], &roles[0],
        natives.data(), lines.shape[0], &values[0, 0], &kinds[0, 0], &lines[0], &progress[0])


def parse_numbers(const uint8_t[:, ::1] items, double[::1] values, uint8_t[::1] kinds):
    """Read each row of ``items`` as a number."""
    native_read_numbers(<const char *>&items[0, 0], items.shape[0], items.shape[1], &values[0], &kinds[0])


def parse_forms(
    const uint8_t[:, ::1] items, Dictionary forms, int32_t[::1] codes, double[::1] values, uint8_t[::1] kinds,
):
    """Read the number in each row of ``items``, and code the text around it, with a # in its place."""
    native_read_forms(
        <const char *>&items[0, 0], items.shape[0], items.shape[1], &forms.native, &codes[0], &values[0],
        &kinds[0])


def hash_text(const int32_t[::1] codes, const uint8_t[:, ::1] items, uint64_t[::1] hashes):
    """Mix a text column into the rows' hashes."""
    cdef uint64_t[::1] of_code = np.empty(items.shape[0], np.uint64)
    hash_texts(<const char *>&items[0, 0], items.shape[0], items.shape[1], &of_code[0])
    mix_codes(codes.shape[0], &codes[0], &of_code[0], &hashes[0])


def hash_numbers(const double[::1] numbers, uint64_t[::1] hashes):
    """Mix a number column into the rows' hashes."""
    mix_numbers(numbers.shape[0], &numbers[0], &hashes[0])


def _slots(int64_t count):
    return np.zeros(1 << int(count * 3 // 2).bit_length(), np.uint32)


def mark_repeats(const uint64_t[::1] hashes):
    """For each hash 2 if it occurs earlier, else 1 if it occurs later, else 0."""
    cdef uint32_t[::1] slots = _slots(hashes.shape[0])
    cdef uint8_t[::1] marks = np.zeros(hashes.shape[0], np.uint8)
    native_mark_repeats(hashes.shape[0], &hashes[0], slots.shape[0], &slots[0], &marks[0])
    return marks.base


def number_texts(const uint8_t[:, ::1] items):
    """Number the distinct rows of ``items`` as they appear: each one's number, and where each first occurs."""
    cdef int64_t count = items.shape[0]
    cdef uint32_t[::1] slots = _slots(count)
    cdef uint64_t[::1] hashes
    cdef int32_t[::1] codes = np.empty(count, np.int32), firsts = np.empty(count, np.int32)
    cdef const char *letters = <const char *>&items[0, 0]
    distinct = number_numerals(letters, count, items.shape[1], slots.shape[0], &slots[0], &codes[0], &firsts[0])
    if distinct < 0:
        slots, hashes = _slots(count), np.empty(count, np.uint64)
        distinct = native_number_texts(
            letters, count, items.shape[1], &hashes[0], slots.shape[0], &slots[0], &codes[0], &firsts[0])
    return codes.base, firsts.base[:distinct].copy()


def find_first_rows(const int32_t[::1] codes, int64_t distinct):
    """For each code the first row that has it, or -1."""
    cdef int32_t[::1] firsts = np.full(distinct, -1, np.int32)
    native_find_first_rows(codes.shape[0], &codes[0], distinct, &firsts[0])
    return firsts.base


def mark_crowded(const int32_t[::1] codes, int64_t distinct, const int64_t[::1] starts, uint8_t[::1] crowded):
    """Mark the runs of rows in which a code occurs twice."""
    native_mark_crowded(codes.shape[0], &codes[0], distinct, starts.shape[0], &starts[0], &crowded[0])


cdef vector[Column] _columns(list columns) except *:
    """Each column is an array of float64 or int64, or a pair of int32 codes and the bytes of their values."""
    cdef vector[Column] native
    cdef const double[::1] numbers
    cdef const int64_t[::1] integers
    cdef const int32_t[::1] codes
    cdef const uint8_t[:, ::1] items
    for column in columns:
        if isinstance(column, tuple):
            codes, items = column
            native.push_back(Column(TEXT, &codes[0], <const char *>&items[0, 0], items.shape[1]))
        elif column.dtype.kind == "i":
            integers = column
            native.push_back(Column(INTEGER, &integers[0], NULL, 0))
        else:
            numbers = column
            native.push_back(Column(NUMBER, &numbers[0], NULL, 0))
    return native


def write_rows(int64_t rows, list columns, uint8_t[::1] buffer):
    """Write the columns' rows as CSV, and return the size."""
    return native_join_rows(rows, _columns(columns), <char *>&buffer[0])
