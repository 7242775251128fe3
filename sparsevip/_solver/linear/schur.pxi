cdef extern from "schur.c":
    void schur_degrees(int64_t count, const int32_t *row, const int32_t *column, const double *value,
                       double *degree, double *diagonal)
    void schur_outranked(int64_t count, const int32_t *row, const int32_t *column, const double *priority,
                         double *outranked)
    int64_t schur_couple(int64_t count, const int32_t *row, const int32_t *column, int64_t n,
                         const int32_t *position, int64_t m, int32_t *start, int32_t *neighbour, int32_t *slot,
                         int32_t *kept_row, int32_t *kept_column)
    double schur_mirror(int64_t count, const double *rows, const double *columns)
    void schur_update(int64_t m, const int32_t *variable, const int32_t *start, const int32_t *even,
                      const double *rows, const double *columns, double sign, const double *diagonal,
                      const double *shift, double *inverse, const int32_t *slot, double *schur)
    void schur_condense(int64_t m, const int32_t *variable, const int32_t *start, const int32_t *even,
                        const int32_t *neighbour, const double *columns, double sign, const double *inverse,
                        const double *r, double *reduced)
    void schur_expand(int64_t m, const int32_t *variable, const int32_t *start, const int32_t *even,
                      const int32_t *neighbour, const double *rows, const double *inverse, const double *r,
                      const double *reduced, double *y)


def count_degrees(const int32_t[::1] row, const int32_t[::1] column, const double[::1] values,
                  double[::1] degree, double[::1] diagonal):
    schur_degrees(len(row), &row[0], &column[0], &values[0], &degree[0], &diagonal[0])


def mark_outranked(const int32_t[::1] row, const int32_t[::1] column, const double[::1] priority,
                   double[::1] marks):
    schur_outranked(len(row), &row[0], &column[0], &priority[0], &marks[0])


def couple(const int32_t[::1] row, const int32_t[::1] column, int64_t n, const int32_t[::1] position,
           int32_t[::1] start, int32_t[::1] neighbour, int32_t[::1] slots, int32_t[::1] kept_row,
           int32_t[::1] kept_column):
    cdef int64_t count = schur_couple(len(row), &row[0], &column[0], n, &position[0], len(start) - 1, &start[0],
                                      &neighbour[0], &slots[0], &kept_row[0], &kept_column[0])
    if count < 0:
        raise MemoryError("no memory for the elimination")
    return count


def mirror_sign(const double[::1] rows, const double[::1] columns):
    return schur_mirror(len(rows), &rows[0], &columns[0])


cdef class Eliminated:
    """The eliminated variables, each with the list of its kept neighbours."""

    cdef const int32_t[::1] variable, start, even, neighbour

    def __init__(self, const int32_t[::1] variable, const int32_t[::1] start, const int32_t[::1] even,
                 const int32_t[::1] neighbour):
        self.variable, self.start, self.even, self.neighbour = variable, start, even, neighbour

    def update(self, const double[::1] rows, const double[::1] columns, double sign, const double[::1] diagonal,
               const double[::1] shift, double[::1] inverse, const int32_t[::1] slots, double[::1] schur):
        schur_update(len(self.variable), &self.variable[0], &self.start[0], &self.even[0], &rows[0], &columns[0],
                     sign, &diagonal[0], &shift[0], &inverse[0], &slots[0], &schur[0])

    def condense(self, const double[::1] columns, double sign, const double[::1] inverse, const double[::1] r,
                 double[::1] reduced):
        schur_condense(len(self.variable), &self.variable[0], &self.start[0], &self.even[0], &self.neighbour[0],
                       &columns[0], sign, &inverse[0], &r[0], &reduced[0])

    def expand(self, const double[::1] rows, const double[::1] inverse, const double[::1] r,
               const double[::1] reduced, double[::1] y):
        schur_expand(len(self.variable), &self.variable[0], &self.start[0], &self.even[0], &self.neighbour[0],
                     &rows[0], &inverse[0], &r[0], &reduced[0], &y[0])
