/* Derivatives of any order on a tile, one axis at a time. */
#include "tiles.h"

enum { STRIP = 8, MOST_SOURCES = GROUP + 2 * MAX_REACH };

/* c[d] (x[+d] + parity x[-d]) times `scale`. An odd derivative drops reflected points: the energy
 * is the same, and the operator Hermitian. */
typedef struct {
    const double *c;
    double scale, parity;
} Stencil;

int next_tile(const Block *b, Tile *t)
{
    int64_t n0 = b->axis[0].n, n1 = b->axis[1].n, n2 = b->axis[2].n;
    if (!points(b))
        return 0;
    int64_t parts = (n2 + WIDEST_ROW - 1) / WIDEST_ROW, columns = (n2 + parts - 1) / parts;
    int64_t rows = least(MOST_ROWS, TILE / GROUP / columns / GROUP * GROUP);
    int64_t band = rows * (1 + BAND / ((GROUP + 2 * b->axis[0].reach) * rows * n2));
    if (t->planes && (t->k += columns) >= n2) {
        int64_t first = t->j / band * band;
        t->k = 0;
        if ((t->j += rows) >= least(first + band, n1)) {
            t->i = t->i + GROUP < n0 ? t->i + GROUP : 0;
            t->j = t->i ? first : first + band;
        }
    }
    t->planes = least(GROUP, n0 - t->i);
    t->rows = least(rows, n1 - t->j);
    t->columns = least(columns, n2 - t->k);
    return t->rows > 0;
}

/* The rows that GROUP neighbouring outputs read, and each row's weight in each output. */
typedef struct {
    int64_t count;
    const double *row[MOST_SOURCES];
    double weight[MOST_SOURCES][GROUP];
} Band;

INLINE void strip(Lanes sum[GROUP][2], const Band *w, int64_t at)
{
    for (int64_t s = 0; s < w->count; s++) {
        Lanes low = LANES(w->row[s] + at), high = LANES(w->row[s] + at + 4);
        for (int q = 0; q < GROUP; q++) {
            sum[q][0] += w->weight[s][q] * low;
            sum[q][1] += w->weight[s][q] * high;
        }
    }
}

/* out[q] += the band's sums, for m points from `at` on. */
KERNEL static void add_band(double *const out[GROUP], const Band *w, int64_t at, int64_t m)
{
    double last[GROUP][STRIP];
    if (m < STRIP) {
        for (int q = 0; q < GROUP; q++)
            for (int64_t s = 0; s < w->count; s++)
                for (int64_t k = 0; k < m; k++)
                    out[q][k] += w->weight[s][q] * w->row[s][at + k];
        return;
    }
    /* The last strip overlaps the one before, so it starts from what was there at first. */
    for (int q = 0; q < GROUP; q++)
        memcpy(last[q], out[q] + m - STRIP, sizeof last[q]);
    for (int64_t start = 0; start < m; start += STRIP) {
        int64_t k = least(start, m - STRIP);
        Lanes sum[GROUP][2];
        for (int q = 0; q < GROUP; q++)
            for (int v = 0; v < 2; v++)
                sum[q][v] = LANES((k < start ? last[q] : out[q] + k) + 4 * v);
        strip(sum, w, at + k);
        for (int q = 0; q < GROUP; q++)
            for (int v = 0; v < 2; v++)
                LANES(out[q] + k + 4 * v) = sum[q][v];
    }
}

/* For the outputs from p on along axis a, 0 or 1. line[MAX_REACH + GROUP + d] weighs x[-d]. */
INLINE void find_band(Band *w, const Block *b, const double *x, int64_t f, Piece p, int a,
                      int64_t outputs, const double *line, const double *factor)
{
    const Axis *ax = &b->axis[a];
    int64_t first = a ? p.j : p.i;
    Lanes own = {first ? 1 : ax->first_scale, 1, 1, 1};
    w->count = 0;
    for (int64_t d = -ax->reach; d < outputs + ax->reach; d++) {
        double sign = factor[first + ax->reach + d];
        w->row[w->count] = neighbour(b, x, f, p, a, d);
        LANES(w->weight[w->count]) = sign * own * LANES(line + MAX_REACH + GROUP - d);
        w->count += sign != 0;
    }
}

/* out += the stencil along axis a, 0 or 1, without its centre. Surplus outputs go to `spare`. */
KERNEL static void add_across(double *out, double *spare, const Block *b, const double *x,
                              int64_t f, Tile t, int a, Stencil s)
{
    const Axis *ax = &b->axis[a];
    const double *factor = s.parity > 0 ? ax->sign : ax->direct;
    int64_t area = t.rows * t.columns, step = a ? GROUP : rows_in_run(b, t);
    int64_t m = a ? t.columns : step * t.columns;
    double line[2 * (MAX_REACH + GROUP) + 1] = {0}, *to[GROUP];
    Band w;
    for (int64_t d = 1; d <= ax->reach; d++) {
        line[MAX_REACH + GROUP - d] = s.scale * s.c[d];
        line[MAX_REACH + GROUP + d] = s.scale * s.c[d] * s.parity;
    }
    for (int64_t j = 0; j < t.rows; j += step)
        for (int64_t i = 0; i < (a ? t.planes : 1); i++) {
            int64_t outputs = a ? least(GROUP, t.rows - j) : t.planes;
            /* Ghost planes have a stride of their own. */
            int anew = !i || ax->planes;
            if (anew)
                find_band(&w, b, x, f, (Piece){t.i + i, t.j + j, t.k}, a, outputs, line, factor);
            if (outputs < GROUP)
                memset(spare, 0, m * sizeof *spare);
            for (int q = 0; q < GROUP; q++)
                to[q] = q < outputs ? out + i * area + j * t.columns + q * (a ? m : area) : spare;
            add_band(to, &w, anew ? 0 : offset(b, i, 0, 0), m);
        }
}

