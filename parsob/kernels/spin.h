/* Terms that couple a spinor's states: each is linear or quadratic in a form rho = u^T M u. */
#ifndef PARSOB_SPIN_H
#define PARSOB_SPIN_H

#include "rows.h"

#define EACH_FORM(s, e) for (const Form *s = (e)->form; s < (e)->form + (e)->forms; s++)
#define EACH_ENTRY(m, s, e)                                                                    \
    for (const Entry *m = (e)->entry + (s)->first; m < (e)->entry + (s)->first + (s)->count; m++)

/* out = x^T M y. */
INLINE void bilinear(double *restrict out, const Model *e, const Form *s, const double *x,
                     const double *y, Piece p)
{
    int64_t n = points(e->block);
    memset(out, 0, p.m * sizeof *out);
    EACH_ENTRY(m, s, e) {
        const double *a = x + m->row * n + p.at, *b = y + m->column * n + p.at, w = m->weight;
        EACH(k, p.m) out[k] += w * a[k] * b[k];
    }
}

/* out = the energy's derivative by the form, whose value is rho. */
INLINE void form_field(double *restrict out, const Form *s, const double *rho, Piece p)
{
    double strength = s->strength, bias = s->bias;
    if (s->profile) {
        memcpy(out, s->profile + p.at, p.m * sizeof *out);
    } else if (strength != 0) {
        EACH(k, p.m) out[k] = strength * rho[k];
    } else {
        EACH(k, p.m) out[k] = bias;
    }
}

/* out += field M x, for all fields. */
INLINE void add_coupled(Row *out, const Model *e, const Form *s, const double *field,
                        const double *x, Piece p)
{
    EACH_ENTRY(m, s, e) {
        const double *a = x + m->column * points(e->block) + p.at, w = m->weight;
        double *restrict y = out[m->row];
        EACH(k, p.m) y[k] += w * field[k] * a[k];
    }
}

INLINE void clear(Row *rows, int64_t count, Piece p)
{
    for (int64_t f = 0; f < count; f++)
        memset(rows[f], 0, p.m * sizeof(double));
}

/* out = these terms' part of H u; each form's sum gains its part of <u, H u>. */
KERNEL static void spin_gradient(Row *out, const Model *e, const double *u, Piece p, double *sums)
{
    Row rho, field;
    clear(out, e->parts, p);
    EACH_FORM(s, e) {
        bilinear(rho, e, s, u, u, p);
        form_field(field, s, rho, p);
        sums[s - e->form] += dot(field, rho, p.m);
        add_coupled(out, e, s, field, u, p);
    }
}

/* out = its derivative along h, with the forms' response counted `twice`. */
KERNEL static void spin_hessian(Row *out, const Model *e, const double *u, const double *h,
                                Piece p, double twice)
{
    Row rho, field;
    clear(out, e->parts, p);
    EACH_FORM(s, e) {
        double response = twice * s->strength;
        if (s->strength != 0)
            bilinear(rho, e, s, u, u, p);
        form_field(field, s, rho, p);
        add_coupled(out, e, s, field, h, p);
        if (response != 0) {
            bilinear(field, e, s, u, h, p);
            EACH(k, p.m) field[k] *= response;
            add_coupled(out, e, s, field, u, p);
        }
    }
}

/* Returns their part of <h, H h>, and adds theirs to the 3 by 3 matrix of line_sums. */
KERNEL static double spin_line(const Model *e, const double *u, const double *h, Piece p,
                               double *gram)
{
    Row rows[3], field;
    double curvature = 0;
    EACH_FORM(s, e) {
        bilinear(rows[2], e, s, h, h, p);
        if (s->strength != 0) {
            bilinear(rows[0], e, s, u, u, p);
            bilinear(rows[1], e, s, u, h, p);
            for (int a = 0; a < 3; a++)
                for (int b = a; b < 3; b++) {
                    double sum = s->strength * dot(rows[a], rows[b], p.m);
                    gram[3 * a + b] += sum;
                    gram[3 * b + a] += a == b ? 0 : sum;
                }
        }
        form_field(field, s, rows[0], p);
        curvature += dot(field, rows[2], p.m);
    }
    return curvature;
}

#endif
