/* The order in which kernels visit a block. */
#include "tiles.h"

int next_tile(const Block *b, Tile *t)
{
    int64_t n0 = b->axis[0].n, n1 = b->axis[1].n, n2 = b->axis[2].n;
    if (!points(b))
        return 0;
    int64_t parts = (n2 + WIDEST_ROW - 1) / WIDEST_ROW, columns = (n2 + parts - 1) / parts;
    int64_t rows = least(MOST_ROWS, TILE / GROUP / columns / GROUP * GROUP);
    int64_t band = rows * (1 + BAND / ((GROUP + 2 * b->axis[0].reach) * rows * n2));
    if (t->planes && (t->k += columns) >= n2) {
        int64_t first = t->j / band * band;
        t->k = 0;
        if ((t->j += rows) >= least(first + band, n1)) {
            t->i = t->i + GROUP < n0 ? t->i + GROUP : 0;
            t->j = t->i ? first : first + band;
        }
    }
    t->planes = least(GROUP, n0 - t->i);
    t->rows = least(rows, n1 - t->j);
    t->columns = least(columns, n2 - t->k);
    return t->rows > 0;
}
