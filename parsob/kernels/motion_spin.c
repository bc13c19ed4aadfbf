/* What acts at each point on a spinor, as u = amplitude z with |z| = 1. motion_steps.c moves the
 * amplitude, as that of a scalar gas, and the forms of spin.h turn z. */
#include "motion.h"
#include "rows.h"

enum { MOST_PARTS = 10, SHORT = 64 }; /* four spinors of this length stay in the first cache */
typedef double Spinors[MOST_PARTS][SHORT];

KERNEL void spin_amplitudes(const Forms *p, const double *u, double *amplitude)
{
    double total[PIECE];
    for (int64_t at = 0; at < p->n; at += PIECE) {
        int64_t m = least(PIECE, p->n - at);
        memset(total, 0, sizeof total);
        for (int64_t s = 0; s < p->states; s++) {
            const double *z = u + 2 * (s * p->n + at);
            EACH(k, m) total[k] += z[2 * k] * z[2 * k] + z[2 * k + 1] * z[2 * k + 1];
        }
        EACH(k, m) amplitude[2 * (at + k)] = sqrt(total[k]), amplitude[2 * (at + k) + 1] = 0;
    }
}

INLINE void load(Spinors z, const Forms *p, const double *u, int64_t at, int64_t m)
{
    for (int64_t s = 0; s < p->states; s++) {
        const double *from = u + 2 * (s * p->n + at);
        EACH(k, m) z[2 * s][k] = from[2 * k], z[2 * s + 1][k] = from[2 * k + 1];
    }
}

INLINE void normalise(Spinors z, int64_t parts, int64_t m)
{
    double factor[SHORT] = {0};
    for (int64_t f = 0; f < parts; f++)
        EACH(k, m) factor[k] += z[f][k] * z[f][k];
    EACH(k, m) factor[k] = 1 / sqrt(factor[k] + 1e-300);
    for (int64_t f = 0; f < parts; f++)
        EACH(k, m) z[f][k] *= factor[k];
}

INLINE void form_value(double *restrict rho, const Forms *p, const Form *s, Spinors z, int64_t m)
{
    EACH(k, m) rho[k] = 0;
    for (const Entry *e = p->entry + s->first; e < p->entry + s->first + s->count; e++) {
        const double *a = z[e->row], *b = z[e->column], w = e->weight;
        EACH(k, m) rho[k] += w * a[k] * b[k];
    }
}

/* out = -i H z. */
INLINE void slope(Spinors out, const Forms *p, Spinors z, const double *density, int64_t at,
                  int64_t m)
{
    double field[SHORT];
    memset(out, 0, 2 * p->states * sizeof *out);
    for (const Form *s = p->form; s < p->form + p->forms; s++) {
        if (s->profile) {
            memcpy(field, s->profile + at, m * sizeof *field);
        } else {
            double strength = s->strength;
            form_value(field, p, s, z, m);
            EACH(k, m) field[k] *= strength * density[k];
        }
        for (const Entry *e = p->entry + s->first; e < p->entry + s->first + s->count; e++) {
            const double *a = z[e->column], w = e->row % 2 ? e->weight : -e->weight;
            double *restrict y = out[e->row ^ 1];
            EACH(k, m) y[k] += w * field[k] * a[k];
        }
    }
}

/* Turns z by one step of classical Runge-Kutta, and gives it this amplitude. Without `density`, it
 * is the amplitude's. One step, so that its error shrinks with the motion's, where it is seen. */
KERNEL void spin_kick(const Forms *p, const double *amplitude, const double *density, double *u)
{
    static const double weight[4] = {1. / 6, 1. / 3, 1. / 3, 1. / 6}, ahead[4] = {0.5, 0.5, 1};
    Spinors first, z, sum, rate;
    double own[SHORT], h = p->duration, dilution = p->dilution;
    int64_t parts = 2 * p->states;
    for (int64_t at = 0; at < p->n; at += SHORT) {
        int64_t m = least(SHORT, p->n - at);
        const double *a = amplitude + 2 * at;
        load(sum, p, u, at, m);
        normalise(sum, parts, m);
        if (p->forms) {
            EACH(k, m) own[k] = dilution * (a[2 * k] * a[2 * k] + a[2 * k + 1] * a[2 * k + 1]);
            memcpy(first, sum, parts * sizeof *sum);
            for (int stage = 0; stage < 4; stage++) {
                slope(rate, p, stage ? z : first, density ? density + at : own, at, m);
                for (int64_t f = 0; f < parts; f++)
                    EACH(k, m) {
                        sum[f][k] += h * weight[stage] * rate[f][k];
                        z[f][k] = first[f][k] + h * ahead[stage] * rate[f][k];
                    }
            }
            normalise(sum, parts, m);
        }
        for (int64_t s = 0; s < p->states; s++) {
            const double *re = sum[2 * s], *im = sum[2 * s + 1];
            double *to = u + 2 * (s * p->n + at);
            EACH(k, m) {
                to[2 * k] = a[2 * k] * re[k] - a[2 * k + 1] * im[k];
                to[2 * k + 1] = a[2 * k] * im[k] + a[2 * k + 1] * re[k];
            }
        }
    }
}

/* *sum += the forms' energy density, over the dilution. */
KERNEL void spin_energy(const Forms *p, const double *u, double *sum)
{
    Spinors z;
    double rho[SHORT];
    for (int64_t at = 0; at < p->n; at += SHORT) {
        int64_t m = least(SHORT, p->n - at);
        load(z, p, u, at, m);
        for (const Form *s = p->form; s < p->form + p->forms; s++) {
            form_value(rho, p, s, z, m);
            for (int64_t k = 0; k < m; k++) {
                double field = s->profile ? s->profile[at + k] : s->bias;
                *sum += rho[k] * (field + s->strength / 2 * p->dilution * rho[k]);
            }
        }
    }
}
