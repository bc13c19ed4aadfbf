/* Each form that a term of the energy can take, on one piece of a row. */
#ifndef PARSOB_TERMS_H
#define PARSOB_TERMS_H

#include "rows.h"

/* The gradient's sums. Then one sum for each drift term; two for each local term, its part of mu
 * and of E; and one for each of a spinor's forms. */
enum { NORM, OVERLAP, SQUARE, KINETIC, POTENTIAL, PAIRS, LONG_RANGE, OTHERS };

/* Adds taps for c[d] (x[+d] + parity x[-d]) along axis a. */
INLINE void differences(Taps *t, const Block *b, const double *x, int64_t f, Piece p, int a,
                        const double *c, double scale, double parity, double *padded)
{
    const Axis *ax = &b->axis[a];
    /* An odd derivative drops reflected points: the energy is the same, the operator Hermitian. */
    const double *factor = parity > 0 ? ax->sign : ax->direct;
    if (a == 2)
        pad(padded, b, x, f, p, factor);
    else
        factor += (a ? p.j : p.i) + ax->reach;
    for (int d = 1; d <= ax->reach; d++) {
        double w = scale * c[d];
        if (a == 2) {
            tap(t, padded + d, w);
            tap(t, padded - d, parity * w);
        } else {
            tap(t, neighbour(b, x, f, p, a, d), w * factor[d]);
            tap(t, neighbour(b, x, f, p, a, -d), parity * w * factor[-d]);
        }
    }
}

/* out = Re(conj(x) y) for component c. */
INLINE void product(double *restrict out, const Model *e, const double *x, const double *y,
                    int64_t c, Piece p)
{
    int64_t n = points(e->block), at = c * e->parts * n + p.at;
    x += at, y += at;
    if (e->parts == 2) {
        EACH(k, p.m) out[k] = x[k] * y[k] + x[n + k] * y[n + k];
        return;
    }
    EACH(k, p.m) out[k] = x[k] * y[k];
    for (int64_t f = 1; f < e->parts; f++)
        EACH(k, p.m) out[k] += x[f * n + k] * y[f * n + k];
}

/* The densities; and the local terms' program on them, if there is one. */
INLINE void densities(Row *rho, const Model *e, const double *u, Piece p, const Program *local)
{
    for (int64_t c = 0; c < e->components; c++)
        product(rho[c], e, u, u, c, p);
    if (local)
        run_program(local, rho[0], p.at, p.m);
}

/* From the square of the unknowns to a density: they differ on a mirror's plane. */
INLINE const double *unfolding(const Model *e, Piece p)
{
    return e->unfolding + p.at - (p.i ? p.i - 1 : 0) * e->block->axis[1].n * e->block->axis[2].n;
}

INLINE void unfold(double *restrict row, const Model *e, Piece p)
{
    if (e->unfolding) {
        const double *factor = unfolding(e, p);
        EACH(k, p.m) row[k] *= factor[k];
    }
}

/* out = the sum over j of pairs[c][j] rows[j]. */
INLINE void pair_field(double *restrict out, const Model *e, Row *rows, int64_t c, Piece p)
{
    const double *g = e->pairs + c * e->components;
    EACH(k, p.m) out[k] = g[0] * rows[0][k];
    for (int64_t j = 1; j < e->components; j++)
        EACH(k, p.m) out[k] += g[j] * rows[j][k];
    unfold(out, e, p);
}

INLINE void add(double *restrict out, const double *x, int64_t m) { EACH(k, m) out[k] += x[k]; }

/* dw_c/dn_d of the local terms, once their responses have run. */
INLINE const double *stiffness(const Model *e, int64_t c, int64_t d)
{
    return output(e->responses, (c + 1) * e->components + d);
}

/* All that multiplies u in H u - mu u, once the local terms' responses have run. */
INLINE void multiplier(double *restrict w, const Model *e, Row *rho, int64_t c, Piece p, double mu)
{
    const double *v = e->potential[c] + p.at;
    pair_field(w, e, rho, c, p);
    EACH(k, p.m) w[k] += v[k] - mu;
    if (e->responses)
        add(w, output(e->responses, c), p.m);
    if (e->far_field)
        add(w, e->far_field + c * points(e->block) + p.at, p.m);
}

#endif
