/* What Python sees of the kernels. The structures are mirrored in native.py.
 *
 * Arrays are [field][i][j][k] with k contiguous; a grid of fewer dimensions has leading axes of
 * one point. */
#ifndef PARSOB_KERNELS_H
#define PARSOB_KERNELS_H

#include <stdint.h>

typedef struct {
    int64_t n, reach, planes; /* points owned; the stencil's reach; planes held in `ghost` */
    const int64_t *source;    /* for index - reach: an own plane if below n, else ghost plane + n */
    const double *sign;       /* the factor of a reflection: -1 or 0 at a wall */
    const double *direct;     /* 0 where reflected, else 1 */
    double first_scale;       /* of the first point's unknown: 1, but on a mirror's plane */
    const double *ghost;      /* shaped like the block, with `planes` in place of n */
} Axis;

typedef struct {
    Axis axis[3];
    int64_t fields;
} Block;

/* A tensor product of one sparse matrix per axis; see transfer.c. */
typedef struct {
    int64_t in, out, taps;
    const int64_t *index; /* [out][taps] */
    const double *weight;
} Table;

typedef struct {
    Table table[3];
    double *scratch;
} Transfer;

/* See program.py. */
typedef struct {
    int64_t densities, profiles, first_step, steps;
    const int64_t *step, *output;
    const double *const *profile;
    double *rows;
} Program;

/* Field `target` gains weight x[across] d/dx[axis] of field `source`; a negative `across` is none. */
typedef struct {
    int64_t term, target, source, axis, across;
    double weight;
} Drift;

/* See spin.h. A form has `count` entries of its matrix from `first` on. */
typedef struct {
    int64_t row, column;
    double weight;
} Entry;

typedef struct {
    int64_t first, count;
    double strength, bias;
    const double *profile; /* a bias that varies in space */
} Form;

typedef struct {
    const Block *block;
    int64_t components, parts; /* parts: the real fields whose squares make one density */
    const double *const *potential;
    const double *mass, *pairs;
    const double *first, *second; /* [3][MAX_REACH + 1]: d/dx, and minus half its square */
    const double *assembled;      /* if set, the kinetic operator's product, made beforehand */
    int64_t drift_terms, drifts;
    const Drift *drift;
    const double *x, *y, *z; /* the block's coordinates along the three axes */
    int64_t local_terms, smooth;
    const Program *energies, *responses;      /* see model/local.py */
    const double *far_field, *far_response; /* see model/long_range.py */
    int64_t forms;
    const Form *form;
    const Entry *entry;
    const double *unfolding; /* with mirrors, density / u^2 in the first plane and in the rest */
    double *scratch;         /* a tile for each field, and two more */
} Model;

typedef struct Level {
    const Block *block;
    const float *weight;  /* a */
    double coupling[3];   /* 1 / 2h^2, or 0 along an axis with nothing to couple */
    double damping[2];    /* of the two Jacobi sweeps */
    /* Only in the tail, where one rank holds the level: */
    const struct Level *coarser;
    const Transfer *down, *up;
    double *b, *x, *work;
} Level;

void gradient(const Model *e, const double *mu, const double *u, double *r, double *sums);
void hessian(const Model *e, const double *mu, const double *u, const double *h, double *y,
             int64_t frozen, double *sums);
void line_sums(const Model *e, const double *mu, const double *u, const double *r,
               const double *h, double *sums, double *gram);
void local_change(const Model *e, const double *u, const double *h, const double *v, double *sum);
void products(const Model *e, const double *x, const double *y, double *out);
void sobolev_weight(const Model *e, const double *mu, const double *floor, const double *u,
                    const double *bias, const double *dip, double *weight);
void lift_bounds(const Model *e, const double *mu, const double *margin, const double *u,
                 const double *r, const double *x, const double *y, double *ranges);
void cell_kinetic(const int64_t *sizes, const double *coupling, const double *u, double *out);
void dots(int64_t components, int64_t n, const double *x, const double *y, double *sums);
void update(int64_t components, int64_t n, double *out, const double *a, const double *x,
            const double *b, const double *y);
void transfer(const Transfer *t, int64_t fields, const double *in, double *out, int64_t add);
void relax(const Level *l, int64_t mode, int64_t sweep, const double *b, const double *x,
           double *out);
void cycle(const Level *l, const double *b, double *x);
void first_sweep(const Level *l, const double *scale, const double *b, float *x, double *largest);
void relax_single(const Level *l, int64_t mode, const double *scale, const double *b,
                  const float *x, void *out);
void restrict_single(const Transfer *t, int64_t fields, const float *in, double *out);
void interpolate_single(const Transfer *t, int64_t fields, const double *in, float *out);
void lagrange(int64_t n, const double *position, int64_t taps, int64_t *index, double *weight);
void transposed(const Table *t, int64_t *uses, int64_t taps, int64_t *index, double *weight);

#endif
