/* The usual Laplacian with AVX-512, whose loads cost double unless they are aligned. So neighbours
 * along a row come from shifting registers, and masks serve the rows' ends. */
#include "stencils.h"

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>

#define WIDE __attribute__((target("avx512f")))
#define GROUPED _Pragma("GCC unroll 16")
#define FETCH(p) __builtin_prefetch(p, 0, 2)

typedef __m512d Eight;

/* A row's EDGE numbers are a strip before its start, one that is never used, and two after its end. */
enum { ALL = 255, REACH = 6, SOURCES = GROUP + 2 * REACH, AFTER = 2 * STRIP, EDGE = 4 * STRIP };

/* Eight numbers from the n-th on, of the sixteen in `low` and `high`. */
#define SHIFTED(low, high, n)                                                                  \
    _mm512_castsi512_pd(_mm512_alignr_epi64(_mm512_castpd_si512(high), _mm512_castpd_si512(low), n))
#define PAIR(d) (SHIFTED(own, next, d) + SHIFTED(last, own, STRIP - d))

INLINE __mmask8 first_lanes(int64_t n) { return n >= STRIP ? ALL : n > 0 ? (1 << n) - 1 : 0; }

/* Masks cost time, so a constant ALL does without. */
WIDE INLINE Eight load(const double *from, __mmask8 lanes)
{
    if (__builtin_constant_p(lanes) && lanes == ALL)
        return _mm512_loadu_pd(from);
    return _mm512_maskz_loadu_pd(lanes, from);
}

WIDE INLINE void store(double *to, __mmask8 lanes, Eight value)
{
    if (__builtin_constant_p(lanes) && lanes == ALL)
        _mm512_storeu_pd(to, value);
    else
        _mm512_mask_storeu_pd(to, lanes, value);
}

/* Rows that follow each other evenly, unreflected, need only the first one and their stride. */
typedef struct {
    const double *const *row, *factor, *first;
    int64_t stride;
    double scale; /* of the first output */
} Across;

INLINE Across sources_from(const Sources *w, int64_t n, double scale)
{
    Across a = {w->row + n, w->factor + n, w->row[n], w->row[n + 1] - w->row[n], scale};
    int even = unreflected(a.factor, REACH);
    for (int k = 1; k < SOURCES; k++)
        even &= a.row[k] - a.row[k - 1] == a.stride;
    a.stride *= even;
    return a;
}

/* sum[q] += the stencil across the rows, around row q + REACH, at the strip from k on. */
WIDE INLINE void add_across(Eight sum[GROUP], const Across *a, const double *c, int64_t k,
                            __mmask8 lanes, const int plain)
{
    Eight x[SOURCES];
    const double *from = a->first + k;
    GROUPED for (int n = 0; n < SOURCES; n++) {
        x[n] = load(plain ? from : a->row[n] + k, lanes);
        if (!plain)
            x[n] *= a->factor[n];
        from += a->stride;
        __asm__("" : "+r"(from)); /* or sixteen pointers would crowd the registers */
    }
    GROUPED for (int d = 1; d <= REACH; d++)
        GROUPED for (int q = 0; q < GROUP; q++)
            sum[q] += (q || plain ? c[d] : a->scale * c[d]) * (x[q + REACH + d] + x[q + REACH - d]);
}

typedef struct {
    const double *own[GROUP], *edge, *coming, *soon[2];
    double *out;
    int64_t m;
    double scale, factor; /* of the first output in a row, and of its first point */
} Rows;

/* A strip of row q, which goes on into its edge. */
WIDE INLINE Eight strip_of(const Rows *r, int q, int64_t k)
{
    Eight after = _mm512_loadu_pd(r->edge + q * EDGE + AFTER + (k + STRIP > r->m ? k - r->m : 0));
    return _mm512_mask_loadu_pd(after, first_lanes(r->m - k), r->own[q] + k);
}

WIDE INLINE void plane_strip(Eight lasts[GROUP], Eight owns[GROUP], const Rows *r, const Across *a,
                             const double *y, const double *z, int64_t k, const int inner,
                             const int plain)
{
    __mmask8 lanes = inner ? ALL : first_lanes(r->m - k);
    Eight sum[GROUP];
    GROUPED for (int q = 0; q < GROUP; q++) {
        Eight last = lasts[q], own = owns[q];
        Eight next = inner ? load(r->own[q] + k + STRIP, ALL) : strip_of(r, q, k + STRIP);
        sum[q] = z[0] * own + z[1] * PAIR(1) + z[2] * PAIR(2) + z[3] * PAIR(3) + z[4] * PAIR(4) +
                 z[5] * PAIR(5) + z[6] * PAIR(6);
        if (!inner && !k)
            sum[q] *= (Eight){r->scale, 1, 1, 1, 1, 1, 1, 1};
        lasts[q] = own, owns[q] = next;
        FETCH(r->soon[0] + GROUP * k + q * STRIP);
        FETCH(r->soon[1] + GROUP * k + q * STRIP);
        __builtin_prefetch(r->coming + GROUP * k + q * STRIP);
    }
    add_across(sum, a, y, k, lanes, plain);
    GROUPED for (int q = 0; q < GROUP; q++)
        store(r->out + q * r->m + k, lanes, sum[q]);
}

