"""How a grid is cut into one block a rank. Knows nothing of MPI or PETSc."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache

COARSE_SHARE = 4096  # fewer points a rank cost more in messages than they save in work
_THINNEST = 2


@lru_cache(maxsize=256)
def layout(sizes: tuple[int, ...], ranks: int, *, coarse: bool = False) -> tuple[int, ...]:
    """Ranks along each axis. Their product may be less than `ranks`: the rest then idle."""
    if coarse:
        ranks = max(1, min(ranks, math.prod(sizes) // COARSE_SHARE))
    for count in range(ranks, 0, -1):
        choices = list(_factorings(count, sizes))
        if choices:
            return min(choices, key=lambda parts: _cost(sizes, parts))
    raise ValueError(f"no layout for {sizes}")


def bound(size: int, parts: int, part: int) -> int:
    """Where a part starts. Also takes arrays of parts."""
    return size * part // parts


def _factorings(count: int, sizes: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    if not sizes:
        if count == 1:
            yield ()
        return
    for parts in range(min(count, max(sizes[0] // _THINNEST, 1)), 0, -1):
        if count % parts == 0:
            yield from ((parts, *rest) for rest in _factorings(count // parts, sizes[1:]))


def _cost(sizes: tuple[int, ...], parts: tuple[int, ...]) -> float:
    """Halo points for each point owned. Cuts across the last axis also shorten the rows."""
    faces = [min(p - 1, 2) * p / n for n, p in zip(sizes, parts, strict=True)]
    return sum(face * price for face, price in zip(faces[::-1], (4, 1.25, 1), strict=False))
