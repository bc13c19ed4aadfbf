/* The energy's gradient, its Hessian, and its change along a line, each in one pass. */
#include "rows.h"

typedef double Row[PIECE];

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

/* out = -Laplacian x / 2m for field f. */
KERNEL static void kinetic(double *out, const Model *e, const double *x, int64_t f, Piece p)
{
    const Block *b = e->block;
    double scale = 1 / e->mass[f / e->parts], centre = 0, padded[PIECE + 2 * MAX_REACH];
    Taps t;
    t.count = 0;
    if (e->assembled) {
        tap(&t, e->assembled + f * points(b) + p.at, scale);
    } else {
        for (int a = 0; a < 3; a++) {
            const double *c = e->second + a * (MAX_REACH + 1);
            if (c[0] != 0)
                differences(&t, b, x, f, p, a, c, scale, 1, padded + MAX_REACH);
            centre += c[0];
        }
        tap(&t, x + f * points(b) + p.at, scale * centre);
    }
    combine(out, &t, p.m);
}

/* out = field f of -Omega L_z x = i Omega (x d/dy - y d/dx) x. */
KERNEL static void rotation(double *out, const Model *e, const double *x, int64_t f, Piece p)
{
    double scale = f % 2 ? e->rotation : -e->rotation, padded[PIECE + 2 * MAX_REACH];
    int a = e->x_axis;
    Row along_x;
    Taps t;
    t.count = 0;
    differences(&t, e->block, x, f ^ 1, p, a + 1, e->first + MAX_REACH + 1,
                scale * e->x[a ? p.j : p.i], -1, padded + MAX_REACH);
    if (a == 0) {
        differences(&t, e->block, x, f ^ 1, p, 0, e->first, -scale * e->y[p.j], -1, 0);
        combine(out, &t, p.m);
        return;
    }
    combine(out, &t, p.m);
    t.count = 0;
    differences(&t, e->block, x, f ^ 1, p, 1, e->first, scale, -1, 0);
    combine(along_x, &t, p.m);
    EACH(k, p.m) out[k] -= e->y[p.k + k] * along_x[k];
}

INLINE void linear(double *out, const Model *e, const double *x, int64_t f, Piece p)
{
    kinetic(out, e, x, f, p);
    if (e->rotation != 0) {
        Row turned;
        rotation(turned, e, x, f, p);
        EACH(k, p.m) out[k] += turned[k];
    }
}

/* out = Re(conj(x) y) for component c. */
INLINE void product(double *restrict out, const Model *e, const double *x, const double *y,
                    int64_t c, Piece p)
{
    int64_t n = points(e->block), at = c * e->parts * n + p.at;
    x += at, y += at;
    if (e->parts == 1) {
        EACH(k, p.m) out[k] = x[k] * y[k];
    } else {
        EACH(k, p.m) out[k] = x[k] * y[k] + x[n + k] * y[n + k];
    }
}

INLINE void densities(Row *rho, const Model *e, const double *u, Piece p)
{
    for (int64_t c = 0; c < e->components; c++)
        product(rho[c], e, u, u, c, p);
}

/* out = the sum over j of g[c][j] rows[j]. */
INLINE void contact(double *restrict out, const Model *e, Row *rows, int64_t c, int64_t m)
{
    const double *g = e->g + c * e->components;
    EACH(k, m) out[k] = g[0] * rows[0][k];
    for (int64_t j = 1; j < e->components; j++)
        EACH(k, m) out[k] += g[j] * rows[j][k];
}

INLINE int beyond_mean_field(const Model *e) { return e->lhy != 0 || e->quintic != 0; }

/* Turns the contact term w into all that multiplies u in H u - mu u. */
INLINE void add_local(double *restrict w, const Model *e, const double *rho, int64_t c, Piece p,
                      double mu)
{
    const double *v = e->potential[c] + p.at;
    EACH(k, p.m) w[k] += v[k] - mu;
    if (beyond_mean_field(e))
        EACH(k, p.m) w[k] += rho[k] * (e->lhy * sqrt(rho[k]) + e->quintic * rho[k]);
}

/* What the terms beyond the mean field add to g in the energy's second derivative. */
INLINE double stiffening(const Model *e, double rho)
{
    return 1.5 * e->lhy * sqrt(rho) + 2 * e->quintic * rho;
}

enum { NORM, KINETIC, POTENTIAL, CONTACT, ROTATION, LHY, QUINTIC, OVERLAP, SQUARE, TERMS };

