/* A pass of the Sobolev operator a + W*W / 2 over one level. The including file names the type
 * `Real` of x, and of the result; b is double in any case. */
#include "tiles.h"

/* A x; b - A x; a damped Jacobi sweep; the same from zero; and the same with a double result. */
enum { PRODUCT, RESIDUAL, SWEEP, FIRST_SWEEP, LAST_SWEEP };

/* Some rows of one plane, whose neighbours across x and y follow each other as they do. */
typedef struct {
    const float *a;
    const double *b;
    const Real *x, *beside[4];
    void *out;
    Real coupling[4], centre, damping;
    double scale, unscale; /* x stands for that many times the true one */
} Run;

/* `along` is the neighbours' part along the row. */
INLINE void relax_point(const Run *r, const int mode, int64_t k, Real along)
{
    const Real *w = r->coupling, diagonal = r->a[k] + r->centre, b = r->scale * r->b[k];
    Real ax = diagonal * r->x[k] - along - w[0] * r->beside[0][k] - w[1] * r->beside[1][k] -
              w[2] * r->beside[2][k] - w[3] * r->beside[3][k];
    Real value = mode == PRODUCT    ? ax
                 : mode == RESIDUAL ? b - ax
                                    : r->x[k] + r->damping / diagonal * (b - ax);
    if (mode == LAST_SWEEP)
        ((double *)r->out)[k] = r->unscale * value;
    else
        ((Real *)r->out)[k] = value;
}

/* All rows at once as if they were one, and then again where that is wrong: near their ends. */
INLINE void relax_rows(const Level *l, const int mode, Run r, const Real *x, int64_t f, Piece p,
                       int64_t rows)
{
    const Block *blk = l->block;
    const Axis *z = &blk->axis[2];
    const double *c = l->coupling;
    const Real cz = c[2];
    int64_t at = f * points(blk) + offset(blk, p.i, p.j, 0), n = z->n, inner = rows * n - 2;
    r.a += at, r.b += at, r.x = x + at;
    r.out = (char *)r.out + at * (mode == LAST_SWEEP ? sizeof(double) : sizeof(Real));
    for (int s = 0; s < 4; s++) {
        const Axis *ax = &blk->axis[s / 2];
        int64_t d = s % 2 ? 1 : -1, own = s / 2 ? p.j : p.i;
        r.beside[s] = r.x, r.coupling[s] = 0;
        if (c[s / 2] != 0) {
            const Real *field = is_ghost(ax, own + d) ? (const Real *)ax->ghost : x;
            r.beside[s] = field + neighbour_offset(blk, f, p, s / 2, d);
            r.coupling[s] = c[s / 2] * ax->sign[own + 1 + d] * (own ? 1 : ax->first_scale);
        }
    }
    enum { WIDTH = 64 / sizeof(Real) };
    if (inner < WIDTH)
        for (int64_t k = 1; k <= inner; k++)
            relax_point(&r, mode, k, cz * (r.x[k - 1] + r.x[k + 1]));
    else
        EACH_IN_STRIPS_OF(WIDTH, k, inner, relax_point(&r, mode, k + 1, cz * (r.x[k] + r.x[k + 2]));)
    for (int64_t k = 0; k < n; k = k + 1 < n - 1 && (k || z->sign[1] == 1) ? n - 1 : k + 1) {
        const Real *side[2];
        Real weight[2];
        int64_t stride[2], row = (f * blk->axis[0].n + p.i) * blk->axis[1].n + p.j;
        for (int s = 0; s < 2; s++) {
            int64_t source = z->source[k + 2 * s];
            stride[s] = source < n ? n : z->planes;
            side[s] = (source < n ? x : (const Real *)z->ghost - n) + source + row * stride[s];
            weight[s] = c[2] * z->sign[k + 2 * s] * (k ? 1 : z->first_scale);
        }
        for (int64_t j = 0; j < rows; j++)
            relax_point(&r, mode, j * n + k,
                        weight[0] * side[0][j * stride[0]] + weight[1] * side[1][j * stride[1]]);
    }
}

INLINE double centre(const Level *l)
{
    return 2 * (l->coupling[0] + l->coupling[1] + l->coupling[2]);
}

INLINE void level_pass(const Level *l, const int mode, int64_t sweep, double scale,
                       const double *b, const Real *x, void *out, double unscale)
{
    const Block *blk = l->block;
    int64_t n0 = blk->axis[0].n, n1 = blk->axis[1].n, n2 = blk->axis[2].n;
    if (!points(blk))
        return;
    Run r = {l->weight, b, .out = out, .centre = centre(l), .damping = l->damping[sweep]};
    r.scale = scale, r.unscale = unscale;
    /* Runs stay in the first cache, and three planes of a band in the second. */
    int64_t most = 1 + 1024 / n2, band = most * 16, edge = 1 + (blk->axis[1].first_scale != 1);
    for (int64_t f = 0; f < blk->fields; f++)
        for (int64_t first = 0; first < n1; first += band)
            for (int64_t i = 0, last = least(first + band, n1); i < n0; i++)
                for (int64_t j = first, rows; j < last; j += rows) {
                    rows = j < edge || j == n1 - 1 ? 1 : least(most, least(last, n1 - 1) - j);
                    relax_rows(l, mode, r, x, f, (Piece){i, j}, rows);
                }
}
