/* The energy's gradient, its Hessian, and its change along a line, each in one pass. */
#include "one_gas.h"
#include "spin.h"
#include "terms.h"
#include "tiles.h"

/* Adds the local terms' mean field to w. Components share a term's energy as they do the atoms. */
INLINE void measure_local(double *restrict w, double *s, const Model *e, Row *rho, int64_t c,
                          int64_t m)
{
    int64_t nc = e->components;
    Row share;
    EACH(k, m) share[k] = nc == 1 ? 1 : 1e-300;
    if (nc > 1) {
        for (int64_t j = 0; j < nc; j++)
            add(share, rho[j], m);
        EACH(k, m) share[k] = rho[c][k] / share[k];
    }
    for (int64_t t = 0; t < e->local_terms; t++) {
        const double *field = output(e->energies, t * (nc + 1) + 1 + c);
        s[2 * t] += dot(field, rho[c], m);
        s[2 * t + 1] += dot(output(e->energies, t * (nc + 1)), share, m);
        add(w, field, m);
    }
}

/* r = H u - mu u, if r is given. sums[c] gains <u, u>, <u, r>, <r, r>, and each term's share. */
INLINE void gradient_piece(const Model *e, const double *mu, const double *u, double *r,
                           double *sums, int64_t columns, Piece p)
{
    int64_t n = points(e->block);
    Row rho[e->components], coupled[e->parts], w, unwanted;
    densities(rho, e, u, p, e->energies);
    if (e->forms)
        spin_gradient(coupled, e, u, p, sums + columns);
    for (int64_t c = 0; c < e->components; c++) {
        double *s = sums + c * columns, level = mu[c];
        const double *v = e->potential[c] + p.at;
        pair_field(w, e, rho, c, p);
        s[PAIRS] += dot(w, rho[c], p.m);
        if (e->energies)
            measure_local(w, s + OTHERS + e->drift_terms, e, rho, c, p.m);
        if (e->far_field) {
            s[LONG_RANGE] += dot(e->far_field + c * n + p.at, rho[c], p.m);
            add(w, e->far_field + c * n + p.at, p.m);
        }
        for (int64_t f = c * e->parts; f < (c + 1) * e->parts; f++) {
            const double *uf = u + f * n + p.at, *t = linear(e, f, p);
            double *rf = r ? r + f * n + p.at : unwanted;
            double norm = 0, potential = 0, overlap = 0, square = 0;
            s[KINETIC] += dot(uf, t, p.m);
            if (e->forms) {
                add(coupled[f], t, p.m);
                t = coupled[f];
            }
            SUMS(k, p.m, norm, potential, overlap, square) {
                double value = uf[k], residual = t[k] + (w[k] + (v[k] - level)) * value;
                rf[k] = residual;
                norm += value * value;
                potential += v[k] * (value * value);
                overlap += value * residual;
                square += residual * residual;
            }
            s[NORM] += norm, s[POTENTIAL] += potential, s[OVERLAP] += overlap, s[SQUARE] += square;
        }
    }
}

KERNEL void gradient(const Model *e, const double *mu, const double *u, double *r, double *sums)
{
    int64_t columns = OTHERS + e->drift_terms + 2 * e->local_terms;
    EACH_TILE(e->block, t) {
        linear_terms(e, u, t, (const double *[]){r, 0}, sums + OTHERS, columns);
        if (is_one_gas(e) && r)
            one_gas_gradient(e, *mu, u, r, sums, t);
        else
            EACH_PIECE_OF(e->block, t, p) gradient_piece(e, mu, u, r, sums, columns, p);
    }
    for (double *s = sums; s < sums + e->components * columns; s += columns)
        for (int64_t term = 0; term < e->drift_terms; term++)
            s[KINETIC] -= s[OTHERS + term];
}

