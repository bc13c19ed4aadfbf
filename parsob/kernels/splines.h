/* Shapes that splines modulate; see grid/splines.py. */
#ifndef PARSOB_SPLINES_H
#define PARSOB_SPLINES_H

#include <stdint.h>

/* Shapes are [shape][field][plane][point], and the splines along the first axis [spline][plane]. */
typedef struct {
    int64_t shapes, fields, planes, points, splines;
} Sizes;

void spline_sums(const Sizes *s, const float *w, const double *spline, const double *y,
                 double *sums);
void spline_add(const Sizes *s, const float *w, const double *spline, const double *amounts,
                double *z);
void cholesky_solve(int64_t n, const double *lower, double *x);

#define SPLINE_KERNELS(X)                                                                      \
    X(spline_sums, "ppppp", P(0), P(1), P(2), P(3), P(4))                                      \
    X(spline_add, "ppppp", P(0), P(1), P(2), P(3), P(4))                                       \
    X(cholesky_solve, "ipp", N(0), P(1), P(2))

#endif
