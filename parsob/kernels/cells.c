/* The kinetic operator of the paper's scheme, whose slopes lie at the cells' centres. */
#include "rows.h"

/* One row of cells, between four rows of points: the low and high x, each at the low and high y. */
INLINE void cell_row(double *const out[4], const double *const u[4], const double *c, int64_t n)
{
    Row sx, sy, s, x, y, z;
    for (int64_t first = 0; first < n - 1; first += PIECE - 2) {
        int64_t cells = least(PIECE - 2, n - 1 - first);
        const double *a = u[0] + first, *b = u[1] + first, *p = u[2] + first, *q = u[3] + first;
        EACH(k, cells + 1) {
            sx[k] = (p[k] - a[k]) + (q[k] - b[k]);
            sy[k] = (b[k] - a[k]) + (q[k] - p[k]);
            s[k] = (a[k] + b[k]) + (p[k] + q[k]);
        }
        double cx = c[0] / 16, cy = c[1] / 16, cz = c[2] / 16;
        x[0] = y[0] = z[0] = x[cells + 1] = y[cells + 1] = z[cells + 1] = 0;
        EACH(k, cells) {
            x[k + 1] = cx * (sx[k] + sx[k + 1]);
            y[k + 1] = cy * (sy[k] + sy[k + 1]);
            z[k + 1] = cz * (s[k + 1] - s[k]);
        }
        EACH(k, cells + 1) {
            sx[k] = x[k] + x[k + 1];
            sy[k] = y[k] + y[k + 1];
            s[k] = z[k] - z[k + 1];
        }
        for (int corner = 0; corner < 4; corner++) {
            double *to = out[corner] + first, along_x = corner / 2 ? 1 : -1;
            double along_y = corner % 2 ? 1 : -1;
            EACH(k, cells + 1) to[k] += s[k] + along_x * sx[k] + along_y * sy[k];
        }
    }
}

/* out = the sum over the axes of coupling W*W u, for a spacing of 1. `sizes` counts the fields and
 * the points along each axis. An axis of one point has one cell, with both its ends there. */
KERNEL void cell_kinetic(const int64_t *sizes, const double *coupling, const double *u, double *out)
{
    int64_t n0 = sizes[1], n1 = sizes[2], n2 = sizes[3], area = n1 * n2;
    int64_t dx = n0 > 1 ? area : 0, dy = n1 > 1 ? n2 : 0;
    for (int64_t f = 0; f < sizes[0] && n0 * area > 0; f++, u += n0 * area, out += n0 * area) {
        memset(out, 0, area * sizeof *out);
        for (int64_t i = 0; i < n0 - (n0 > 1); i++) {
            memset(out + i * area + dx, 0, area * sizeof *out);
            for (int64_t j = 0; j < n1 - (n1 > 1); j++) {
                const double *from = u + i * area + j * n2;
                double *to = out + i * area + j * n2;
                cell_row((double *[]){to, to + dy, to + dx, to + dx + dy},
                         (const double *[]){from, from + dy, from + dx, from + dx + dy}, coupling,
                         n2);
            }
        }
    }
}
