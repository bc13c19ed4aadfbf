/* The parts of a step in time: exact flows of the kinetic energy and of all that is local. */
#include "motion.h"
#include "rows.h"

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#if __GLIBC_PREREQ(2, 22)
__attribute__((simd("notinbranch"))) double exp(double); /* see program.c */
#endif
#endif

enum { MOST_COMPONENTS = 16 };
#define MOST_GROWTH 3.0 /* of log|u| in a backward substep, where a steep absorber leaves nothing */

typedef double Rows[MOST_COMPONENTS][PIECE];

/* u *= exp(i factor angle), by Taylor series of half the angle: libm's would not vectorise. */
INLINE void rotate(double *restrict u, const double *angle, double factor, int64_t m)
{
    double sine[PIECE], cosine[PIECE];
    factor /= 2 * M_PI;
    EACH(k, m) {
        double turns = factor * angle[k], x = M_PI * (turns - rint(turns)), q = x * x;
        double q2 = q * q, q4 = q2 * q2;
        double s = (1 - q * (1. / 6)) + q2 * (1. / 120 - q * (1. / 5040)) +
                   q4 * ((1. / 362880 - q * (1. / 39916800)) +
                         q2 * (1. / 6227020800 - q * (1. / 1307674368000)) +
                         q4 * (1. / 355687428096000 - q * (1. / 121645100408832000.)));
        double c = (1 - q * (1. / 2)) + q2 * (1. / 24 - q * (1. / 720)) +
                   q4 * ((1. / 40320 - q * (1. / 3628800)) +
                         q2 * (1. / 479001600 - q * (1. / 87178291200)) +
                         q4 * (1. / 20922789888000 - q * (1. / 6402373705728000) +
                               q2 * (1. / 2432902008176640000.)));
        s *= x;
        sine[k] = 2 * s * c, cosine[k] = 1 - 2 * s * s;
    }
    EACH(k, m) {
        double re = u[2 * k], im = u[2 * k + 1];
        u[2 * k] = re * cosine[k] - im * sine[k];
        u[2 * k + 1] = re * sine[k] + im * cosine[k];
    }
}

INLINE void densities_at(Rows rho, const Points *p, const double *u, int64_t at, int64_t m)
{
    double dilution = p->dilution;
    for (int64_t c = 0; c < p->components; c++) {
        const double *z = u + 2 * (c * p->n + at);
        EACH(k, m) rho[c][k] = dilution * (z[2 * k] * z[2 * k] + z[2 * k + 1] * z[2 * k + 1]);
    }
}

INLINE void add_row(double *restrict w, const double *x, double factor, int64_t m)
{
    EACH(k, m) w[k] += factor * x[k];
}

/* w = V and the mean field that component c feels, once the local program has run. */
INLINE void field_at(double *restrict w, const Points *p, Rows rho, int64_t c, int64_t at,
                     int64_t m)
{
    const double *g = p->pairs + c * p->components, *v = p->potential + c * p->n + at;
    double own = g[0];
    EACH(k, m) w[k] = v[k] + own * rho[0][k];
    for (int64_t j = 1; j < p->components; j++)
        add_row(w, rho[j], g[j], m);
    if (p->local)
        add_row(w, output(p->local, c), 1, m);
    if (p->far_field)
        add_row(w, p->far_field + c * p->n + at, 1, m);
}

/* The densities stay as they are, so only the phase turns. */
WIDE_KERNEL void kick(const Points *p, double *u)
{
    Rows rho;
    double w[PIECE];
    for (int64_t at = 0; at < p->n; at += PIECE) {
        int64_t m = least(PIECE, p->n - at);
        densities_at(rho, p, u, at, m);
        if (p->local)
            run_program(p->local, rho[0], at, m);
        for (int64_t c = 0; c < p->components; c++) {
            field_at(w, p, rho, c, at, m);
            rotate(u + 2 * (c * p->n + at), w, -p->duration, m);
        }
    }
}

/* Classical Runge-Kutta for log u at each point, which is exact for the absorber however stiff. */
KERNEL void lossy_kick(const Points *p, double *u, double *mean_density)
{
    static const double weight[4] = {1. / 6, 1. / 3, 1. / 3, 1. / 6}, ahead[4] = {0.5, 0.5, 1};
    Rows first, rho, rate, gain, angle;
    double w[PIECE], h = p->duration, damping = p->damping;
    for (int64_t at = 0; at < p->n; at += PIECE) {
        int64_t m = least(PIECE, p->n - at);
        densities_at(first, p, u, at, m);
        for (int64_t c = 0; c < p->components; c++) {
            EACH(k, m) rho[c][k] = first[c][k], gain[c][k] = angle[c][k] = 0;
            if (mean_density)
                memset(mean_density + c * p->n + at, 0, m * sizeof *u);
        }
        for (int stage = 0; stage < 4; stage++) {
            if (p->local)
                run_program(p->local, rho[0], at, m);
            for (int64_t c = 0; c < p->components; c++) {
                double mu = p->mu[c], loss = p->loss[c] / 2;
                field_at(w, p, rho, c, at, m);
                EACH(k, m) rate[c][k] = damping * (mu - w[k]) - loss * rho[c][k] * rho[c][k];
                if (p->absorber)
                    add_row(rate[c], p->absorber + c * p->n + at, -1, m);
                EACH(k, m) rate[c][k] = h * rate[c][k] < MOST_GROWTH ? h * rate[c][k] : MOST_GROWTH;
                add_row(gain[c], rate[c], weight[stage], m);
                add_row(angle[c], w, weight[stage], m);
                if (mean_density)
                    add_row(mean_density + c * p->n + at, rho[c], weight[stage], m);
            }
            for (int64_t c = 0; stage < 3 && c < p->components; c++)
                EACH(k, m) rho[c][k] = first[c][k] * exp(2 * ahead[stage] * rate[c][k]);
        }
        for (int64_t c = 0; c < p->components; c++) {
            double *z = u + 2 * (c * p->n + at);
            EACH(k, m) w[k] = exp(gain[c][k]);
            EACH(k, m) z[2 * k] *= w[k], z[2 * k + 1] *= w[k];
            rotate(z, angle[c], -h, m);
        }
    }
}

