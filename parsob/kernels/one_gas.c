/* See one_gas.h. The sums are those of energy.c. */
#include "one_gas.h"

#include "terms.h"

enum { REAL, MIRRORED, COMPLEX };

/* Runs a loop over the tile, compiled for each kind of field. */
#define FOR_KIND(loop, ...)                                                                    \
    EACH_RUN_OF(e->block, t, p, TILE) {                                                        \
        if (e->parts == 2)                                                                     \
            loop(e, p, COMPLEX, __VA_ARGS__);                                                  \
        else if (e->unfolding)                                                                 \
            loop(e, p, MIRRORED, __VA_ARGS__);                                                 \
        else                                                                                   \
            loop(e, p, REAL, __VA_ARGS__);                                                     \
    }

/* What each loop needs: V, the linear terms, the coupling at point k, and the imaginary parts. */
#define PREPARE                                                                                \
    const double *v = e->potential[0] + p.at, *t = linear(e, 0, p), g = *e->pairs;             \
    const double *unfolded = kind == MIRRORED ? unfolding(e, p) : v;                           \
    int64_t n = points(e->block)
#define COUPLING (kind == MIRRORED ? g * unfolded[k] : g)
#define PRODUCT(x, y) (kind == COMPLEX ? x[k] * y[k] + x[n + k] * y[n + k] : x[k] * y[k])
#define WITH_LINEAR(x) (kind == COMPLEX ? x[k] * t[k] + x[n + k] * t[TILE + k] : x[k] * t[k])

INLINE void gradient_loop(const Model *e, Piece p, const int kind, double mu, const double *u,
                          double *restrict r, double *s)
{
    PREPARE;
    double norm = 0, overlap = 0, square = 0, kinetic = 0, potential = 0, pairs = 0;
    u += p.at, r += p.at;
    SUMS(k, p.m, norm, overlap, square, kinetic, potential, pairs) {
        double rho = PRODUCT(u, u), field = COUPLING * rho, w = field + (v[k] - mu);
        norm += rho, potential += v[k] * rho, pairs += field * rho, kinetic += WITH_LINEAR(u);
        r[k] = t[k] + w * u[k];
        if (kind == COMPLEX)
            r[n + k] = t[TILE + k] + w * u[n + k];
        overlap += PRODUCT(u, r), square += PRODUCT(r, r);
    }
    s[NORM] += norm, s[OVERLAP] += overlap, s[SQUARE] += square;
    s[KINETIC] += kinetic, s[POTENTIAL] += potential, s[PAIRS] += pairs;
}

INLINE void hessian_loop(const Model *e, Piece p, const int kind, double mu, const double *u,
                         const double *h, double *restrict y, double twice, double *s)
{
    PREPARE;
    double overlap = 0, curvature = 0;
    u += p.at, h += p.at, y += p.at;
    SUMS(k, p.m, overlap, curvature) {
        double w = COUPLING * PRODUCT(u, u) + (v[k] - mu);
        double response = twice * COUPLING * PRODUCT(u, h);
        y[k] = t[k] + w * h[k] + response * u[k];
        if (kind == COMPLEX)
            y[n + k] = t[TILE + k] + w * h[n + k] + response * u[n + k];
        overlap += PRODUCT(u, y), curvature += PRODUCT(h, y);
    }
    s[0] += overlap, s[1] += curvature;
}

INLINE void line_loop(const Model *e, Piece p, const int kind, double mu, const double *u,
                      const double *r, const double *h, double *s, double *gram)
{
    PREPARE;
    double slope = 0, curvature = 0, overlap = 0, square = 0;
    double aa = 0, ab = 0, ac = 0, bb = 0, bc = 0, cc = 0;
    u += p.at, r += p.at, h += p.at;
    SUMS(k, p.m, slope, curvature, overlap, square, aa, ab, ac, bb, bc, cc) {
        double a = PRODUCT(u, u), b = PRODUCT(u, h), c = PRODUCT(h, h);
        double ga = COUPLING * a, gb = COUPLING * b;
        slope += PRODUCT(h, r), curvature += WITH_LINEAR(h) + (ga + (v[k] - mu)) * c;
        overlap += b, square += c;
        aa += ga * a, ab += ga * b, ac += ga * c, bb += gb * b, bc += gb * c, cc += COUPLING * c * c;
    }
    s[0] += slope, s[1] += curvature, s[2] += overlap, s[3] += square;
    const double found[9] = {aa, ab, ac, ab, bb, bc, ac, bc, cc};
    for (int k = 0; k < 9; k++)
        gram[k] += found[k];
}

WIDE_KERNEL void one_gas_gradient(const Model *e, double mu, const double *u, double *r, double *sums,
                             Tile t)
{
    FOR_KIND(gradient_loop, mu, u, r, sums)
}

WIDE_KERNEL void one_gas_hessian(const Model *e, double mu, const double *u, const double *h, double *y,
                            double twice, double *sums, Tile t)
{
    FOR_KIND(hessian_loop, mu, u, h, y, twice, sums)
}

WIDE_KERNEL void one_gas_line(const Model *e, double mu, const double *u, const double *r,
                         const double *h, double *sums, double *gram, Tile t)
{
    FOR_KIND(line_loop, mu, u, r, h, sums, gram)
}
