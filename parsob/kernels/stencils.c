/* Derivatives of any order on a tile. GROUP neighbouring outputs share each row that they load. */
#include "stencils.h"

/* Loops over the stencil are unrolled for these reaches; a shorter one is filled with zeros. */
#define FOR_REACH(reach, call)                                                                 \
    switch (reach) {                                                                           \
    case 2: call(2); break;                                                                    \
    case 6: call(6); break;                                                                    \
    default: call(MAX_REACH);                                                                  \
    }

INLINE Stencil stencil(const Block *b, const double *c, int a, double scale, double parity)
{
    int64_t reach = b->axis[2].reach;
    Stencil s = {.parity = parity, .reach = reach <= 2 ? 2 : reach <= 6 ? 6 : MAX_REACH};
    for (int d = 0; d <= reach; d++)
        s.c[d] = scale * c[a * (MAX_REACH + 1) + d];
    return s;
}

/* The stencil, but for its centre, at column k of the middle one of these rows. */
INLINE double across(const double *const *row, const double *factor, const Stencil *s, int64_t k,
                     const int reach, const int plain, double parity)
{
    double sum = 0;
    UNROLLED for (int d = 1; d <= reach; d++) {
        double ahead = row[reach + d][k], behind = row[reach - d][k];
        double pair = plain ? ahead + behind
                            : factor[reach + d] * ahead + parity * (factor[reach - d] * behind);
        sum = d == 1 ? s->c[d] * pair : sum + s->c[d] * pair;
    }
    return sum;
}

INLINE double along(const double *x, const Stencil *s, const int reach, double parity)
{
    double sum = s->c[0] * x[0];
    UNROLLED for (int d = 1; d <= reach; d++)
        sum += s->c[d] * (x[d] + parity * x[-d]);
    return sum;
}

_Static_assert(GROUP == 4, "the loops below name four sums");

/* out[q] += the stencil around source q + reach; the first output is scaled. */
INLINE void add_group(double *const *out, const double *const *row, const double *factor,
                      const Stencil *given, double scale, int64_t m, const int reach,
                      const int plain)
{
    static const double gate[2 * STRIP] = {[STRIP] = 1, 1, 1, 1, 1, 1, 1, 1};
    const Stencil s = *given;
#define SUM(q) across(row + q, factor + q, &s, k, reach, plain, s.parity)
    for (int64_t start = 0; start < m; start += STRIP) {
        /* The last strip overlaps the one before, and adds nothing there. */
        int64_t first = least(start, m - STRIP);
        const double *open = gate + STRIP - start;
        EACH(lane, STRIP) {
            int64_t k = first + lane;
            double a = scale * SUM(0), b = SUM(1), c = SUM(2), d = SUM(3), on = open[k];
            out[0][k] += on * a, out[1][k] += on * b, out[2][k] += on * c, out[3][k] += on * d;
        }
    }
#undef SUM
}

WIDE_KERNEL static void add_rows(double *const *out, const double *const *row, const double *factor,
                            const Stencil *s, double scale, int64_t m)
{
    if (m < STRIP) {
        for (int q = 0; q < GROUP; q++)
            for (int64_t k = 0; k < m; k++)
                out[q][k] += (q ? 1 : scale) * across(row + q, factor + q, s, k, s->reach, 0, s->parity);
    } else if (s->reach == 6 && s->parity > 0 && unreflected(factor, 6)) {
        add_group(out, row, factor, s, scale, m, 6, 1);
    } else {
#define CALL(reach) add_group(out, row, factor, s, scale, m, reach, 0)
        FOR_REACH(s->reach, CALL)
#undef CALL
    }
}

/* out += the stencil along axis a, 0 or 1, without its centre. Surplus outputs go to `spare`. */
static void add_across(double *out, double *spare, const Block *b, const double *x, int64_t f,
                       Tile t, int a, const Stencil *s)
{
    int64_t area = t.rows * t.columns, step = a ? GROUP : rows_in_run(b, t);
    int64_t m = a ? t.columns : step * t.columns, outputs = a ? t.rows : t.planes;
    double *to[GROUP];
    Sources w;
    if (outputs % GROUP)
        memset(spare, 0, m * sizeof *spare);
    find_sources(&w, b, x, f, t, a, s);
    for (int64_t i = 0; i < (a ? t.planes : 1); i++, next_plane(&w))
        for (int64_t j = 0; j < t.rows; j += step) {
            int64_t first = a ? j : 0;
            if (!a && j)
                find_sources(&w, b, x, f, (Tile){t.i, t.j + j, t.k, t.planes}, a, s);
            for (int q = 0; q < GROUP; q++)
                to[q] = first + q < outputs ? out + i * area + j * t.columns + q * (a ? m : area)
                                            : spare;
            double scale = (a ? t.j + j : t.i) ? 1 : b->axis[a].first_scale;
            add_rows(to, w.row + first, w.factor + first, s, scale, m);
        }
}

