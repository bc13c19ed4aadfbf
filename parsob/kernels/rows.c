/* The innermost loop of every stencil and transfer. */
#include "rows.h"

/* Sums stay in registers. The last strip overlaps the one before, so none is left over. */
#define STRIPS(width)                                                                          \
    for (int64_t start = 0; start < m; start += 4 * (width)) {                                 \
        int64_t k = least(start, m - 4 * (width));                                             \
        Lanes sum[width] = {0};                                                                \
        for (int t = 0; t < taps->count; t++)                                                  \
            for (int v = 0; v < (width); v++)                                                  \
                sum[v] += taps->weight[t] * LANES(taps->row[t] + k + 4 * v);                   \
        for (int v = 0; v < (width); v++)                                                      \
            LANES(out + k + 4 * v) = sum[v];                                                   \
    }

KERNEL void combine(double *restrict out, const Taps *taps, int64_t m)
{
    if (m >= 96 || (m >= 32 && (m - 1) % 32 >= 16)) {
        STRIPS(8)
    } else if (m >= 16) {
        STRIPS(4)
    } else if (m >= 4) {
        STRIPS(1)
    } else {
        for (int64_t k = 0; k < m; k++) {
            out[k] = 0;
            for (int t = 0; t < taps->count; t++)
                out[k] += taps->weight[t] * taps->row[t][k];
        }
    }
}
