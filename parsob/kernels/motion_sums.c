/* What a motion measures of its field. Sums along the three axes follow one another. */
#include "motion.h"
#include "terms.h"

/* Adds a piece of row (i, j), from k on, to the sums over all but one axis. */
INLINE void project(double *sums, const int64_t *shape, int64_t i, int64_t j, int64_t k,
                    const double *row, int64_t m)
{
    double total = 0, *last = sums + shape[0] + shape[1] + k;
#pragma omp simd reduction(+ : total)
    for (int64_t q = 0; q < m; q++)
        total += row[q], last[q] += row[q];
    sums[i] += total, sums[shape[0] + j] += total;
}

/* For each of `count` wave functions, |u|^2 summed over all but one axis. peaks[0] rises to the
 * largest total. */
KERNEL void marginals(const int64_t *shape, int64_t count, const double *u, double *sums,
                      double *peaks)
{
    int64_t n = shape[0] * shape[1] * shape[2], length = shape[0] + shape[1] + shape[2];
    double row[PIECE], total[PIECE], highest[PIECE] = {0};
    for (int64_t i = 0; i < shape[0]; i++)
        for (int64_t j = 0; j < shape[1]; j++)
            for (int64_t at = 0; at < shape[2]; at += PIECE) {
                int64_t m = least(PIECE, shape[2] - at);
                for (int64_t c = 0; c < count; c++) {
                    const double *z = u + 2 * (c * n + (i * shape[1] + j) * shape[2] + at);
                    EACH(k, m) row[k] = z[2 * k] * z[2 * k] + z[2 * k + 1] * z[2 * k + 1];
                    project(sums + c * length, shape, i, j, at, row, m);
                    if (c)
                        EACH(k, m) total[k] += row[k];
                    else
                        EACH(k, m) total[k] = row[k];
                }
                EACH(k, m) highest[k] = total[k] > highest[k] ? total[k] : highest[k];
            }
    for (int64_t k = 0; k < PIECE; k++)
        peaks[0] = fmax(peaks[0], highest[k]);
}

/* sums[b] += |u|^2 where the root of the sum of the axes' energies is between b and b + 1. */
KERNEL void shells(const int64_t *shape, const double *energies, int64_t bins, const double *u,
                   double *sums)
{
    const double *e = energies + shape[0] + shape[1];
    double row[PIECE];
    int shell[PIECE];
    for (int64_t i = 0; i < shape[0]; i++)
        for (int64_t j = shape[0]; j < shape[0] + shape[1]; j++)
            for (int64_t at = 0; at < shape[2]; at += PIECE) {
                int64_t m = least(PIECE, shape[2] - at);
                double across = energies[i] + energies[j];
                EACH(k, m) row[k] = u[2 * k] * u[2 * k] + u[2 * k + 1] * u[2 * k + 1];
                EACH(k, m) shell[k] = (int)sqrt(fabs(across + e[at + k]));
                for (int64_t k = 0; k < m; k++)
                    sums[least(shell[k], bins - 1)] += row[k];
                u += 2 * m;
            }
}

/* Im(conj(u) du/dx) along one axis, summed over all but one. u is fields f and f + 1. */
KERNEL void currents(const Block *b, const double *first, int64_t axis, int64_t f,
                     const double *planar, double *sums)
{
    int64_t shape[3] = {b->axis[0].n, b->axis[1].n, b->axis[2].n};
    double padded[PIECE + 2 * MAX_REACH], slope[2][PIECE], row[PIECE];
    Taps t;
    EACH_PIECE(b, p) {
        const double *re = planar + f * points(b) + p.at, *im = re + points(b);
        for (int part = 0; part < 2; part++) {
            t.count = 0;
            differences(&t, b, planar, f + part, p, axis, first, 1, -1, padded + MAX_REACH);
            combine(slope[part], &t, p.m);
        }
        EACH(k, p.m) row[k] = re[k] * slope[1][k] - im[k] * slope[0][k];
        project(sums, shape, p.i, p.j, p.k, row, p.m);
    }
}
