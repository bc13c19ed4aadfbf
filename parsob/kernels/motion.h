/* The kernels of real time, and their entries in module.c's list. motion.py mirrors Points.
 *
 * A field `u` is [wave function][point], with the real and imaginary parts side by side. */
#ifndef PARSOB_MOTION_H
#define PARSOB_MOTION_H

#include "kernels.h"

/* All that acts at each point by itself. An absent array counts as zeros. */
typedef struct {
    int64_t n, components;
    const double *potential, *far_field, *absorber; /* [component][point] */
    const double *pairs;
    const Program *local;
    int64_t local_terms;
    double dilution; /* the density over |u|^2, in a stretched frame */
    double duration, damping;
    const double *mu, *loss; /* [component] */
} Points;

/* The forms of a spinor's energy; see spin.h. */
typedef struct {
    int64_t n, states, forms;
    const Form *form;
    const Entry *entry;
    double dilution, duration;
} Forms;

void spin_amplitudes(const Forms *p, const double *u, double *amplitude);
void spin_kick(const Forms *p, const double *amplitude, const double *density, double *u);
void spin_energy(const Forms *p, const double *u, double *sum);
void kick(const Points *p, double *u);
void lossy_kick(const Points *p, double *u, double *mean_density);
void point_energies(const Points *p, const double *u, double *sums);
void turn(int64_t n, const double *angle, const double *factor, double *u);
void drift(const double *cap, int64_t rows, const double *outer, int64_t n, const double *inner,
           const double *u, double *out);
void unfold_lines(const int64_t *shape, const int64_t *source, const double *sign, int64_t outer,
                  const double *u, double *line);
void fold_lines(const int64_t *shape, int64_t outer, const double *rest, double *line, double *u);
void pack_lines(const int64_t *shape, int64_t at, int64_t count, const int64_t *places,
                const double *weights, const double *planes, double *lines);
void unpack_lines(const int64_t *shape, int64_t at, int64_t count, const int64_t *places,
                  const double *lines, double *planes);
void gather_lines(const int64_t *shape, int64_t count, const int64_t *starts, const double *u,
                  double *tile);
void scatter_lines(const int64_t *shape, int64_t count, const int64_t *starts, double *u,
                   const double *tile);
void shear(const int64_t *shape, const double *x, const double *y, const double *factor, double *u);
void marginals(const int64_t *shape, int64_t count, const double *u, double *sums, double *peaks);
void shells(const int64_t *shape, const double *energies, int64_t bins, const double *u,
            double *sums);
void currents(const Block *b, const double *first, int64_t axis, int64_t f, const double *planar,
              double *sums);
void runge_kutta_stage(int64_t n, const double *weights, const double *decay, const double *r,
                       const double *u, double *y, double *sum);

#define MOTION_KERNELS(X)                                                                      \
    X(spin_amplitudes, "ppp", P(0), P(1), P(2))                                                \
    X(spin_kick, "pppp", P(0), P(1), P(2), P(3))                                               \
    X(spin_energy, "ppp", P(0), P(1), P(2))                                                    \
    X(kick, "pp", P(0), P(1))                                                                  \
    X(lossy_kick, "ppp", P(0), P(1), P(2))                                                     \
    X(point_energies, "ppp", P(0), P(1), P(2))                                                 \
    X(turn, "ippp", N(0), P(1), P(2), P(3))                                                    \
    X(drift, "pipippp", P(0), N(1), P(2), N(3), P(4), P(5), P(6))                              \
    X(unfold_lines, "pppipp", P(0), P(1), P(2), N(3), P(4), P(5))                              \
    X(fold_lines, "pippp", P(0), N(1), P(2), P(3), P(4))                                       \
    X(pack_lines, "piipppp", P(0), N(1), N(2), P(3), P(4), P(5), P(6))                         \
    X(unpack_lines, "piippp", P(0), N(1), N(2), P(3), P(4), P(5))                              \
    X(gather_lines, "pippp", P(0), N(1), P(2), P(3), P(4))                                     \
    X(scatter_lines, "pippp", P(0), N(1), P(2), P(3), P(4))                                    \
    X(shear, "ppppp", P(0), P(1), P(2), P(3), P(4))                                            \
    X(marginals, "pippp", P(0), N(1), P(2), P(3), P(4))                                        \
    X(shells, "ppipp", P(0), P(1), N(2), P(3), P(4))                                           \
    X(currents, "ppiipp", P(0), P(1), N(2), N(3), P(4), P(5))                                  \
    X(runge_kutta_stage, "ipppppp", N(0), P(1), P(2), P(3), P(4), P(5), P(6))

#endif
