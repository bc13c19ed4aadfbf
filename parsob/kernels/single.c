/* A level's share of the V-cycle in single precision. See minimise/single.py. */
typedef float Real;
#include "relax.h"

/* A cloud's tails underflow, and x86 takes a hundred times as long over each such number. */
#if defined(__x86_64__)
#include <xmmintrin.h>
#define FLUSH_TO_ZERO unsigned mode_ = _mm_getcsr(); _mm_setcsr(mode_ | 0x8040)
#define RESTORE _mm_setcsr(mode_)
#else
#define FLUSH_TO_ZERO
#define RESTORE
#endif

/* x = a sweep from zero for scale b. It also finds the largest |b|. */
WIDE_KERNEL void first_sweep(const Level *l, const double *scale, const double *b, float *x,
                             double *largest)
{
    FLUSH_TO_ZERO;
    const float *a = l->weight, damping = l->damping[0], middle = centre(l);
    double factor = *scale, most = 0;
    int64_t n = l->block->fields * points(l->block);
#pragma omp simd reduction(max : most)
    for (int64_t k = 0; k < n; k++) {
        x[k] = damping / (a[k] + middle) * (float)(factor * b[k]);
        most = fabs(b[k]) > most ? fabs(b[k]) : most;
    }
    *largest = most;
    RESTORE;
}

/* For scale b. The last sweep divides by that scale again. */
WIDE_KERNEL void relax_single(const Level *l, int64_t mode, const double *scale, const double *b,
                              const float *x, void *out)
{
    FLUSH_TO_ZERO;
    switch (mode) {
    case RESIDUAL: level_pass(l, RESIDUAL, 0, *scale, b, x, out, 1); break;
    case SWEEP: level_pass(l, SWEEP, 1, *scale, b, x, out, 1); break;
    default: level_pass(l, LAST_SWEEP, 0, *scale, b, x, out, 1 / *scale);
    }
    RESTORE;
}

enum { WIDTH = 16 };

/* out = row o of the table times `in`, whose entries are rows of length m. */
INLINE void mix_rows(float *restrict out, const Table *t, int64_t o, const float *in, int64_t m)
{
    for (int64_t first = 0; first < t->taps; first += 4) {
        const float *row[4];
        float w[4];
        for (int64_t s = 0; s < 4; s++) {
            int64_t used = first + s < t->taps, at = o * t->taps + first + used * s;
            w[s] = used * t->weight[at];
            row[s] = in + t->index[w[s] != 0 ? at : o * t->taps] * m;
        }
#define MIXED(k) w[0] * row[0][k] + w[1] * row[1][k] + w[2] * row[2][k] + w[3] * row[3][k]
        if (first || m < WIDTH)
            for (int64_t k = 0; k < m; k++)
                out[k] = (first ? out[k] : 0) + MIXED(k);
        else
            EACH_IN_STRIPS_OF(WIDTH, k, m, out[k] = MIXED(k);)
#undef MIXED
    }
}

INLINE void shorten_row(double *out, const Table *t, const float *in, const int64_t taps)
{
    for (int64_t o = 0; o < t->out; o++) {
        double sum = 0;
        for (int64_t s = o * taps; s < (o + 1) * taps; s++)
            sum += t->weight[s] * in[t->index[s]];
        out[o] = sum;
    }
}

/* As `transfer`, to a coarser grid. */
WIDE_KERNEL void restrict_single(const Transfer *t, int64_t fields, const float *in, double *out)
{
    FLUSH_TO_ZERO;
    const Table *x = &t->table[0], *y = &t->table[1], *z = &t->table[2];
    int64_t area = y->in * z->in, flat = x->in == 1 && x->taps == 1;
    float *mixed = (float *)t->scratch, *row = mixed + area;
    for (int64_t f = 0; f < fields && x->in * area > 0; f++, in += x->in * area)
        for (int64_t i = 0; i < x->out; i++) {
            const float *plane = flat && x->weight[i] == 1 ? in : mixed;
            if (plane == mixed)
                mix_rows(mixed, x, i, in, area);
            for (int64_t j = 0; j < y->out; j++, out += z->out) {
                mix_rows(row, y, j, plane, z->in);
                switch (z->taps) {
                case 3: shorten_row(out, z, row, 3); break;
                case 4: shorten_row(out, z, row, 4); break;
                default: shorten_row(out, z, row, z->taps);
                }
            }
        }
    RESTORE;
}

/* The last tap of an output; with one tap, the first again, with no weight. */
#define SECOND(t, o) (t)->index[((o) + 1) * (t)->taps - 1]
#define SECOND_WEIGHT(t, o) ((t)->taps > 1 ? (t)->weight[2 * (o) + 1] : 0)

INLINE void lengthen_rows(float *out, const Table *z, const double *in, int64_t rows)
{
    for (int64_t j = 0; j < rows; j++, in += z->in, out += z->out)
        if (z->taps == 1)
            for (int64_t o = 0; o < z->out; o++)
                out[o] = z->weight[o] * in[z->index[o]];
        else
            for (int64_t o = 0; o < z->out; o++)
                out[o] = z->weight[2 * o] * in[z->index[2 * o]] +
                         z->weight[2 * o + 1] * in[z->index[2 * o + 1]];
}

/* out += the linear interpolation of `in`. The scratch keeps two of its planes, with long rows. */
WIDE_KERNEL void interpolate_single(const Transfer *t, int64_t fields, const double *in, float *out)
{
    FLUSH_TO_ZERO;
    const Table *x = &t->table[0], *y = &t->table[1], *z = &t->table[2];
    int64_t area = y->in * z->in, m = z->out;
    for (int64_t f = 0; f < fields; f++, in += x->in * area) {
        int64_t held[2] = {-1, -1};
        for (int64_t i = 0; i < x->out; i++) {
            int64_t wanted[2] = {x->index[i * x->taps], SECOND(x, i)};
            const float *plane[2];
            for (int s = 0; s < 2; s++) {
                int slot = held[0] == wanted[s] ? 0 : held[1] == wanted[s] || held[0] == wanted[!s];
                plane[s] = (float *)t->scratch + slot * y->in * m;
                if (held[slot] != wanted[s])
                    lengthen_rows((float *)plane[s], z, in + wanted[s] * area, y->in);
                held[slot] = wanted[s];
            }
            const float wx[2] = {x->weight[i * x->taps], SECOND_WEIGHT(x, i)};
            for (int64_t j = 0; j < y->out; j++, out += m) {
                const float wy[2] = {y->weight[j * y->taps], SECOND_WEIGHT(y, j)};
                int64_t low = y->index[j * y->taps] * m, high = SECOND(y, j) * m;
                EACH(k, m)
                out[k] += wx[0] * (wy[0] * plane[0][low + k] + wy[1] * plane[0][high + k]) +
                          wx[1] * (wy[0] * plane[1][low + k] + wy[1] * plane[1][high + k]);
            }
        }
    }
    RESTORE;
}