/* sums += the energy densities of the trap and of the interactions. `local` gives energies. */
KERNEL void point_energies(const Points *p, const double *u, double *sums)
{
    Rows rho;
    for (int64_t at = 0; at < p->n; at += PIECE) {
        int64_t m = least(PIECE, p->n - at), count = p->components;
        densities_at(rho, p, u, at, m);
        for (int64_t c = 0; c < count; c++) {
            sums[0] += dot(rho[c], p->potential + c * p->n + at, m);
            for (int64_t j = 0; j < count; j++)
                sums[1] += p->pairs[c * count + j] / 2 * dot(rho[c], rho[j], m);
            if (p->far_field)
                sums[1] += dot(rho[c], p->far_field + c * p->n + at, m) / 2;
        }
        if (p->local)
            run_program(p->local, rho[0], at, m);
        for (int64_t term = 0; p->local && term < p->local_terms; term++)
            for (int64_t k = 0; k < m; k++)
                sums[1] += output(p->local, term * (count + 1))[k];
    }
}

/* u *= exp(i factor angle). */
WIDE_KERNEL void turn(int64_t n, const double *angle, const double *factor, double *u)
{
    for (int64_t at = 0; at < n; at += PIECE)
        rotate(u + 2 * at, angle + at, *factor, least(PIECE, n - at));
}

/* out[i][k] = u[i][k] times the product of two phases; but where the sum of their energies exceeds
 * cap[0], times cap[1] + i cap[2]. From either factor cap[3] + i cap[4] is taken off. A table holds
 * its energies, then its real parts, then its imaginary ones. `out` may be u. */
WIDE_KERNEL void drift(const double *cap, int64_t rows, const double *outer, int64_t n,
                  const double *inner, const double *u, double *out)
{
    const double *x = inner + n, *y = inner + 2 * n;
    double high_re = cap[1], high_im = cap[2], less_re = cap[3], less_im = cap[4];
    for (int64_t i = 0; i < rows; i++, u += 2 * n, out += 2 * n) {
        double room = cap[0] - outer[i], a = outer[rows + i], b = outer[2 * rows + i];
        EACH(k, n) {
            double low = inner[k] <= room ? 1.0 : 0.0, re = u[2 * k], im = u[2 * k + 1];
            double c = low * (a * x[k] - b * y[k]) + (1 - low) * high_re - less_re;
            double s = low * (a * y[k] + b * x[k]) + (1 - low) * high_im - less_im;
            out[2 * k] = re * c - im * s, out[2 * k + 1] = re * s + im * c;
        }
    }
}

/* u[i][j][k] *= factor[1] exp(i factor[0] x[i] y[j]). */
WIDE_KERNEL void shear(const int64_t *shape, const double *x, const double *y, const double *factor,
                  double *u)
{
    double z[2 * PIECE];
    int64_t n = shape[2];
    for (int64_t i = 0; i < shape[0]; i++)
        for (int64_t at = 0; at < shape[1]; at += PIECE) {
            int64_t m = least(PIECE, shape[1] - at);
            double *row = u + 2 * n * (i * shape[1] + at);
            if (n == 1) {
                EACH(k, 2 * m) row[k] *= factor[1];
                rotate(row, y + at, factor[0] * x[i], m);
                continue;
            }
            EACH(k, m) z[2 * k] = factor[1], z[2 * k + 1] = 0;
            rotate(z, y + at, factor[0] * x[i], m);
            for (int64_t j = 0; j < m; j++, row += 2 * n) {
                double c = z[2 * j], s = z[2 * j + 1];
                EACH(k, n) {
                    double re = row[2 * k], im = row[2 * k + 1];
                    row[2 * k] = re * c - im * s, row[2 * k + 1] = re * s + im * c;
                }
            }
        }
}

/* With the slope k = -(i + weights[0]) r - (weights[1] + decay) y: sum += weights[2] k, and
 * y = u + weights[3] k. These arrays hold n real parts and then n imaginary ones. */
KERNEL void runge_kutta_stage(int64_t n, const double *weights, const double *decay,
                              const double *r, const double *u, double *y, double *sum)
{
    double damping = weights[0], share = weights[2], ahead = weights[3], rate[PIECE];
    for (int64_t at = 0; at < n; at += PIECE) {
        int64_t m = least(PIECE, n - at);
        EACH(k, m) rate[k] = weights[1];
        if (decay)
            add_row(rate, decay + at, 1, m);
        EACH(k, m) {
            int64_t a = at + k, b = n + at + k;
            double re = r[b] - damping * r[a] - rate[k] * y[a];
            double im = -r[a] - damping * r[b] - rate[k] * y[b];
            sum[a] += share * re, sum[b] += share * im;
            y[a] = u[a] + ahead * re, y[b] = u[b] + ahead * im;
        }
    }
}
