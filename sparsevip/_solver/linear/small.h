/* Fronts of at most SMALL rows, which are nearly all of a network's. See frontal.c for the layout.
 *
 * Their cost is in the loops' tests, so each shape gets code of its own, with no loops left.
 */
#define SMALL 8
#define UNROLLED _Pragma("GCC unroll 8")
#define SHAPE(run, width, rows) case (width) * 16 + (rows): run(width, rows); break;
#define SHAPES_1(run, rows) SHAPE(run, 1, rows)
#define SHAPES_2(run, rows) SHAPES_1(run, rows) SHAPE(run, 2, rows)
#define SHAPES_3(run, rows) SHAPES_2(run, rows) SHAPE(run, 3, rows)
#define SHAPES_4(run, rows) SHAPES_3(run, rows) SHAPE(run, 4, rows)
#define SHAPES_5(run, rows) SHAPES_4(run, rows) SHAPE(run, 5, rows)
#define SHAPES_6(run, rows) SHAPES_5(run, rows) SHAPE(run, 6, rows)
#define SHAPES_7(run, rows) SHAPES_6(run, rows) SHAPE(run, 7, rows)
#define SHAPES_8(run, rows) SHAPES_7(run, rows) SHAPE(run, 8, rows)
#define FOR_SHAPE(run, width, rows)                                              \
    switch ((width) * 16 + (rows)) {                                             \
        SHAPES_1(run, 1) SHAPES_2(run, 2) SHAPES_3(run, 3) SHAPES_4(run, 4)      \
        SHAPES_5(run, 5) SHAPES_6(run, 6) SHAPES_7(run, 7) SHAPES_8(run, 8)      \
    }

/* A pivot that rounding has destroyed, as judged by the matrix's own diagonal, is replaced by a small one. */
INLINE double sound_pivot(double pivot, double diagonal, int definite, int64_t *replaced)
{
    const double noise = 1e-15 * fabs(diagonal);
    if ((definite ? pivot : fabs(pivot)) > noise) return pivot;
    ++*replaced;
    return fabs(pivot) + 100 * noise;
}

/* Cholesky. `added` holds the children's updates, in columns of SMALL, and is left cleared. */
INLINE void small_factor(int width, int rows, double *restrict panel, double *restrict added,
                         double *restrict update, int64_t *replaced)
{
    double l[SMALL][SMALL];
    UNROLLED for (int j = 0; j < rows; j++) {
        UNROLLED for (int i = j; i < rows; i++) {
            l[j][i] = added[j * SMALL + i] + (j < width ? panel[j * rows + i] : 0);
            added[j * SMALL + i] = 0;
            UNROLLED for (int k = 0; k < (j < width ? j : width); k++) l[j][i] -= l[k][i] * l[k][j];
            if (j >= width) update[(j - width) * (rows - width) + i - width] = l[j][i];
        }
        if (j >= width) continue;
        const double inverse = 1 / sqrt(sound_pivot(l[j][j], panel[j * rows + j], 1, replaced));
        panel[j * rows + j] = inverse;
        UNROLLED for (int i = j + 1; i < rows; i++) panel[j * rows + i] = l[j][i] *= inverse;
    }
}

INLINE void small_forward(int width, int rows, const double *restrict panel, const int32_t *restrict row,
                          int64_t first, double *restrict x)
{
    double solved[SMALL];
    UNROLLED for (int i = 0; i < rows; i++) {
        double *item = x + (i < width ? first + i : row[i - width]), rest = *item;
        UNROLLED for (int j = 0; j < (i < width ? i : width); j++) rest -= panel[j * rows + i] * solved[j];
        *item = solved[i] = i < width ? rest * panel[i * rows + i] : rest;
    }
}

INLINE void small_backward(int width, int rows, const double *restrict panel, const int32_t *restrict row,
                           int64_t first, double *restrict x)
{
    double solved[SMALL];
    UNROLLED for (int i = width; i < rows; i++) solved[i] = x[row[i - width]];
    UNROLLED for (int j = width - 1; j >= 0; j--) {
        double rest = x[first + j];
        UNROLLED for (int i = rows - 1; i > j; i--) rest -= panel[j * rows + i] * solved[i];
        x[first + j] = solved[j] = rest * panel[j * rows + j];
    }
}
