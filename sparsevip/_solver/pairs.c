/* Passes over the complementary pairs. See pairs.py for the symbols.
 *
 * w = [v | z] has n + p items, and so has a Newton step y, which is subtracted from it.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define PAIRS int64_t n, int64_t p, const int32_t *restrict var, const int8_t *restrict sign, \
              const double *restrict bound
#define SLACK(w, k) (sign[k] * ((w)[var[k]] - bound[k]))

static inline double larger(double a, double b) { return a > b ? a : b; }
static inline double smaller(double a, double b) { return a < b ? a : b; }

/* phi = [g - sum(sign z) | s z]. out = sum of s z, squared scaled residual, largest natural residual. */
void pairs_residual(PAIRS, const double *restrict w, const double *restrict g, const double *restrict unit,
                    double energy, int64_t fixed_count, const int64_t *restrict fixed, double *restrict phi,
                    double *restrict out)
{
    const double *z = w + n;
    double gap = 0, squares = 0, worst = 0, worst_row = 0;
    memcpy(phi, g, (size_t)n * sizeof *phi);
    for (int64_t k = 0; k < p; k++) {
        const double s = SLACK(w, k), u = unit[var[k]];
        phi[var[k]] -= sign[k] * z[k];
        gap += phi[n + k] = s * z[k];
        if (s > worst * u && z[k] * u > worst * energy) worst = smaller(s / u, z[k] * u / energy);
    }
    for (int64_t k = 0; k < fixed_count; k++) phi[fixed[k]] = 0;
#pragma omp simd reduction(+ : squares) reduction(max : worst_row)
    for (int64_t i = 0; i < n; i++) {
        const double r = larger(fabs(phi[i]) - 1e-15 * fabs(g[i]), 0) * unit[i] + 0 * phi[i]; /* less rounding */
        squares += r * r;
        worst_row = larger(worst_row, r);
    }
    out[0] = gap;
    out[1] = squares / energy / energy;
    out[2] = larger(worst, worst_row / energy);
}

/* The derivatives of s z, as a / b and 1 / b, and the diagonal that eliminating z leaves. */
void pairs_linearise(PAIRS, const double *restrict w, const double *restrict base, double *restrict ratio,
                     double *restrict inverse, double *restrict diagonal)
{
    memcpy(diagonal, base, (size_t)n * sizeof *base);
    for (int64_t k = 0; k < p; k++) {
        inverse[k] = 1 / SLACK(w, k);
        diagonal[var[k]] += ratio[k] = w[n + k] * inverse[k];
    }
}

void pairs_condense(PAIRS, const double *restrict inverse, const double *restrict r, double *restrict out)
{
    memcpy(out, r, (size_t)n * sizeof *r);
    for (int64_t k = 0; k < p; k++) out[var[k]] += sign[k] * inverse[k] * r[n + k];
}

void pairs_expand(PAIRS, const double *restrict ratio, const double *restrict inverse,
                  const double *restrict r, double *restrict y)
{
    for (int64_t k = 0; k < p; k++) y[n + k] = inverse[k] * r[n + k] - ratio[k] * sign[k] * y[var[k]];
}

/* out = the linear and quadratic terms of sum(s z) along -y, and 1 / the step to the boundary. */
void pairs_reach(PAIRS, const double *restrict w, const double *restrict y, double *restrict out)
{
    double linear = 0, quadratic = 0, rate = 0;
    for (int64_t k = 0; k < p; k++) {
        const double s = SLACK(w, k), z = w[n + k], ds = sign[k] * y[var[k]], dz = y[n + k];
        linear -= s * dz + z * ds;
        quadratic += ds * dz;
        if (ds > rate * s) rate = ds / s;
        if (dz > rate * z) rate = dz / z;
    }
    out[0] = linear, out[1] = quadratic, out[2] = rate;
}

/* Phi for this mu, with the second-order term of s z along y. */
void pairs_aim(PAIRS, const double *restrict phi, const double *restrict y, double weight, double mu,
               double *restrict out)
{
    memcpy(out, phi, (size_t)n * sizeof *out);
    for (int64_t k = 0; k < p; k++) out[n + k] = phi[n + k] - mu + weight * sign[k] * y[var[k]] * y[n + k];
}

