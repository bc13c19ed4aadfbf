/* The Sobolev operator a + W*W / 2 on one level, its smoother, and the V-cycle's serial tail. */
#include "rows.h"

enum { PRODUCT, RESIDUAL, SWEEP, FIRST_SWEEP };

INLINE void level_pass(const Level *l, const int mode, double damping, const double *b,
                       const double *x, double *restrict out)
{
    const Block *blk = l->block;
    const double *c = l->coupling, centre = 2 * (c[0] + c[1] + c[2]);
    int64_t n = points(blk);
    for (int64_t f = 0; f < blk->fields; f++)
        EACH_PIECE(blk, p) {
            const float *a = l->weight + f * n + p.at;
            const double *rhs = b + f * n + p.at, *mid = x + f * n + p.at, *row[4];
            double *y = out + f * n + p.at, w[4], padded[PIECE + 2];
            if (mode == FIRST_SWEEP) {
                EACH(k, p.m) y[k] = damping * rhs[k] / (a[k] + centre);
                continue;
            }
            for (int s = 0; s < 4; s++) {
                int axis = s / 2, d = s % 2 ? 1 : -1, on = c[axis] != 0;
                row[s] = on ? neighbour(blk, x, f, p, axis, d) : mid;
                w[s] = on ? c[axis] * blk->axis[axis].sign[(axis ? p.j : p.i) + 1 + d] : 0;
            }
            pad(padded + 1, blk, x, f, p, blk->axis[2].sign);
            double cz = c[2];
            EACH(k, p.m) {
                double diagonal = a[k] + centre;
                double ax = diagonal * mid[k] - cz * (padded[k] + padded[k + 2]) -
                            (w[0] * row[0][k] + w[1] * row[1][k]) -
                            (w[2] * row[2][k] + w[3] * row[3][k]);
                y[k] = mode == PRODUCT    ? ax
                       : mode == RESIDUAL ? rhs[k] - ax
                                          : mid[k] + damping * (rhs[k] - ax) / diagonal;
            }
        }
}

/* out = A x, b - A x, one damped Jacobi sweep from x, or the same from zero. */
KERNEL void relax(const Level *l, int64_t mode, int64_t sweep, const double *b, const double *x,
                  double *out)
{
    double damping = l->damping[sweep];
    switch (mode) {
    case PRODUCT: level_pass(l, PRODUCT, damping, x, x, out); break;
    case RESIDUAL: level_pass(l, RESIDUAL, damping, b, x, out); break;
    case SWEEP: level_pass(l, SWEEP, damping, b, x, out); break;
    default: level_pass(l, FIRST_SWEEP, damping, b, b, out);
    }
}

/* The same cycle as PCMG runs above it, without a call into Python for each small level. */
void cycle(const Level *l, const double *b, double *x)
{
    const Level *next = l->coarser;
    int64_t fields = l->block->fields;
    if (!next) { /* one point, so the operator is a number */
        int64_t n = points(l->block);
        double centre = 2 * (l->coupling[0] + l->coupling[1] + l->coupling[2]);
        for (int64_t k = 0; k < fields * n; k++)
            x[k] = b[k] / (l->weight[k] + centre);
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
