/* Wide stencils work a tile at a time: a few planes, rows and columns that stay in the cache. */
#ifndef PARSOB_TILES_H
#define PARSOB_TILES_H

#include "rows.h"

/* GROUP outputs share each row that they load. A tile has at most TILE points, and the planes
 * within reach of a band of rows have about BAND. native.py sizes the scratch by TILE. */
enum { GROUP = 4, TILE = 16384, WIDEST_ROW = 512, MOST_ROWS = 64, BAND = 1 << 18 };

typedef struct {
    int64_t i, j, k, planes, rows, columns;
} Tile;

INLINE int64_t offset(const Block *b, int64_t i, int64_t j, int64_t k)
{
    return (i * b->axis[1].n + j) * b->axis[2].n + k;
}

/* Moves on to the next tile, from one that is all zeros to the first. Returns 0 after the last. */
int next_tile(const Block *b, Tile *t);

#define EACH_TILE(b, t) for (Tile t = {0}; next_tile(b, &t);)

/* Whole rows follow each other in memory, so that they make one run. */
INLINE int64_t rows_in_run(const Block *b, Tile t) { return t.columns == b->axis[2].n ? t.rows : 1; }

/* Pieces run on from one row into the next: only `i`, `m`, `at` and `tiled` say where they lie. */
#define EACH_PIECE_OF(b, t, p) EACH_RUN_OF(b, t, p, PIECE)
#define EACH_RUN_OF(b, t, p, longest)                                                          \
    for (int64_t step_ = rows_in_run(b, t), run_ = step_ * t.columns, i_ = 0; i_ < t.planes; i_++) \
        for (int64_t j_ = 0; j_ < t.rows; j_ += step_)                                         \
            for (Piece p = {.i = t.i + i_, .at = offset(b, t.i + i_, t.j + j_, t.k),           \
                            .tiled = (i_ * t.rows + j_) * t.columns};                          \
                 p.m = least(longest, run_ - p.k), p.k < run_;                                 \
                 p.k += longest, p.at += longest, p.tiled += longest)

/* Fills one tile of e->scratch for each field with the kinetic and drift terms applied to x.
 * `next` names vectors that the caller will touch next, if any.
 * If given, shares[c stride + term] gains <x, the drift term's part>. */
void linear_terms(const Model *e, const double *x, Tile t, const double *const next[2],
                  double *shares, int64_t stride);

INLINE const double *linear(const Model *e, int64_t f, Piece p)
{
    return e->scratch + f * TILE + p.tiled;
}

#endif