/* out = the stencils along y and z, for GROUP rows. */
WIDE INLINE void plane_rows(const Rows *r, const Across *a, const double *y, const double *z,
                            const int plain)
{
    Eight lasts[GROUP], owns[GROUP];
    GROUPED for (int q = 0; q < GROUP; q++) {
        lasts[q] = load(r->edge + q * EDGE, ALL);
        owns[q] = strip_of(r, q, 0) * (Eight){r->factor, 1, 1, 1, 1, 1, 1, 1};
    }
    for (int64_t k = 0; k < r->m; k += STRIP) {
        if (k || r->scale == 1)
            for (; k + 2 * STRIP <= r->m; k += STRIP)
                plane_strip(lasts, owns, r, a, y, z, k, 1, plain);
        plane_strip(lasts, owns, r, a, y, z, k, 0, plain);
    }
}

/* It may write up to three rows beyond the tile. */
WIDE static void in_planes(double *restrict out, const Block *b, const double *x, int64_t f, Tile t,
                           const Stencil s[3], const double *const soon[3])
{
    const Stencil y = s[1], z = s[2];
    const Axis *ax = &b->axis[2];
    double edges[MOST_ROWS * EDGE] __attribute__((aligned(64)));
    const double *own = x + f * points(b);
    Rows r = {.m = t.columns, .scale = t.k ? 1 : ax->first_scale};
    r.factor = ax->sign[t.k + ax->reach];
    Sources w;
    find_sources(&w, b, x, f, t, 1, &y);
    memset(edges, 0, (w.count - 2 * REACH) * EDGE * sizeof *edges);
    for (int64_t i = t.i; i < t.i + t.planes; i++, next_plane(&w), out += t.rows * r.m) {
        for (int64_t d = 0; d < REACH; d++) {
            copy_column(edges + STRIP - 1 - d, EDGE, b, x, f, t, i, -1 - d, ax->sign);
            copy_column(edges + AFTER + d, EDGE, b, x, f, t, i, r.m + d, ax->sign);
        }
        for (int64_t j = 0; j < t.rows; j += GROUP) {
            int64_t at = offset(b, i, t.j + j, t.k);
            for (int q = 0; q < GROUP; q++)
                r.own[q] = own + at + (j + q < t.rows ? q * ax->n : 0);
            r.edge = edges + j * EDGE, r.out = out + j * r.m;
            r.soon[0] = i + REACH < b->axis[0].n ? own + at + offset(b, REACH, 0, 0) : soon[1] + at;
            r.soon[1] = soon[0] + at;
            r.coming = own + at + offset(b, 0, GROUP + REACH, 0);
            Across a = sources_from(&w, j, t.j + j ? 1 : b->axis[1].first_scale);
            if (a.stride)
                plane_rows(&r, &a, y.c, z.c, 1);
            else
                plane_rows(&r, &a, y.c, z.c, 0);
        }
    }
}

WIDE INLINE void add_strip(double *out, int64_t area, const Across *a, const double *c, int64_t k,
                           __mmask8 lanes, const int plain)
{
    Eight sum[GROUP];
    GROUPED for (int q = 0; q < GROUP; q++)
        sum[q] = load(out + q * area + k, lanes);
    add_across(sum, a, c, k, lanes, plain);
    GROUPED for (int q = 0; q < GROUP; q++)
        store(out + q * area + k, lanes, sum[q]);
}

/* out += the stencil along x, for a run of m points in each of the tile's planes. */
WIDE INLINE void add_run(double *restrict out, int64_t area, int64_t m, const Across *a,
                         const double *c, const double *const soon[2], int64_t stride,
                         const int plain)
{
    int64_t k = 0;
    for (; k + STRIP <= m; k += STRIP) {
        GROUPED for (int q = 0; q < GROUP; q++) {
            FETCH(soon[0] + q * stride + k);
            FETCH(soon[1] + q * stride + k);
        }
        add_strip(out, area, a, c, k, ALL, plain);
    }
    if (k < m)
        add_strip(out, area, a, c, k, first_lanes(m - k), plain);
}

/* It fills all GROUP planes of the scratch, whether or not the tile has so many. */
WIDE static void across_planes(double *out, const Block *b, const double *x, int64_t f, Tile t,
                               const Stencil *given, const double *const soon[3])
{
    const Stencil s = *given;
    int64_t step = rows_in_run(b, t), m = step * t.columns, area = t.rows * t.columns;
    int64_t stride = offset(b, 1, 0, 0);
    double scale = t.i ? 1 : b->axis[0].first_scale;
    for (int64_t j = 0; j < t.rows; j += step, out += m) {
        int64_t at = offset(b, t.i, t.j + j, t.k);
        const double *coming[2] = {soon[1] + at, soon[2] + at};
        Sources w;
        find_sources(&w, b, x, f, (Tile){t.i, t.j + j, t.k, t.planes}, 0, &s);
        Across a = sources_from(&w, 0, scale);
        if (a.stride)
            add_run(out, area, m, &a, s.c, coming, stride, 1);
        else
            add_run(out, area, m, &a, s.c, coming, stride, 0);
    }
}

int wide_laplacian(double *out, const Block *b, const double *x, int64_t f, Tile t,
                   const Stencil s[3], const double *const soon[3])
{
    if (!__builtin_cpu_supports("avx512f"))
        return 0;
    in_planes(out, b, x, f, t, s, soon);
    if (s[0].c[0] != 0)
        across_planes(out, b, x, f, t, &s[0], soon);
    return 1;
}

#else
int wide_laplacian(double *out, const Block *b, const double *x, int64_t f, Tile t,
                   const Stencil s[3], const double *const soon[3])
{
    return 0;
}
#endif
