/* The Sobolev operator a + W*W / 2 on one level, its smoother, and the V-cycle's serial tail. */
#include "tiles.h"

enum { PRODUCT, RESIDUAL, SWEEP, FIRST_SWEEP };

/* Some rows of one plane, whose neighbours across x and y follow each other as they do. */
typedef struct {
    const float *a;
    const double *b, *x, *beside[4];
    double coupling[4], centre, damping;
} Run;

/* `along` is the neighbours' part along the row. The sweeps need only agree on their step. */
INLINE double relaxed(const Run *r, const int mode, int64_t k, double along)
{
    const double *w = r->coupling;
    double ax = (r->a[k] + r->centre) * r->x[k] - along - w[0] * r->beside[0][k] -
                w[1] * r->beside[1][k] - w[2] * r->beside[2][k] - w[3] * r->beside[3][k];
    return mode == PRODUCT    ? ax
           : mode == RESIDUAL ? r->b[k] - ax
                              : r->x[k] + r->damping / (r->a[k] + r->centre) * (r->b[k] - ax);
}

/* All rows at once as if they were one, and then again where that is wrong: near their ends. */
INLINE void relax_rows(const Level *l, const int mode, double damping, const double *b,
                       const double *x, double *restrict out, int64_t f, Piece p, int64_t rows)
{
    const Block *blk = l->block;
    const Axis *z = &blk->axis[2];
    const double *c = l->coupling, cz = c[2];
    int64_t at = f * points(blk) + offset(blk, p.i, p.j, 0), n = z->n;
    Run r = {l->weight + at, b + at, x + at, .centre = 2 * (c[0] + c[1] + cz), .damping = damping};
    for (int s = 0; s < 4; s++) {
        const Axis *ax = &blk->axis[s / 2];
        int64_t d = s % 2 ? 1 : -1, own = s / 2 ? p.j : p.i, on = c[s / 2] != 0;
        r.beside[s] = on ? neighbour(blk, x, f, p, s / 2, d) : r.x;
        r.coupling[s] = on ? c[s / 2] * ax->sign[own + 1 + d] * (own ? 1 : ax->first_scale) : 0;
    }
    out += at;
    EACH(k, rows * n - 2) out[k + 1] = relaxed(&r, mode, k + 1, cz * (r.x[k] + r.x[k + 2]));
    for (int64_t k = 0; k < n; k = k + 1 < n - 1 && (k || z->sign[1] == 1) ? n - 1 : k + 1) {
        const double *side[2];
        double weight[2];
        int64_t stride[2], row = (f * blk->axis[0].n + p.i) * blk->axis[1].n + p.j;
        for (int s = 0; s < 2; s++) {
            int64_t source = z->source[k + 2 * s];
            stride[s] = source < n ? n : z->planes;
            side[s] = (source < n ? x + source : z->ghost + source - n) + row * stride[s];
            weight[s] = cz * z->sign[k + 2 * s] * (k ? 1 : z->first_scale);
        }
        for (int64_t j = 0; j < rows; j++) {
            double along = weight[0] * side[0][j * stride[0]] + weight[1] * side[1][j * stride[1]];
            out[j * n + k] = relaxed(&r, mode, j * n + k, along);
        }
    }
}

INLINE void level_pass(const Level *l, const int mode, double damping, const double *b,
                       const double *x, double *restrict out)
{
    const Block *blk = l->block;
    int64_t n0 = blk->axis[0].n, n1 = blk->axis[1].n, n2 = blk->axis[2].n;
    if (!points(blk))
        return;
    /* Runs stay in the first cache, and three planes of a band in the second. */
    int64_t most = 1 + 512 / n2, band = most * 16, edge = 1 + (blk->axis[1].first_scale != 1);
    for (int64_t f = 0; f < blk->fields; f++)
        for (int64_t first = 0; first < n1; first += band)
            for (int64_t i = 0, last = least(first + band, n1); i < n0; i++)
                for (int64_t j = first, rows; j < last; j += rows) {
                    rows = j < edge || j == n1 - 1 ? 1 : least(most, least(last, n1 - 1) - j);
                    relax_rows(l, mode, damping, b, x, out, f, (Piece){i, j}, rows);
                }
}

/* out = A x, b - A x, one damped Jacobi sweep from x, or the same from zero. */
KERNEL void relax(const Level *l, int64_t mode, int64_t sweep, const double *b, const double *x,
                  double *out)
{
    const double *c = l->coupling, damping = l->damping[sweep], centre = 2 * (c[0] + c[1] + c[2]);
    const float *a = l->weight;
    int64_t n = l->block->fields * points(l->block);
    switch (mode) {
    case PRODUCT: level_pass(l, PRODUCT, damping, x, x, out); break;
    case RESIDUAL: level_pass(l, RESIDUAL, damping, b, x, out); break;
    case SWEEP: level_pass(l, SWEEP, damping, b, x, out); break;
    default: EACH(k, n) out[k] = damping / (a[k] + centre) * b[k];
    }
}

/* The same cycle as PCMG runs above it, without a call into Python for each small level. */
void cycle(const Level *l, const double *b, double *x)
{
    const Level *next = l->coarser;
    int64_t fields = l->block->fields;
    if (!next) { /* one point, so the operator is a number */
        double product[fields];
        for (int64_t f = 0; f < fields; f++)
            x[f] = 1;
        relax(l, PRODUCT, 0, x, x, product);
        for (int64_t f = 0; f < fields; f++)
            x[f] = b[f] / product[f];
        return;
    }
    relax(l, FIRST_SWEEP, 0, b, 0, l->work);
    relax(l, SWEEP, 1, b, l->work, x);
    relax(l, RESIDUAL, 0, b, x, l->work);
    transfer(l->down, fields, l->work, next->b, 0);
    cycle(next, next->b, next->x);
    transfer(l->up, fields, next->x, x, 1);
    relax(l, SWEEP, 1, b, x, l->work);
    relax(l, SWEEP, 0, b, l->work, x);
}