INLINE void hessian_piece(const Model *e, const double *mu, const double *u, const double *h,
                          double *y, int64_t frozen, double *sums, Piece p)
{
    int64_t n = points(e->block), nc = e->components;
    double twice = frozen ? 0 : 2;
    Row rho[nc], cross[nc], coupled[e->parts], w, response;
    if (e->forms)
        spin_hessian(coupled, e, u, h, p, twice);
    densities(rho, e, u, p, e->responses);
    for (int64_t c = 0; c < nc; c++)
        product(cross[c], e, u, h, c, p);
    for (int64_t c = 0; c < nc; c++) {
        multiplier(w, e, rho, c, p, mu[c]);
        pair_field(response, e, cross, c, p);
        for (int64_t d = 0; d < nc && e->responses; d++) {
            const double *slope = stiffness(e, c, d);
            EACH(k, p.m) response[k] += slope[k] * cross[d][k];
        }
        if (e->far_response && !frozen)
            add(response, e->far_response + c * n + p.at, p.m);
        for (int64_t f = c * e->parts; f < (c + 1) * e->parts; f++) {
            const double *uf = u + f * n + p.at, *hf = h + f * n + p.at, *t = linear(e, f, p);
            double *yf = y + f * n + p.at, overlap = 0, curvature = 0;
            if (e->forms) {
                add(coupled[f], t, p.m);
                t = coupled[f];
            }
            SUMS(k, p.m, overlap, curvature) {
                double change = t[k] + w[k] * hf[k] + twice * response[k] * uf[k];
                overlap += uf[k] * change;
                curvature += hf[k] * change;
                yf[k] = change;
            }
            sums[2 * c] += overlap, sums[2 * c + 1] += curvature;
        }
    }
}

/* y = the derivative of H u - mu u along h, at fixed mu; if frozen, at fixed H too.
 * sums[c] gains <u, y> and <h, y>. */
KERNEL void hessian(const Model *e, const double *mu, const double *u, const double *h, double *y,
                    int64_t frozen, double *sums)
{
    EACH_TILE(e->block, t) {
        linear_terms(e, h, t, (const double *[]){u, y}, 0, 0);
        if (is_one_gas(e))
            one_gas_hessian(e, *mu, u, h, y, frozen ? 0 : 2, sums, t);
        else
            EACH_PIECE_OF(e->block, t, p) hessian_piece(e, mu, u, h, y, frozen, sums, p);
    }
}

/* rows = |u|^2, Re(conj(u) h) and |h|^2, each for all components. */
INLINE void line_rows(Row *rows, const Model *e, const double *u, const double *h, Piece p,
                      const Program *local)
{
    densities(rows, e, u, p, local);
    for (int64_t c = 0, nc = e->components; c < nc; c++) {
        product(rows[nc + c], e, u, h, c, p);
        product(rows[2 * nc + c], e, h, h, c, p);
    }
}

INLINE void add_symmetric(double *matrix, int64_t size, int64_t a, int64_t b, double value)
{
    matrix[a * size + b] += value;
    matrix[b * size + a] += a == b ? 0 : value;
}

INLINE void line_piece(const Model *e, const double *mu, const double *u, const double *r,
                       const double *h, double *sums, double *grams, Piece p)
{
    int64_t n = points(e->block), nc = e->components, size = 3 * nc;
    int64_t expanded = !e->responses ? 0 : e->smooth ? size : 2 * nc;
    Row rows[size], w, unfolded;
    line_rows(rows, e, u, h, p, e->responses);
    if (e->forms)
        sums[1] += spin_line(e, u, h, p, grams);
    for (int64_t c = 0; c < nc; c++) {
        double *s = sums + 4 * c;
        multiplier(w, e, rows, c, p, mu[c]);
        for (int64_t f = c * e->parts; f < (c + 1) * e->parts; f++) {
            const double *uf = u + f * n + p.at, *hf = h + f * n + p.at, *rf = r + f * n + p.at;
            const double *t = linear(e, f, p);
            double slope = 0, curvature = 0, overlap = 0, square = 0;
            SUMS(k, p.m, slope, curvature, overlap, square) {
                slope += hf[k] * rf[k];
                curvature += hf[k] * (t[k] + w[k] * hf[k]);
                overlap += hf[k] * uf[k];
                square += hf[k] * hf[k];
            }
            s[0] += slope, s[1] += curvature, s[2] += overlap, s[3] += square;
        }
    }
    for (int64_t a = 0, c = 0; a < size; a++, c = c + 1 < nc ? c + 1 : 0) {
        const double *first = e->unfolding ? memcpy(unfolded, rows[a], sizeof unfolded) : rows[a];
        unfold(unfolded, e, p);
        for (int64_t b = a, d = c; b < size; b++, d = d + 1 < nc ? d + 1 : 0) {
            double g = e->pairs[c * nc + d];
            if (g != 0)
                add_symmetric(grams, size, a, b, g * dot(first, rows[b], p.m));
            if (b < expanded) {
                const double *slope = stiffness(e, c, d);
                EACH(k, p.m) w[k] = slope[k] * rows[a][k];
                add_symmetric(grams + size * size, size, a, b, dot(w, rows[b], p.m));
            }
        }
    }
}

/* What fixes the energy along u + t h. sums[c] gains <h, r>, <h, (H - mu) h>, <u, h> and <h, h>.
 * Two matrices gain the products of the line's rows, weighted by the second derivative of the
 * pairs' energy and of the local terms. Where that has a pole at n = 0, |h|^2 is left out. */
