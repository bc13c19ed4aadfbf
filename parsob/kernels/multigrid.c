/* The Sobolev operator on one level, its smoother, and the V-cycle's serial tail. */
typedef double Real;
#include "relax.h"

WIDE_KERNEL void relax(const Level *l, int64_t mode, int64_t sweep, const double *b,
                       const double *x, double *out)
{
    const double damping = l->damping[sweep], middle = centre(l);
    const float *a = l->weight;
    int64_t n = l->block->fields * points(l->block);
    switch (mode) {
    case PRODUCT: level_pass(l, PRODUCT, sweep, 1, x, x, out, 1); break;
    case RESIDUAL: level_pass(l, RESIDUAL, sweep, 1, b, x, out, 1); break;
    case SWEEP: level_pass(l, SWEEP, sweep, 1, b, x, out, 1); break;
    default: EACH(k, n) out[k] = damping / (a[k] + middle) * b[k];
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
