/* The loops over routes and names that NumPy would need several passes or a sort for. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef int64_t count;

/* A coefficient is an array, or one number for all rows: bit k of `arrays` says which. */
#define MASK(k) (-((arrays >> (k)) & 1))

/* The linear part of the arcs' conditions, and their share of the market balances. */
void evaluate_arcs(count n, const double *restrict x, double *restrict f, const double *restrict price,
                   double *restrict balance, const int32_t *tail, const int32_t *head, count arrays,
                   const double *cost, const double *slope, const double *tail_rate,
                   const double *head_rate, const double *arrives) {
    const count c = MASK(0), s = MASK(1), t = MASK(2), h = MASK(3), a = MASK(4);
    for (count i = 0; i < n; i++) {
        double flow = x[i], gap = cost[i & c] + slope[i & s] * flow;
        if (tail) {
            gap += tail_rate[i & t] * price[tail[i]];
            balance[tail[i]] -= flow;
        }
        if (head) {
            gap -= head_rate[i & h] * price[head[i]];
            balance[head[i]] += arrives[i & a] * flow;
        }
        f[i] = gap;
    }
}

void add_at(count n, const int32_t *at, const double *values, double *sums) {
    for (count i = 0; i < n; i++) sums[at[i]] += values[i];
}

/* The number of markets that trade, the sum of their |prices| and the sum of their trade. */
void sum_trade(count n, const double *price, const double *traded, double *sums) {
    double markets = 0, prices = 0, quantities = 0;
    for (count i = 0; i < n; i++)
        if (traded[i] > 0) markets += 1, prices += fabs(price[i]), quantities += traded[i];
    sums[0] = markets, sums[1] = prices, sums[2] = quantities;
}

/* The largest natural residual, in the given units; infinite if any value is NaN. */
double largest_residual(count n, const double *x, const double *f, const double *lower, const double *upper,
                        double x_unit, double f_unit) {
    const double ratio = x_unit / f_unit;
    double largest = 0;
    int invalid = 0;
    for (count i = 0; i < n; i++) {
        double gap = f[i] * ratio, above = x[i] - lower[i], below = x[i] - upper[i];
        invalid |= isunordered(gap, x[i]);
        gap = gap < above ? gap : above;
        gap = fabs(gap > below ? gap : below);
        largest = gap > largest ? gap : largest;
    }
    return invalid ? INFINITY : largest / x_unit;
}

/* Matrix entries come in runs. Entry i of a run is in row first_row + (rows ? rows[i] : i), and
   likewise for its column. Rows from `limit` on are another rank's, and are left out. */
void count_entries(count n, const int32_t *rows, count first_row, count limit, int32_t *counts) {
    for (count i = 0; i < n; i++) {
        count row = first_row + (rows ? rows[i] : i);
        if (row < limit) counts[row]++;
    }
}

void place_entries(count n, const int32_t *rows, count first_row, count limit, const int32_t *columns,
                   count first_column, count arrays, const double *values, double factor,
                   int32_t *restrict next, int32_t *restrict indices, double *restrict data, int32_t *slots) {
    const count v = MASK(0);
    for (count i = 0; i < n; i++) {
        count row = first_row + (rows ? rows[i] : i);
        if (row >= limit) continue;
        int32_t slot = next[row]++;
        indices[slot] = (int32_t)(first_column + (columns ? columns[i] : i));
        data[slot] = factor * values[i & v];
        if (slots) slots[i] = slot;
    }
}

/* A stable counting sort. `starts` comes as keys + 1 zeros, and leaves with where each key's run starts. */
void sort_by_key(count n, const int32_t *key, count keys, count *starts, int32_t *order) {
    for (count i = 0; i < n; i++) starts[key[i]]++;
    for (count k = 0; k < keys; k++) starts[k + 1] += starts[k];
    for (count i = n; i--;) order[--starts[key[i]]] = (int32_t)i;
}

/* Number the nodes of a graph breadth first. `position` comes filled with -1. */
void breadth_first(count n, const count *starts, const int32_t *neighbours, int32_t *queue, int32_t *position) {
    int32_t reached = 0, visited = 0;
    for (count root = 0; root < n; root++) {
        if (position[root] < 0) queue[reached] = (int32_t)root, position[root] = reached++;
        for (; visited < reached; visited++)
            for (count k = starts[queue[visited]]; k < starts[queue[visited] + 1]; k++)
                if (position[neighbours[k]] < 0) queue[reached] = neighbours[k], position[neighbours[k]] = reached++;
    }
}

static inline uint64_t hash(const uint8_t *key, count width) {
    uint64_t h = 0;
    for (count at = 0; at < width; at += 8) {
        uint64_t word = 0;
        if (width - at >= 8) memcpy(&word, key + at, 8);
        else for (count k = at; k < width; k++) word = word << 8 | key[k];
        h = (h ^ word) * 0x9E3779B97F4A7C15u;
        h ^= h >> 32;
    }
    return h * 0xD6E8FEB86659FD93u;
}

void hash_to_ranks(count n, count width, const uint8_t *keys, count ranks, int32_t *rank) {
    for (count i = 0; i < n; i++) rank[i] = (int32_t)((uint32_t)(hash(keys + i * width, width) >> 8) % ranks);
}

static inline int32_t *find(int32_t *table, int bits, const uint8_t *keys, count width, const int32_t *firsts,
                            const uint8_t *key) {
    uint64_t at = hash(key, width) >> (64 - bits);
    while (table[at] && memcmp(keys + firsts[table[at] - 1] * width, key, width))
        at = (at + 1) & (((uint64_t)1 << bits) - 1);
    return table + at;
}

static inline __attribute__((always_inline)) count code(count n, count width, const uint8_t *keys,
                                                        int32_t *codes, int32_t *firsts) {
    int bits = 12;
    int32_t distinct = 0, *table = calloc((size_t)1 << bits, sizeof *table);
    for (count i = 0; i < n && table; i++) {
        int32_t *cell = find(table, bits, keys, width, firsts, keys + i * width);
        if (!*cell) firsts[distinct] = (int32_t)i, *cell = ++distinct;
        codes[i] = *cell - 1;
        if (distinct > (count)1 << (bits - 2)) {
            free(table);
            table = calloc((size_t)1 << (bits += 2), sizeof *table);
            for (int32_t k = 0; k < distinct && table; k++)
                *find(table, bits, keys, width, firsts, keys + firsts[k] * width) = k + 1;
        }
    }
    if (!table) return -1;
    free(table);
    return distinct;
}

/* Number the distinct keys as they appear. Returns how many there are, or -1 without memory. */
count code_keys(count n, count width, const uint8_t *keys, int32_t *codes, int32_t *firsts) {
    if (width == 4) return code(n, 4, keys, codes, firsts);
    if (width == 8) return code(n, 8, keys, codes, firsts);
    return code(n, width, keys, codes, firsts);
}
