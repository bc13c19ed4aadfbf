/* Shapes that splines modulate; see grid/splines.py. */
#ifndef PARSOB_SPLINES_H
#define PARSOB_SPLINES_H

#include <stdint.h>

enum { LONGEST_RUN = 1024 }; /* so that the sums over a run stay in the cache */

/* Shapes are [shape][field][plane][point], and the splines along the first axis [spline][plane].
 * A plane's points are taken in runs of `length`. */
typedef struct {
    int64_t shapes, fields, planes, points, length, splines;
} Sizes;

/* [run][plane][shape][field]: outside it, a shape counts as zero. */
typedef struct {
    int32_t first, end;
} Span;

void spline_spans(const Sizes *s, const float *w, const double *floors, Span *spans);
void spline_sums(const Sizes *s, const float *w, const Span *spans, const double *spline,
                 const double *y, double *sums);
void spline_add(const Sizes *s, const float *w, const Span *spans, const double *spline,
                const double *amounts, double *z);
void cholesky_solve(int64_t n, const double *lower, double *x);

#define SPLINE_KERNELS(X)                                                                      \
    X(spline_spans, "pppp", P(0), P(1), P(2), P(3))                                            \
    X(spline_sums, "pppppp", P(0), P(1), P(2), P(3), P(4), P(5))                               \
    X(spline_add, "pppppp", P(0), P(1), P(2), P(3), P(4), P(5))                                \
    X(cholesky_solve, "ipp", N(0), P(1), P(2))

#endif