/* r = H u - mu u, if r is given. sums[c] gains each term's share of <u, H u>; <u, r>; <r, r>. */
KERNEL void gradient(const Model *e, const double *mu, const double *u, double *r, double *sums)
{
    int64_t n = points(e->block);
    Row rho[e->components], w, t, turned;
    EACH_PIECE(e->block, p) {
        densities(rho, e, u, p);
        for (int64_t c = 0; c < e->components; c++) {
            double *s = sums + c * TERMS;
            contact(w, e, rho, c, p.m);
            s[CONTACT] += dot(w, rho[c], p.m);
            s[POTENTIAL] += dot(e->potential[c] + p.at, rho[c], p.m);
            if (beyond_mean_field(e)) {
                EACH(k, p.m) t[k] = rho[c][k] * sqrt(rho[c][k]);
                s[LHY] += e->lhy * dot(t, rho[c], p.m);
                s[QUINTIC] += e->quintic * dot(t, t, p.m);
            }
            add_local(w, e, rho[c], c, p, mu[c]);
            for (int64_t f = c * e->parts; f < (c + 1) * e->parts; f++) {
                const double *uf = u + f * n + p.at;
                kinetic(t, e, u, f, p);
                s[NORM] += dot(uf, uf, p.m);
                s[KINETIC] += dot(uf, t, p.m);
                if (e->rotation != 0) {
                    rotation(turned, e, u, f, p);
                    s[ROTATION] += dot(uf, turned, p.m);
                    EACH(k, p.m) t[k] += turned[k];
                }
                if (r) {
                    double *rf = r + f * n + p.at;
                    EACH(k, p.m) rf[k] = t[k] + w[k] * uf[k];
                    s[OVERLAP] += dot(uf, rf, p.m);
                    s[SQUARE] += dot(rf, rf, p.m);
                }
            }
        }
    }
}

/* y = the derivative of H u - mu u along h, at fixed mu; if frozen, at fixed H too.
 * sums[c] gains <u, y> and <h, y>. */
KERNEL void hessian(const Model *e, const double *mu, const double *u, const double *h, double *y,
                    int64_t frozen, double *sums)
{
    int64_t n = points(e->block);
    double twice = frozen ? 0 : 2;
    Row rho[e->components], cross[e->components], w, response, t;
    EACH_PIECE(e->block, p) {
        for (int64_t c = 0; c < e->components; c++) {
            product(rho[c], e, u, u, c, p);
            product(cross[c], e, u, h, c, p);
        }
        for (int64_t c = 0; c < e->components; c++) {
            contact(w, e, rho, c, p.m);
            add_local(w, e, rho[c], c, p, mu[c]);
            contact(response, e, cross, c, p.m);
            if (beyond_mean_field(e))
                EACH(k, p.m) response[k] += stiffening(e, rho[c][k]) * cross[c][k];
            for (int64_t f = c * e->parts; f < (c + 1) * e->parts; f++) {
                const double *uf = u + f * n + p.at, *hf = h + f * n + p.at;
                double *yf = y + f * n + p.at;
                linear(t, e, h, f, p);
                EACH(k, p.m) yf[k] = t[k] + w[k] * hf[k] + twice * response[k] * uf[k];
                sums[2 * c] += dot(uf, yf, p.m);
                sums[2 * c + 1] += dot(hf, yf, p.m);
            }
        }
    }
}

/* What fixes the energy along u + t h. sums[c] gains <h, r>, <h, (H - mu) h>, <u, h> and <h, h>;
 * gram gains the upper triangle of the products of |u|^2, Re(conj(u) h) and |h|^2 of all
 * components, weighted by the interaction's second derivative. */
KERNEL void line_sums(const Model *e, const double *mu, const double *u, const double *r,
                      const double *h, double *sums, double *gram)
{
    int64_t n = points(e->block), nc = e->components;
    Row rows[3 * nc], w, t;
    EACH_PIECE(e->block, p) {
        for (int64_t c = 0; c < nc; c++) {
            product(rows[c], e, u, u, c, p);
            product(rows[nc + c], e, u, h, c, p);
            product(rows[2 * nc + c], e, h, h, c, p);
        }
        for (int64_t c = 0; c < nc; c++) {
            double *s = sums + 4 * c;
            contact(w, e, rows, c, p.m);
            add_local(w, e, rows[c], c, p, mu[c]);
            s[1] += dot(w, rows[2 * nc + c], p.m);
            for (int64_t f = c * e->parts; f < (c + 1) * e->parts; f++) {
                const double *hf = h + f * n + p.at;
                linear(t, e, h, f, p);
                s[0] += dot(hf, r + f * n + p.at, p.m);
                s[1] += dot(hf, t, p.m);
                s[2] += dot(hf, u + f * n + p.at, p.m);
                s[3] += dot(hf, hf, p.m);
            }
        }
        for (int64_t a = 0; a < 3 * nc; a++) {
            if (beyond_mean_field(e))
                EACH(k, p.m) t[k] = (e->g[0] + stiffening(e, rows[0][k])) * rows[a][k];
            for (int64_t b = a; b < 3 * nc; b++) {
                double g = e->g[a % nc * nc + b % nc];
                if (beyond_mean_field(e))
                    gram[3 * nc * a + b] += dot(t, rows[b], p.m);
                else if (g != 0)
                    gram[3 * nc * a + b] += g * dot(rows[a], rows[b], p.m);
            }
        }
    }
}