KERNEL void line_sums(const Model *e, const double *mu, const double *u, const double *r,
                      const double *h, double *sums, double *grams)
{
    EACH_TILE(e->block, t) {
        linear_terms(e, h, t, (const double *[]){u, r}, 0, 0);
        if (is_one_gas(e))
            one_gas_line(e, *mu, u, r, h, sums, grams, t);
        else
            EACH_PIECE_OF(e->block, t, p) line_piece(e, mu, u, r, h, sums, grams, p);
    }
}

/* The local terms' e(n + d) - e(n) - w d, where d is the line's rows times the factors v. */
KERNEL void local_change(const Model *e, const double *u, const double *h, const double *v,
                         double *sum)
{
    int64_t nc = e->components;
    Row rows[3 * nc], change, excess;
    EACH_TILE(e->block, tile) EACH_PIECE_OF(e->block, tile, p) {
        line_rows(rows, e, u, h, p, e->energies);
        memset(excess, 0, sizeof excess);
        for (int64_t c = 0; c < nc; c++) {
            double v0 = v[c], v1 = v[nc + c], v2 = v[2 * nc + c];
            EACH(k, p.m) {
                change[k] = v0 * rows[c][k] + v1 * rows[nc + c][k] + v2 * rows[2 * nc + c][k];
                rows[c][k] += change[k];
            }
            for (int64_t t = 0; t < e->local_terms; t++)
                *sum -= dot(output(e->energies, t * (nc + 1) + 1 + c), change, p.m);
        }
        for (int sign = -1; sign <= 1; sign += 2) {
            if (sign > 0)
                run_program(e->energies, rows[0], p.at, p.m);
            for (int64_t t = 0; t < e->local_terms; t++) {
                const double *energy = output(e->energies, t * (nc + 1));
                EACH(k, p.m) excess[k] += sign * energy[k];
            }
        }
        EACH(k, p.m) change[k] = 1;
        *sum += dot(excess, change, p.m);
    }
}

/* out[c] = Re(conj(x) y) of each component, on the whole block. */
KERNEL void products(const Model *e, const double *x, const double *y, double *out)
{
    EACH_TILE(e->block, t) EACH_PIECE_OF(e->block, t, p)
        for (int64_t c = 0; c < e->components; c++)
            product(out + c * points(e->block) + p.at, e, x, y, c, p);
}

/* The Sobolev weight m (max(V - mu + w + bias w', 0) + floor), where w is the mean field and
 * w' = rho dw/drho its own response. A bias of 2 gives the diagonal of a real field's Hessian.
 * A share `dip` of what is negative stays. */
KERNEL void sobolev_weight(const Model *e, const double *mu, const double *floor, const double *u,
                           const double *bias, const double *dip, double *weight)
{
    int64_t n = points(e->block);
    Row rho[e->components], w, own;
    EACH_TILE(e->block, t) EACH_PIECE_OF(e->block, t, p) {
        densities(rho, e, u, p, e->responses);
        for (int64_t c = 0; c < e->components; c++) {
            double g = e->pairs[c * e->components + c], *a = weight + c * e->parts * n + p.at;
            multiplier(w, e, rho, c, p, mu[c]);
            memcpy(own, rho[c], p.m * sizeof *own);
            unfold(own, e, p);
            if (e->responses) {
                const double *slope = stiffness(e, c, c);
                EACH(k, p.m) w[k] += *bias * slope[k] * rho[c][k];
            }
            EACH(k, p.m) {
                double diagonal = w[k] + *bias * g * own[k];
                a[k] = e->mass[c] * ((diagonal > 0 ? diagonal : *dip * diagonal) + floor[c]);
            }
            for (int64_t f = 1; f < e->parts; f++)
                memcpy(a + f * n, a, p.m * sizeof *a);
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
    EACH_TILE(e->block, t) EACH_PIECE_OF(e->block, t, p) {
        densities(rho, e, u, p, e->responses);
        for (int64_t c = 0; c < e->components; c++) {
            int64_t at = c * points(e->block) + p.at;
            double range[2] = {ranges[2 * c], ranges[2 * c + 1]};
            multiplier(w, e, rho, c, p, mu[c] - margin[c]);
            for (int64_t k = 0; k < p.m; k++) {
                require(range, u[at + k], x ? x[at + k] : 1);
                require(range, r[at + k] + margin[c] * u[at + k], y ? y[at + k] : w[k]);
            }
            memcpy(ranges + 2 * c, range, sizeof range);
        }
    }
}