/* How far each s z at w - t y lies outside [low, high], with large excesses capped. */
void pairs_outliers(PAIRS, const double *restrict w, const double *restrict y, double t, double low,
                    double high, double *restrict out)
{
    memset(out, 0, (size_t)n * sizeof *out);
    for (int64_t k = 0; k < p; k++) {
        const double product = (SLACK(w, k) - t * sign[k] * y[var[k]]) * (w[n + k] - t * y[n + k]);
        out[n + k] = smaller(product - low, 0) + smaller(larger(product - high, 0), high);
    }
}

/* trial = w - t y, leaving in place any variable that rounding would put on its bound. */
void pairs_advance(PAIRS, const double *restrict w, const double *restrict y, double t, double *restrict trial)
{
    for (int64_t i = 0; i < n; i++) trial[i] = w[i] - t * y[i];
    for (int64_t k = 0; k < p; k++) {
        trial[n + k] = w[n + k] - t * y[n + k];
        if (!(SLACK(trial, k) > 0)) trial[var[k]] = w[var[k]];
    }
}

/* Let the multipliers absorb `phi`'s residual, wherever that changes them less than `factor` times. */
void pairs_absorb(PAIRS, const double *restrict g, double factor, double *restrict w, double *restrict rest)
{
    double *z = w + n;
    memcpy(rest, g, (size_t)n * sizeof *g);
    for (int64_t k = 0; k < p; k++) rest[var[k]] -= sign[k] * z[k];
    for (int64_t k = 0; k < p; k++) {
        const double wanted = z[k] + sign[k] * rest[var[k]];
        if (wanted * factor > z[k] && wanted < factor * z[k]) z[k] = wanted, rest[var[k]] = 0;
    }
}

/* Move w onto s z = mu, keeping each v - sum(sign z) / slope. Of two bounds, the nearer one decides. */
void pairs_smooth(PAIRS, const double *restrict lower, const double *restrict upper, const double *restrict slope,
                  double mu, double *restrict w, double *restrict target)
{
    double *z = w + n;
    memcpy(target, w, (size_t)n * sizeof *w);
    for (int64_t k = 0; k < p; k++) target[var[k]] -= sign[k] * z[k] / slope[var[k]];
    for (int64_t k = 0; k < p; k++) {
        const int32_t i = var[k];
        const double half = (upper[i] - lower[i]) / 2, d = sign[k] * (target[i] - bound[k]), m = mu / slope[i];
        z[k] = 0;
        if (d > half) continue;
        const double root = sqrt(d * d + 4 * m), s = smaller(d > 0 ? (d + root) / 2 : 2 * m / (root - d), half);
        w[i] = bound[k] + sign[k] * s;
        if (w[i] == bound[k]) w[i] = nextafter(w[i], sign[k] * INFINITY);
        z[k] = mu / s;
    }
    for (int64_t k = 0; k < p; k++)
        if (z[k] == 0) z[k] = mu / SLACK(w, k);
}

/* out = the sum of the squares of v / unit, and its largest magnitude. */
void pairs_size(int64_t n, const double *restrict v, const double *restrict unit, double *restrict out)
{
    double squares = 0, most = 0;
#pragma omp simd reduction(+ : squares) reduction(max : most)
    for (int64_t i = 0; i < n; i++) {
        const double square = v[i] / unit[i] * (v[i] / unit[i]);
        squares += square, most = square > most ? square : most;
    }
    out[0] = squares, out[1] = sqrt(most);
}

/* Put each variable on the bound whose multiplier outweighs its slack. */
void pairs_snap(PAIRS, const double *restrict w, const double *restrict unit, double energy, double *restrict v)
{
    memcpy(v, w, (size_t)n * sizeof *v);
    for (int64_t k = 0; k < p; k++) {
        const double u = unit[var[k]], s = SLACK(w, k);
        const int nearer = v[var[k]] == w[var[k]] || s < fabs(v[var[k]] - w[var[k]]);
        if (s * energy < w[n + k] * u * u && nearer) v[var[k]] = bound[k];
    }
}

/* Move the part of g that a bound accounts for into `held`, and leave the violations. */
void pairs_split(int64_t n, const double *restrict v, const double *restrict lower, const double *restrict upper,
                 double *restrict g, double *restrict held)
{
    for (int64_t i = 0; i < n; i++) {
        const int holds = ((v[i] == lower[i] && g[i] > 0) || (v[i] == upper[i] && g[i] < 0)) && isfinite(g[i]);
        held[i] = holds ? g[i] : 0;
        g[i] -= held[i];
    }
}