/* The part of the interaction's change beyond second order, when the density of one component
 * changes by v[0] |u|^2 + v[1] Re(conj(u) h) + v[2] |h|^2. Written so that nothing cancels. */
KERNEL void line_remainder(const Model *e, const double *u, const double *h, const double *v,
                           double *sum)
{
    Row rho, cross, square, change, third;
    EACH_PIECE(e->block, p) {
        product(rho, e, u, u, 0, p);
        product(cross, e, u, h, 0, p);
        product(square, e, h, h, 0, p);
        EACH(k, p.m) {
            double d = v[0] * rho[k] + v[1] * cross[k] + v[2] * square[k];
            double a = sqrt(rho[k]), b = sqrt(fabs(rho[k] + d)), rise = d / (a + b + 1e-150);
            change[k] = rise;
            third[k] = e->lhy * rise * rise * (8 * b * b + 9 * a * b + 3 * a * a) / 20 +
                       e->quintic * d * d * (a + b) / 3;
        }
        *sum += dot(change, third, p.m);
    }
}

/* The Sobolev weight m (max(V - mu + w + bias w', 0) + floor), where w is the mean field and
 * w' = rho dw/drho its own response. A bias of 2 gives the diagonal of a real field's Hessian. */
KERNEL void sobolev_weight(const Model *e, const double *mu, const double *floor, const double *u,
                           const double *bias, double *weight)
{
    int64_t n = points(e->block);
    Row rho[e->components], w;
    EACH_PIECE(e->block, p) {
        densities(rho, e, u, p);
        for (int64_t c = 0; c < e->components; c++) {
            double g = e->g[c * e->components + c], *a = weight + c * e->parts * n + p.at;
            contact(w, e, rho, c, p.m);
            add_local(w, e, rho[c], c, p, mu[c]);
            if (beyond_mean_field(e))
                EACH(k, p.m) w[k] += *bias * stiffening(e, rho[c][k]) * rho[c][k];
            EACH(k, p.m) {
                double diagonal = w[k] + *bias * g * rho[c][k];
                a[k] = e->mass[c] * ((diagonal > 0 ? diagonal : 0) + floor[c]);
            }
            if (e->parts == 2)
                memcpy(a + n, a, p.m * sizeof *a);
        }
    }
}

/* Narrows the range of c, held as its least value and minus its greatest, to a + c b >= 0. */
INLINE void require(double *range, double a, double b)
{
    if (b > 0 && -a > range[0] * b)
        range[0] = -a / b;
    if (b <= 0 && a < range[1] * b)
        range[1] = b < 0 ? a / b : INFINITY;
}

/* For each component of a real u, the c for which u + c x and (H - mu + margin)(u + c x) are
 * positive everywhere. r is H u - mu u, and y is (H - mu + margin) x; without them x is 1. */
KERNEL void lift_bounds(const Model *e, const double *mu, const double *margin, const double *u,
                        const double *r, const double *x, const double *y, double *ranges)
{
    Row rho[e->components], w;
    EACH_PIECE(e->block, p) {
        densities(rho, e, u, p);
        for (int64_t c = 0; c < e->components; c++) {
            int64_t at = c * points(e->block) + p.at;
            double range[2] = {ranges[2 * c], ranges[2 * c + 1]};
            contact(w, e, rho, c, p.m);
            add_local(w, e, rho[c], c, p, mu[c] - margin[c]);
            for (int64_t k = 0; k < p.m; k++) {
                require(range, u[at + k], x ? x[at + k] : 1);
                require(range, r[at + k] + margin[c] * u[at + k], y ? y[at + k] : w[k]);
            }
            memcpy(ranges + 2 * c, range, sizeof range);
        }
    }
}
