/* The tables of transfer.c. On small grids NumPy would take longer over them than a solve does. */
#include "rows.h"

/* For each position: `taps` points around it, and their weights in Lagrange's interpolation. */
void lagrange(int64_t n, const double *position, int64_t taps, int64_t *index, double *weight)
{
    for (int64_t o = 0; o < n; o++, index += taps, weight += taps) {
        double base = floor(position[o]), binomial = 1, sum = 0;
        for (int64_t s = 0; s < taps; s++) {
            index[s] = base + s - (taps - 1) / 2;
            /* The barycentric form, which is 0/0 at a point itself. */
            double away = position[o] - index[s];
            sum += weight[s] = position[o] == base ? away == 0 : binomial / away;
            binomial *= -(taps - 1.0 - s) / (s + 1);
        }
        for (int64_t s = 0; s < taps; s++)
            weight[s] /= sum;
    }
}

/* Counts each input's uses, from zero. With `index` and `weight`, zeroed, it fills the transpose. */
void transposed(const Table *t, int64_t *uses, int64_t taps, int64_t *index, double *weight)
{
    for (int64_t s = 0; s < t->out * t->taps; s++)
        if (t->weight[s] != 0) {
            int64_t at = t->index[s] * taps + uses[t->index[s]]++;
            if (index)
                index[at] = s / t->taps, weight[at] = t->weight[s];
        }
}
