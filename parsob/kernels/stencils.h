/* What the portable stencils share with those for AVX-512. */
#ifndef PARSOB_STENCILS_H
#define PARSOB_STENCILS_H

#include "tiles.h"

enum { MOST_SOURCES = MOST_ROWS + GROUP + 2 * MAX_REACH };

/* c[0] x + the sum of c[d] (x[+d] + parity x[-d]). An odd derivative drops reflected points: the
 * energy is the same, and the operator Hermitian. */
typedef struct {
    double c[MAX_REACH + 1], parity;
    int reach;
} Stencil;

/* The rows that a tile reads along x or y, from `reach` before its first, with their factors. */
typedef struct {
    const double *row[MOST_SOURCES];
    double factor[MOST_SOURCES];
    int64_t count, stride[MOST_SOURCES]; /* to the next plane; ghosts have their own */
} Sources;

INLINE void find_sources(Sources *w, const Block *b, const double *x, int64_t f, Tile t, int a,
                         const Stencil *s)
{
    const Axis *ax = &b->axis[a];
    const double *factor = s->parity > 0 ? ax->sign : ax->direct;
    int64_t first = a ? t.j : t.i, outputs = a ? t.rows : t.planes;
    w->count = (outputs + GROUP - 1) / GROUP * GROUP + 2 * s->reach;
    for (int64_t n = 0; n < w->count; n++) {
        int64_t d = n - s->reach, used = d >= -ax->reach && d < outputs + ax->reach;
        int64_t at = first + ax->reach + used * d;
        w->row[n] = neighbour(b, x, f, (Piece){t.i, t.j, t.k}, a, used * d);
        w->factor[n] = used * factor[at];
        w->stride[n] = (ax->source[at] < ax->n ? ax->n : ax->planes) * b->axis[2].n;
    }
}

INLINE void next_plane(Sources *w)
{
    for (int64_t n = 0; n < w->count; n++)
        w->row[n] += w->stride[n];
}

INLINE int unreflected(const double *factor, int reach)
{
    int plain = 1;
    for (int n = 0; n < GROUP + 2 * reach; n++)
        plain &= factor[n] == 1;
    return plain;
}

/* Writes the point at column k of each row of the tile's plane i, where k may lie beyond its ends. */
INLINE void copy_column(double *to, int64_t width, const Block *b, const double *x, int64_t f,
                        Tile t, int64_t i, int64_t k, const double *factor)
{
    const Axis *ax = &b->axis[2];
    int64_t used = k >= -ax->reach && k < t.columns + ax->reach, at = t.k + ax->reach + used * k;
    int64_t n = ax->source[at], stride = n < ax->n ? ax->n : ax->planes;
    int64_t row = (f * b->axis[0].n + i) * b->axis[1].n + t.j;
    const double *from = (n < ax->n ? x + n : ax->ghost + n - ax->n) + row * stride;
    double sign = used * factor[at];
    for (int64_t j = 0; j < t.rows; j++)
        to[j * width] = sign * from[j * stride];
}

/* out = the three even stencils of reach 6, on a tile. Returns 0 on a processor without AVX-512.
 * Meanwhile it fetches the tile's part of the three fields that are needed `soon`. */
int wide_laplacian(double *out, const Block *b, const double *x, int64_t f, Tile t,
                   const Stencil s[3], const double *const soon[3]);

#endif
