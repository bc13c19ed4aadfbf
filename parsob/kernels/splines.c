/* The first axis of the sums over splines, in one pass with the products that they weigh. */
#include "splines.h"
#include "rows.h"

enum { RUN = 1024 }; /* points of a plane at a time: the sums over them stay in the cache */

/* sums[shape][spline][point] += the sum over planes and fields of spline w y. */
KERNEL void spline_sums(const Sizes *s, const float *w, const double *spline, const double *y,
                        double *sums)
{
    int64_t n = s->planes * s->points;
    double product[RUN];
    for (int64_t first = 0; first < s->points; first += RUN)
        for (int64_t i = 0, m = least(RUN, s->points - first); i < s->planes; i++)
            for (int64_t a = 0, at = i * s->points + first; a < s->shapes; a++) {
                EACH(k, m) product[k] = 0;
                for (int64_t f = 0; f < s->fields; f++) {
                    const float *wf = w + (a * s->fields + f) * n + at;
                    const double *yf = y + f * n + at;
                    EACH(k, m) product[k] += wf[k] * yf[k];
                }
                for (int64_t j = 0; j < s->splines; j++) {
                    double b = spline[j * s->planes + i];
                    double *sum = sums + (a * s->splines + j) * s->points + first;
                    if (b != 0)
                        EACH(k, m) sum[k] += b * product[k];
                }
            }
}

/* The transpose: z += the sum over shapes and splines of spline amounts w. */
KERNEL void spline_add(const Sizes *s, const float *w, const double *spline, const double *amounts,
                       double *z)
{
    int64_t n = s->planes * s->points;
    double factor[RUN];
    for (int64_t first = 0; first < s->points; first += RUN)
        for (int64_t i = 0, m = least(RUN, s->points - first); i < s->planes; i++)
            for (int64_t a = 0, at = i * s->points + first; a < s->shapes; a++) {
                EACH(k, m) factor[k] = 0;
                for (int64_t j = 0; j < s->splines; j++) {
                    double b = spline[j * s->planes + i];
                    const double *amount = amounts + (a * s->splines + j) * s->points + first;
                    if (b != 0)
                        EACH(k, m) factor[k] += b * amount[k];
                }
                for (int64_t f = 0; f < s->fields; f++) {
                    const float *wf = w + (a * s->fields + f) * n + at;
                    double *zf = z + f * n + at;
                    EACH(k, m) zf[k] += factor[k] * wf[k];
                }
            }
}

/* x = (L L^T)^-1 x. NumPy has the factor but not this, and SciPy takes longer to load than a small
 * solve takes in all. */
KERNEL void cholesky_solve(int64_t n, const double *lower, double *x)
{
    for (int64_t i = 0; i < n; i++)
        x[i] = (x[i] - dot(lower + i * n, x, i)) / lower[i * n + i];
    for (int64_t i = n - 1; i >= 0; i--) {
        double solved = x[i] /= lower[i * n + i];
        EACH(k, i) x[k] -= solved * lower[i * n + k];
    }
}