#define ALONG(width)                                                                           \
    for (int64_t start = 0; start < m; start += 4 * (width)) {                                 \
        const double *at = x + least(start, m - 4 * (width));                                  \
        Lanes sum[width];                                                                      \
        for (int v = 0; v < (width); v++)                                                      \
            sum[v] = c[0] * LANES(at + 4 * v);                                                 \
        for (int64_t d = 1; d <= reach; d++)                                                   \
            for (int v = 0; v < (width); v++) {                                                \
                Lanes ahead = LANES(at + 4 * v + d), behind = LANES(at + 4 * v - d);           \
                sum[v] += c[d] * (even ? ahead + behind : ahead - behind);                     \
            }                                                                                  \
        for (int v = 0; v < (width); v++)                                                      \
            LANES(out + (at - x) + 4 * v) = sum[v];                                            \
    }

INLINE void along_row(double *restrict out, const double *x, const double *c, int64_t reach,
                      int64_t m, const int even)
{
    if (m >= 16) {
        ALONG(4)
    } else if (m >= 4) {
        ALONG(1)
    } else {
        for (int64_t k = 0; k < m; k++) {
            out[k] = c[0] * x[k];
            for (int64_t d = 1; d <= reach; d++)
                out[k] += c[d] * (x[k + d] + (even ? x[k - d] : -x[k - d]));
        }
    }
}

/* Copies plane i of the tile, with `reach` neighbours before and after each row. */
INLINE void pad_rows(double *to, const Block *b, const double *x, int64_t f, Tile t, int64_t i,
                     const double *factor)
{
    const Axis *ax = &b->axis[2];
    int64_t width = t.columns + 2 * ax->reach, row = (f * b->axis[0].n + i) * b->axis[1].n + t.j;
    for (int64_t j = 0; j < t.rows; j++)
        memcpy(to + j * width + ax->reach, x + (row + j) * ax->n + t.k, t.columns * sizeof *x);
    /* The row's own first points too, as a mirror's plane is among them. */
    for (int64_t k = 0; k < width; k = k == ax->reach ? ax->reach + t.columns : k + 1) {
        int64_t s = ax->source[t.k + k], stride = s < ax->n ? ax->n : ax->planes;
        const double *from = (s < ax->n ? x + s : ax->ghost + s - ax->n) + row * stride;
        double sign = factor[t.k + k];
        for (int64_t j = 0; j < t.rows; j++)
            to[j * width + k] = sign * from[j * stride];
    }
}

/* out = the stencil along the rows, with `centre` for its own. */
KERNEL static void along_rows(double *out, double *padded, const Block *b, const double *x,
                              int64_t f, Tile t, Stencil s, double centre)
{
    const Axis *ax = &b->axis[2];
    int64_t width = t.columns + 2 * ax->reach, reach = s.c[1] != 0 ? ax->reach : 0;
    double c[MAX_REACH + 1] = {s.scale * centre};
    for (int64_t d = 1; d <= reach; d++)
        c[d] = s.scale * s.c[d];
    for (int64_t i = 0; i < t.planes; i++) {
        pad_rows(padded, b, x, f, t, t.i + i, s.parity > 0 ? ax->sign : ax->direct);
        for (int64_t j = 0; j < t.rows; j++, out += t.columns) {
            const double *row = padded + j * width + ax->reach;
            if (s.parity > 0)
                along_row(out, row, c, reach, t.columns, 1);
            else
                along_row(out, row, c, reach, t.columns, 0);
            *out *= t.k ? 1 : ax->first_scale;
        }
    }
}

/* Adds one drift to its target's tile, and returns <x, what it adds>. */
KERNEL static double add_drift(const Model *e, const Drift *d, const double *x, Tile t)
{
    const Block *b = e->block;
    double *slope = e->scratch + b->fields * TILE, *spare = slope + TILE, share = 0;
    double *restrict out = e->scratch + d->target * TILE;
    Stencil s = {e->first + d->axis * (MAX_REACH + 1), d->weight, -1};
    if (d->axis == 2) {
        along_rows(slope, spare, b, x, d->source, t, s, 0);
    } else {
        memset(slope, 0, t.planes * t.rows * t.columns * sizeof *slope);
        add_across(slope, spare, b, x, d->source, t, d->axis, s);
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

void linear_terms(const Model *e, const double *x, Tile t, double *shares, int64_t stride)
{
    const Block *b = e->block;
    const double *c[3] = {e->second, e->second + MAX_REACH + 1, e->second + 2 * (MAX_REACH + 1)};
    double *spare = e->scratch + b->fields * TILE;
    for (int64_t f = 0; f < b->fields; f++) {
        double *out = e->scratch + f * TILE, scale = 1 / e->mass[f / e->parts];
        if (e->assembled) {
            EACH_PIECE_OF(b, t, p)
                EACH(k, p.m) out[p.tiled + k] = scale * e->assembled[f * points(b) + p.at + k];
            continue;
        }
        along_rows(out, spare, b, x, f, t, (Stencil){c[2], scale, 1}, c[0][0] + c[1][0] + c[2][0]);
        for (int a = 1; a >= 0; a--)
            if (c[a][0] != 0)
                add_across(out, spare, b, x, f, t, a, (Stencil){c[a], scale, 1});
    }
    for (const Drift *d = e->drift; d < e->drift + e->drifts; d++) {
        double share = add_drift(e, d, x, t);
        if (shares)
            shares[d->target / e->parts * stride + d->term] += share;
    }
}
