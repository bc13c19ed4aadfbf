/* Copies between a field and the tiles on which FFTW works. */
#include "motion.h"
#include "rows.h"

typedef struct {
    double re, im;
} Complex;

typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));

/* The entries of a line's shape. Places that add up to SUM mirror each other with SIGN, if not 0. */
enum { POINTS, PERIOD, SUM, SIGN, INNER, FIRST, LAST };

/* shape is a line's points, their stride in u, and the tile's width. Spare columns become 0. */
KERNEL void gather_lines(const int64_t *shape, int64_t count, const int64_t *starts,
                         const double *u, double *tile)
{
    for (int64_t i = 0; i < shape[0]; i++) {
        const Complex *from = (const Complex *)u + i * shape[1];
        Complex *restrict to = (Complex *)tile + i * shape[2];
        for (int64_t k = 0; k < count; k++)
            to[k] = from[starts[k]];
        for (int64_t k = count; k < shape[2]; k++)
            to[k] = (Complex){0, 0};
    }
}

KERNEL void scatter_lines(const int64_t *shape, int64_t count, const int64_t *starts, double *u,
                          const double *tile)
{
    for (int64_t i = 0; i < shape[0]; i++) {
        const Complex *from = (const Complex *)tile + i * shape[2];
        Complex *restrict to = (Complex *)u + i * shape[1];
        for (int64_t k = 0; k < count; k++)
            to[starts[k]] = from[k];
    }
}

INLINE void copy(double *restrict to, const double *from, double sign, int64_t m)
{
    EACH(k, m) to[k] = sign * from[k];
}

/* From u[outer][point][inner] to line[outer][whole period][the first and the last few of inner].
 * Each place of the period is a `source` times a `sign`; see extension.py. */
KERNEL void unfold_lines(const int64_t *shape, const int64_t *source, const double *sign,
                         int64_t outer, const double *u, double *restrict line)
{
    int64_t n = shape[POINTS], period = shape[PERIOD], inner = 2 * shape[INNER];
    int64_t first = 2 * shape[FIRST], last = 2 * shape[LAST], width = first + last;
    for (int64_t i = 0; i < outer; i++, u += n * inner, line += period * width)
        if (!shape[SIGN] && width == inner)
            copy(line, u, 1, n * inner);
        else if (inner == 2)
            for (int64_t j = 0; j < period; j++)
                ((Pair *)line)[j] = sign[j] * ((const Pair *)u)[source[j]];
        else
            for (int64_t j = 0; j < period; j++) {
                const double *row = u + source[j] * inner;
                copy(line + j * width, row, sign[j], first);
                copy(line + j * width + first, row + inner - last, sign[j], last);
            }
}

/* Back, with each place's mirror image added; it spoils `line`. With `rest`, for whole rows, it
 * adds rest times u. */
WIDE_KERNEL void fold_lines(const int64_t *shape, int64_t outer, const double *rest, double *line,
                            double *restrict u)
{
    int64_t n = shape[POINTS], period = shape[PERIOD], inner = 2 * shape[INNER];
    int64_t first = 2 * shape[FIRST], last = 2 * shape[LAST], width = first + last;
    int64_t wall = shape[SIGN] < 0, image = shape[SUM] - wall;
    double sign = shape[SIGN], c = rest ? rest[0] : 0, s = rest ? rest[1] : 0;
    for (int64_t i = 0; i < outer; i++, u += n * inner, line += period * width) {
        double *own = line + wall * width;
        for (int64_t j = 0; sign && j < n; j++) {
            const double *mirror = line + (image - j < period ? image - j : 0) * width;
            if (width == 2)
                ((Pair *)own)[j] += sign * *(const Pair *)mirror;
            else
                EACH(k, width) own[j * width + k] += sign * mirror[k];
        }
        if (rest)
            EACH(k, n * inner / 2) {
                double re = u[2 * k], im = u[2 * k + 1];
                u[2 * k] = own[2 * k] + re * c - im * s;
                u[2 * k + 1] = own[2 * k + 1] + re * s + im * c;
            }
        else if (width == inner)
            copy(u, own, 1, n * inner);
        else
            for (int64_t j = 0; j < n; j++) {
                copy(u + j * inner, own + j * width, 1, first);
                copy(u + (j + 1) * inner - last, own + j * width + first, 1, last);
            }
    }
}

/* From these places of `count` planes to lines[tile][plane, from `at` on][line]. shape holds the
 * number of places, the size of a plane, the planes of `lines`, and its width. */
KERNEL void pack_lines(const int64_t *shape, int64_t at, int64_t count, const int64_t *places,
                       const double *weights, const double *planes, double *lines)
{
    for (int64_t i = 0; i < count; i++)
        for (int64_t k = 0; k < shape[0]; k += shape[3]) {
            const Complex *from = (const Complex *)planes + i * shape[1];
            Complex *restrict to = (Complex *)lines + k * shape[2] + (at + i) * shape[3];
            for (int64_t j = 0, m = least(shape[3], shape[0] - k); j < m; j++) {
                Complex z = from[places[k + j]];
                to[j] = (Complex){weights[k + j] * z.re, weights[k + j] * z.im};
            }
        }
}

KERNEL void unpack_lines(const int64_t *shape, int64_t at, int64_t count, const int64_t *places,
                         const double *lines, double *planes)
{
    for (int64_t i = 0; i < count; i++)
        for (int64_t k = 0; k < shape[0]; k += shape[3]) {
            const Complex *from = (const Complex *)lines + k * shape[2] + (at + i) * shape[3];
            Complex *restrict to = (Complex *)planes + i * shape[1];
            for (int64_t j = 0, m = least(shape[3], shape[0] - k); j < m; j++)
                to[places[k + j]] = from[j];
        }
}
