/* The first axis of the sums over splines, in one pass with the products that they weigh. */
#include "splines.h"
#include "rows.h"

/* Where a shape's field is worth reading, within one run. */
static inline Span *span_of(const Sizes *s, const Span *spans, int64_t a, int64_t f, int64_t i,
                            int64_t run)
{
    return (Span *)spans + ((run * s->planes + i) * s->shapes + a) * s->fields + f;
}

static inline Span hull(const Span *spans, int64_t fields)
{
    Span all = {LONGEST_RUN, 0};
    for (int64_t f = 0; f < fields; f++)
        if (spans[f].first < spans[f].end) {
            all.first = spans[f].first < all.first ? spans[f].first : all.first;
            all.end = spans[f].end > all.end ? spans[f].end : all.end;
        }
    return all.end ? all : (Span){0, 0};
}

#define RUNS(run, first, m)                                                                    \
    for (int64_t run = 0, first = 0, m; m = least(s->length, s->points - first), m > 0;           \
         run++, first += m)

/* Each span reaches from the first to the last value above its shape's floor. */
KERNEL void spline_spans(const Sizes *s, const float *w, const double *floors, Span *spans)
{
    int64_t n = s->planes * s->points;
    RUNS(run, first, m)
        for (int64_t a = 0; a < s->shapes; a++)
            for (int64_t f = 0; f < s->fields; f++)
                for (int64_t i = 0; i < s->planes; i++) {
                    const float *wf = w + (a * s->fields + f) * n + i * s->points + first;
                    float floor = floors[a];
                    int32_t low = m, high = 0;
                    for (int32_t k = 0; k < (int32_t)m; k++) {
                        int32_t large = (wf[k] > floor) | (wf[k] < -floor);
                        int32_t from = large ? k : (int32_t)m, to = large ? k + 1 : 0;
                        low = from < low ? from : low;
                        high = to > high ? to : high;
                    }
                    *span_of(s, spans, a, f, i, run) = high ? (Span){low, high} : (Span){0, 0};
                }
}

/* sums[shape][spline][point] += the sum over planes and fields of spline w y. */
KERNEL void spline_sums(const Sizes *s, const float *w, const Span *spans, const double *spline,
                        const double *y, double *sums)
{
    int64_t n = s->planes * s->points;
    double product[LONGEST_RUN];
    RUNS(run, first, m)
        for (int64_t i = 0; i < s->planes; i++)
            for (int64_t a = 0, at = i * s->points + first; a < s->shapes; a++) {
                const Span *own = span_of(s, spans, a, 0, i, run), all = hull(own, s->fields);
                if (!all.end)
                    continue;
                EACH(k, all.end - all.first) product[all.first + k] = 0;
                for (int64_t f = 0; f < s->fields; f++) {
                    const float *wf = w + (a * s->fields + f) * n + at + own[f].first;
                    const double *yf = y + f * n + at + own[f].first;
                    double *part = product + own[f].first;
                    EACH(k, own[f].end - own[f].first) part[k] += wf[k] * yf[k];
                }
                for (int64_t j = 0; j < s->splines; j++) {
                    double b = spline[j * s->planes + i];
                    double *sum = sums + (a * s->splines + j) * s->points + first + all.first;
                    if (b != 0)
                        EACH(k, all.end - all.first) sum[k] += b * product[all.first + k];
                }
            }
}

/* The transpose: z += the sum over shapes and splines of spline amounts w. */
KERNEL void spline_add(const Sizes *s, const float *w, const Span *spans, const double *spline,
                       const double *amounts, double *z)
{
    int64_t n = s->planes * s->points;
    double factor[LONGEST_RUN];
    RUNS(run, first, m)
        for (int64_t i = 0; i < s->planes; i++)
            for (int64_t a = 0, at = i * s->points + first; a < s->shapes; a++) {
                const Span *own = span_of(s, spans, a, 0, i, run), all = hull(own, s->fields);
                if (!all.end)
                    continue;
                EACH(k, all.end - all.first) factor[all.first + k] = 0;
                for (int64_t j = 0; j < s->splines; j++) {
                    double b = spline[j * s->planes + i];
                    const double *amount =
                        amounts + (a * s->splines + j) * s->points + first + all.first;
                    if (b != 0)
                        EACH(k, all.end - all.first) factor[all.first + k] += b * amount[k];
                }
                for (int64_t f = 0; f < s->fields; f++) {
                    const float *wf = w + (a * s->fields + f) * n + at + own[f].first;
                    const double *part = factor + own[f].first;
                    double *zf = z + f * n + at + own[f].first;
                    EACH(k, own[f].end - own[f].first) zf[k] += part[k] * wf[k];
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
