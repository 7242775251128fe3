/* Elimination of variables whose block of the matrix is diagonal. See elimination.py. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

#include "../vector.h"

#define ENTRIES int64_t count, const int32_t *restrict row, const int32_t *restrict column
#define ELIMINATED int64_t m, const int32_t *restrict variable, const int32_t *restrict start, const int32_t *restrict even
#define BLOCK 4000 /* as in elimination.py */
#define ELSEWHERE INT32_MIN /* the position of a variable that another rank eliminates */

/* Count each variable's off-diagonal entries, in its row and its column, and sum its diagonal. */
void schur_degrees(ENTRIES, const double *restrict value, double *restrict degree, double *restrict diagonal)
{
    for (int64_t t = 0; t < count; t++) {
        if (row[t] == column[t]) diagonal[row[t]] += value[t];
        else degree[row[t]]++, degree[column[t]]++;
    }
}

/* Mark each variable that has a neighbour of the same priority or higher. */
void schur_outranked(ENTRIES, const double *restrict priority, double *restrict outranked)
{
    for (int64_t t = 0; t < count; t++) {
        const int32_t i = row[t], j = column[t];
        if (i == j) continue;
        if (priority[i] <= priority[j]) outranked[i] = 1;
        if (priority[j] <= priority[i]) outranked[j] = 1;
    }
}

/* List the kept neighbours of each eliminated variable, and give each entry its slot in
 * [diagonal (n) | rows of the eliminated | their columns | entries among the kept].
 * `position` is a kept variable's number, or ~number for an eliminated one. On entry `start` leaves
 * room for each list. Returns the number of entries among the kept, or -1 without memory. */
int64_t schur_couple(ENTRIES, int64_t n, const int32_t *restrict position, int64_t m, int32_t *restrict start,
                     int32_t *restrict neighbour, int32_t *restrict slot, int32_t *restrict kept_row,
                     int32_t *restrict kept_column)
{
    uint8_t *length = calloc((size_t)m + 1, 1); /* elimination.py caps the degree below 256 */
    if (!length) return -1;
    for (int64_t t = 0; t < count; t++) {
        const int32_t a = position[row[t]], b = position[column[t]];
        if (row[t] == column[t] || (a >= 0 && b >= 0) || b == ELSEWHERE) continue;
        const int32_t e = a < 0 ? ~a : ~b, k = a < 0 ? b : a;
        int32_t *list = neighbour + start[e], at = 0;
        while (at < length[e] && list[at] != k) at++;
        if (at == length[e]) list[length[e]++] = k;
        slot[t] = at;
    }
    int32_t links = 0;
    for (int64_t e = 0; e < m; e++) {
        const int32_t from = start[e];
        start[e] = links;
        for (int32_t at = 0; at < length[e]; at++) neighbour[links++] = neighbour[from + at];
    }
    start[m] = links;
    free(length);

    int32_t kept = 0;
    for (int64_t t = 0; t < count; t++) {
        const int32_t a = position[row[t]], b = position[column[t]];
        if (row[t] == column[t]) slot[t] = row[t];
        else if (b == ELSEWHERE) continue;
        else if (a < 0) slot[t] += (int32_t)n + start[~a];
        else if (b < 0) slot[t] += (int32_t)n + links + start[~b];
        else kept_row[kept] = a, kept_column[kept] = b, slot[t] = (int32_t)n + 2 * links + kept++;
    }
    return kept;
}

/* 1 or -1 if that times `rows` is `columns`, else 0. */
double schur_mirror(int64_t count, const double *restrict rows, const double *restrict columns)
{
    int same = 1, opposite = 1;
    for (int64_t t = 0; t < count && (same || opposite); t++)
        same &= rows[t] == columns[t], opposite &= rows[t] == -columns[t];
    return same ? 1 : opposite ? -1 : 0;
}

/* Runs `visit(e, at, size, slot)` for each eliminated variable e, whose `size` links start at `at`.
 * `even[b]` is the size that all of block b share, or -1. Such a block is taken in two interleaved
 * halves, because neighbours in the list add to the same sums and would wait for each other. */
#define EVEN_BLOCK(visit, size)                                                                    \
    for (int64_t j = 0; j < BLOCK / 2; j++)                                                        \
        for (int64_t k = j; k < BLOCK; k += BLOCK / 2)                                             \
            visit((first + k), (start[first] + k * size), size, (square + k * size * size));       \
    square += BLOCK * size * size
#define EACH_ELIMINATED(visit)                                                                     \
    for (int64_t first = 0, square = 0; first < m; first += BLOCK) {                               \
        const int32_t shared = first + BLOCK <= m ? even[first / BLOCK] : -1;                      \
        if (shared == 1) { EVEN_BLOCK(visit, 1); }                                                 \
        else if (shared == 2) { EVEN_BLOCK(visit, 2); }                                            \
        else                                                                                       \
            for (int64_t e = first; e < first + BLOCK && e < m; e++) {                             \
                const int32_t size = start[e + 1] - start[e];                                      \
                visit(e, start[e], size, square);                                                  \
                square += size * size;                                                             \
            }                                                                                      \
    }

/* Invert the pivots and take column * row / pivot off the Schur complement. */
VECTORISED void schur_update(ELIMINATED, const double *restrict rows, const double *restrict columns, double sign,
                             const double *restrict diagonal, const double *restrict shift,
                             double *restrict inverse, const int32_t *restrict slot, double *restrict schur)
{
#define UPDATE(e, at, size, square)                                                                \
    do {                                                                                           \
        const double pivot = sign * (inverse[e] = 1 / (diagonal[variable[e]] + shift[variable[e]])); \
        for (int32_t b = 0; b < size; b++)                                                         \
            for (int32_t a = 0; a < size; a++)                                                     \
                schur[slot[square + b * size + a]] -= columns[at + a] * rows[at + b] * pivot;      \
    } while (0)
    EACH_ELIMINATED(UPDATE)
}

VECTORISED void schur_condense(ELIMINATED, const int32_t *restrict neighbour, const double *restrict columns,
                               double sign, const double *restrict inverse, const double *restrict r,
                               double *restrict reduced)
{
#define CONDENSE(e, at, size, square)                                                              \
    do {                                                                                           \
        const double step = sign * r[variable[e]] * inverse[e];                                    \
        for (int32_t a = 0; a < size; a++) reduced[neighbour[at + a]] -= columns[at + a] * step;   \
    } while (0)
    EACH_ELIMINATED(CONDENSE)
}

VECTORISED void schur_expand(ELIMINATED, const int32_t *restrict neighbour, const double *restrict rows,
                             const double *restrict inverse, const double *restrict r,
                             const double *restrict reduced, double *restrict y)
{
#define EXPAND(e, at, size, square)                                                                \
    do {                                                                                           \
        double rest = r[variable[e]];                                                              \
        for (int32_t a = 0; a < size; a++) rest -= rows[at + a] * reduced[neighbour[at + a]];      \
        y[variable[e]] = rest * inverse[e];                                                        \
    } while (0)
    EACH_ELIMINATED(EXPAND)
}