/* Copies plane i of the tile, with `reach` neighbours before and after each row. */
INLINE void pad_rows(double *to, int64_t width, const Block *b, const double *x, int64_t f, Tile t,
                     int64_t i, const Stencil *s)
{
    const Axis *ax = &b->axis[2];
    const double *factor = s->parity > 0 ? ax->sign : ax->direct;
    int64_t row = (f * b->axis[0].n + i) * b->axis[1].n + t.j;
    for (int64_t j = 0; j < t.rows; j++) {
        const double *from = x + (row + j) * ax->n + t.k;
        if (t.columns < STRIP)
            memcpy(to + j * width, from, t.columns * sizeof *x);
        else
            EACH_IN_STRIPS(k, t.columns, to[j * width + k] = from[k];)
    }
    /* The row's own first point too, as it may lie on a mirror's plane. */
    for (int64_t k = -s->reach; k < t.columns + s->reach; k = k ? k + 1 : t.columns)
        copy_column(to + k, width, b, x, f, t, i, k, factor);
}

/* Where padded rows start on a cache line, and how far apart. */
INLINE double *padded_start(double *spare)
{
    return spare + 2 * STRIP + -(uintptr_t)spare / sizeof *spare % STRIP;
}

INLINE int64_t padded_width(Tile t, const Stencil *s)
{
    return (t.columns + 2 * s->reach + STRIP - 1) / STRIP * STRIP;
}

/* out = the stencil along the rows. */
WIDE_KERNEL static void along_rows(double *out, double *spare, const Block *b, const double *x,
                              int64_t f, Tile t, const Stencil *given)
{
    const Stencil s = *given;
    double *padded = padded_start(spare), scale = t.k ? 1 : b->axis[2].first_scale;
    int64_t width = padded_width(t, &s);
    for (int64_t i = 0; i < t.planes; i++) {
        pad_rows(padded, width, b, x, f, t, t.i + i, &s);
        for (int64_t j = 0; j < t.rows; j++, out += t.columns) {
            const double *row = padded + j * width;
#define CALL(reach) EACH_IN_STRIPS(k, t.columns, out[k] = along(row + k, &s, reach, s.parity);)
            if (t.columns < STRIP)
                for (int64_t k = 0; k < t.columns; k++)
                    out[k] = along(row + k, &s, s.reach, s.parity);
            else
                FOR_REACH(s.reach, CALL)
#undef CALL
            *out *= scale;
        }
    }
}

/* Adds one drift to its target's tile, and returns <x, what it adds>. */
WIDE_KERNEL static double add_drift(const Model *e, const Drift *d, const double *x, Tile t)
{
    const Block *b = e->block;
    double *slope = e->scratch + b->fields * TILE, *spare = slope + TILE, share = 0;
    double *restrict out = e->scratch + d->target * TILE;
    Stencil s = stencil(b, e->first, d->axis, d->weight, -1);
    if (d->axis == 2) {
        along_rows(slope, spare, b, x, d->source, t, &s);
    } else {
        memset(slope, 0, t.planes * t.rows * t.columns * sizeof *slope);
        add_across(slope, spare, b, x, d->source, t, d->axis, &s);
    }
    for (int64_t i = t.i; i < t.i + t.planes; i++)
        for (int64_t j = t.j; j < t.j + t.rows; j++, out += t.columns, slope += t.columns) {
            double lever = d->across == 0 ? e->x[i] : d->across == 1 ? e->y[j] : 1;
            const double *z = d->across == 2 ? e->z + t.k : 0;
            EACH(k, t.columns) out[k] += slope[k] *= z ? z[k] : lever;
            share += dot(slope, x + d->target * points(b) + offset(b, i, j, t.k), t.columns);
        }
    return share;
}

void linear_terms(const Model *e, const double *x, Tile t, const double *const next[2],
                  double *shares, int64_t stride)
{
    const Block *b = e->block;
    double *spare = e->scratch + b->fields * TILE;
    for (int64_t f = 0; f < b->fields; f++) {
        double *out = e->scratch + f * TILE, scale = 1 / e->mass[f / e->parts];
        if (e->assembled) {
            EACH_PIECE_OF(b, t, p)
                EACH(k, p.m) out[p.tiled + k] = scale * e->assembled[f * points(b) + p.at + k];
            continue;
        }
        Stencil s[3];
        for (int a = 0; a < 3; a++)
            s[a] = stencil(b, e->second, a, scale, 1);
        s[2].c[0] += s[0].c[0] + s[1].c[0];
        const double *soon[3] = {e->potential[f / e->parts], x, x};
        for (int n = 0; n < 2; n++)
            soon[n + 1] = (next[n] ? next[n] : x) + f * points(b);
        if (s[1].c[0] != 0 && s[1].reach == 6 && wide_laplacian(out, b, x, f, t, s, soon))
            continue;
        along_rows(out, spare, b, x, f, t, &s[2]);
        for (int a = 1; a >= 0; a--)
            if (s[a].c[0] != 0)
                add_across(out, spare, b, x, f, t, a, &s[a]);
    }
    for (const Drift *d = e->drift; d < e->drift + e->drifts; d++) {
        double share = add_drift(e, d, x, t);
        if (shares)
            shares[d->target / e->parts * stride + d->term] += share;
    }
}
