/* Vector operations with a coefficient and a sum for each component. */
#include "rows.h"

/* sums[c] = <x, y>. */
KERNEL void dots(int64_t components, int64_t n, const double *x, const double *y, double *sums)
{
    for (int64_t c = 0; c < components; c++)
        for (int64_t k = 0; k < n; k += 4 * PIECE)
            sums[c] += dot(x + c * n + k, y + c * n + k, least(4 * PIECE, n - k));
}

/* out = a[c] x + b[c] y. Any of them may be one array. */
WIDE_KERNEL void update(int64_t components, int64_t n, double *out, const double *a, const double *x,
                   const double *b, const double *y)
{
    for (int64_t c = 0; c < components; c++, out += n, x += n, y += n) {
        double ac = a[c], bc = b[c];
        EACH(k, n) out[k] = ac * x[k] + bc * y[k];
    }
}
