/* Interpolation, restriction and filters: one sparse matrix per axis, applied plane by plane. */
#include "rows.h"

/* out (+)= row o of the table times `in`, whose entries are rows of length m. */
KERNEL static void across(double *out, const Table *t, int64_t o, const double *in, int64_t m, int add)
{
    double sum[PIECE];
    for (int64_t start = 0; start < m; start += PIECE) {
        int64_t length = least(PIECE, m - start);
        Taps taps;
        taps.count = 0;
        for (int64_t s = o * t->taps; s < (o + 1) * t->taps; s++)
            tap(&taps, in + t->index[s] * m + start, t->weight[s]);
        combine(add ? sum : out + start, &taps, length);
        if (add)
            EACH(k, length) out[start + k] += sum[k];
    }
}

INLINE void gather(double *restrict out, const Table *t, const double *in, int add, int64_t taps)
{
    const int64_t *index = t->index;
    const double *weight = t->weight;
    for (int64_t o = 0; o < t->out; o++, index += taps, weight += taps) {
        double sum = add ? out[o] : 0;
        for (int64_t s = 0; s < taps; s++)
            sum += weight[s] * in[index[s]];
        out[o] = sum;
    }
}

/* out (+)= the table times one row. Multigrid's few taps get unrolled loops. */
KERNEL static void along(double *out, const Table *t, const double *in, int add)
{
    switch (t->taps) {
    case 1: gather(out, t, in, add, 1); break;
    case 2: gather(out, t, in, add, 2); break;
    case 3: gather(out, t, in, add, 3); break;
    case 4: gather(out, t, in, add, 4); break;
    default: gather(out, t, in, add, t->taps);
    }
}

/* The scratch holds one input plane, and then one of input rows by output columns. */
KERNEL void transfer(const Transfer *t, int64_t fields, const double *in, double *out, int64_t add)
{
    const Table *x = &t->table[0], *y = &t->table[1], *z = &t->table[2];
    int64_t area = y->in * z->in;
    int flat = x->in == 1 && x->taps == 1;
    double *rows = t->scratch + (flat ? 0 : area);
    for (int64_t f = 0; f < fields; f++, in += x->in * area)
        for (int64_t i = 0; i < x->out; i++, out += y->out * z->out) {
            const double *plane = in;
            if (!flat || x->weight[i] != 1) {
                rows = t->scratch + area;
                across(t->scratch, x, i, in, area, 0);
                plane = t->scratch;
            }
            /* The pass along rows is not vectorised, so it gets the smaller number of rows. */
            if (y->in < y->out) {
                for (int64_t j = 0; j < y->in; j++)
                    along(rows + j * z->out, z, plane + j * z->in, 0);
                for (int64_t j = 0; j < y->out; j++)
                    across(out + j * z->out, y, j, rows, z->out, add);
            } else {
                for (int64_t j = 0; j < y->out; j++) {
                    across(rows, y, j, plane, z->in, 0);
                    along(out + j * z->out, z, rows, add);
                }
            }
        }
}
