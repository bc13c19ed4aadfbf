/* What all kernels share. They work on a piece of one row at a time, so that intermediate results
 * stay in the first-level cache. */
#ifndef PARSOB_ROWS_H
#define PARSOB_ROWS_H

#include <math.h>
#include <string.h>

#include "kernels.h"

/* Login and compute nodes differ, so the loader picks the instruction set. A WIDE_KERNEL is built
 * for AVX-512 too, which takes as long again. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define KERNEL __attribute__((target_clones("fma", "default")))
#if __GNUC__ >= 12
#define WIDE_KERNEL __attribute__((target_clones("arch=x86-64-v4", "fma", "default")))
#endif
#else
#define KERNEL
#endif
#ifndef WIDE_KERNEL
#define WIDE_KERNEL KERNEL
#endif
#define INLINE static inline __attribute__((always_inline))
#define EACH(k, m) _Pragma("omp simd") for (int64_t k = 0; k < (m); k++)
#define PRAGMA(...) _Pragma(#__VA_ARGS__)
#define SUMS(k, m, ...) PRAGMA(omp simd reduction(+ : __VA_ARGS__)) for (int64_t k = 0; k < (m); k++)
#define UNROLLED _Pragma("GCC unroll 12")

/* For m >= STRIP, with no scalar remainder: the last strip overlaps the one before. */
#define EACH_IN_STRIPS(k, m, ...) EACH_IN_STRIPS_OF(STRIP, k, m, __VA_ARGS__)
#define EACH_IN_STRIPS_OF(width, k, m, ...)                                                    \
    for (int64_t start_ = 0; start_ < (m); start_ += width) {                                  \
        int64_t first_ = least(start_, (m)-width);                                             \
        EACH(lane_, width) {                                                                   \
            int64_t k = first_ + lane_;                                                        \
            __VA_ARGS__                                                                        \
        }                                                                                      \
    }

enum { STRIP = 8, PIECE = 256, MAX_REACH = 12, MAX_TAPS = 6 * MAX_REACH + 2 };

typedef double Lanes __attribute__((vector_size(32), aligned(8), may_alias));
#define LANES(p) (*(Lanes *)(p))

typedef struct {
    int64_t i, j, k, m, at; /* first point, length, offset within one field */
    int64_t tiled;          /* and within its tile, if it has one */
} Piece;

typedef double Row[PIECE];

typedef struct {
    int count;
    const double *row[MAX_TAPS];
    double weight[MAX_TAPS];
} Taps;

INLINE int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t points(const Block *b) { return b->axis[0].n * b->axis[1].n * b->axis[2].n; }

/* Visits bands of rows narrow enough that the planes within reach stay in the second cache. */
#define EACH_PIECE(b, p)                                                                       \
    for (int64_t n0_ = (b)->axis[0].n, n1_ = (b)->axis[1].n, n2_ = (b)->axis[2].n,             \
                 band_ = 8 + 24000 / ((2 * (b)->axis[0].reach + 2) * (n2_ + 1)), j_ = 0;       \
         j_ < n1_; j_ += band_)                                                                \
        for (Piece p = {0}; p.i < n0_; p.i++)                                                  \
            for (p.j = j_; p.j < least(j_ + band_, n1_); p.j++)                                \
                for (p.k = 0; p.m = least(PIECE, n2_ - p.k), p.at = (p.i * n1_ + p.j) * n2_ + p.k, \
                    p.k < n2_; p.k += PIECE)

INLINE int is_ghost(const Axis *ax, int64_t index) { return ax->source[index + ax->reach] >= ax->n; }

/* Where the piece lies when moved by d along axis a, 0 or 1: in the block, or among the ghosts. */
INLINE int64_t neighbour_offset(const Block *b, int64_t f, Piece p, int a, int d)
{
    const Axis *ax = &b->axis[a];
    int64_t n0 = b->axis[0].n, n1 = b->axis[1].n, n2 = b->axis[2].n;
    int64_t s = ax->source[(a ? p.j : p.i) + ax->reach + d];
    if (s >= ax->n) {
        s -= ax->n;
        *(a ? &n1 : &n0) = ax->planes;
    }
    return ((f * n0 + (a ? p.i : s)) * n1 + (a ? s : p.j)) * n2 + p.k;
}

INLINE const double *neighbour(const Block *b, const double *x, int64_t f, Piece p, int a, int d)
{
    const Axis *ax = &b->axis[a];
    return (is_ghost(ax, (a ? p.j : p.i) + d) ? ax->ghost : x) + neighbour_offset(b, f, p, a, d);
}

/* The value at index k of the piece's row, where k may lie beyond the block. */
INLINE double beyond(const Block *b, const double *x, int64_t f, Piece p, int64_t k,
                     const double *factor)
{
    const Axis *ax = &b->axis[2];
    int64_t row = (f * b->axis[0].n + p.i) * b->axis[1].n + p.j, s = ax->source[k + ax->reach];
    return factor[k + ax->reach] *
           (s < ax->n ? x[row * ax->n + s] : ax->ghost[row * ax->planes + s - ax->n]);
}

/* Copies the piece to `to`, with its neighbours along the row before and after it. */
INLINE void pad(double *to, const Block *b, const double *x, int64_t f, Piece p,
                const double *factor)
{
    for (int64_t d = 1; d <= b->axis[2].reach; d++) {
        to[-d] = beyond(b, x, f, p, p.k - d, factor);
        to[p.m - 1 + d] = beyond(b, x, f, p, p.k + p.m - 1 + d, factor);
    }
    memcpy(to, x + f * points(b) + p.at, p.m * sizeof *x);
}

INLINE void tap(Taps *t, const double *row, double weight)
{
    t->row[t->count] = row;
    t->weight[t->count] = weight;
    t->count += weight != 0;
}

/* `rho` holds a Row for each density; `at` is the place of their first point in a profile. */
void run_program(const Program *g, const double *rho, int64_t at, int64_t m);

INLINE const double *output(const Program *g, int64_t k) { return g->rows + g->output[k] * PIECE; }

/* out = the weighted sum of rows; out is no input. */
void combine(double *restrict out, const Taps *taps, int64_t m);

INLINE double dot(const double *x, const double *y, int64_t m)
{
    Lanes sum[4] = {0};
    int64_t k = 0;
    for (; k + 16 <= m; k += 16)
        for (int v = 0; v < 4; v++)
            sum[v] += LANES(x + k + 4 * v) * LANES(y + k + 4 * v);
    for (; k + 4 <= m; k += 4)
        sum[0] += LANES(x + k) * LANES(y + k);
    Lanes all = (sum[0] + sum[1]) + (sum[2] + sum[3]);
    double total = (all[0] + all[1]) + (all[2] + all[3]);
    for (; k < m; k++)
        total += x[k] * y[k];
    return total;
}

#endif
