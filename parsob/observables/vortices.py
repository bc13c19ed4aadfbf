"""Where the phase winds inside the cloud; in 3D, in the plane nearest to z = 0."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from parsob.grid.exchange import Exchange
from parsob.grid.grid import Grid
from parsob.minimise.iterate import Iterate

_EDGE = 0.02  # the cloud ends where the density falls below this share of its peak
_BINS = 192  # the cloud's outline is a small picture that all ranks share


class Vortex(NamedTuple):
    x: float
    y: float
    charge: int


def find_vortices(state: Iterate) -> list[list[Vortex]]:
    """For each component. Singularities in one hole are one vortex of their total charge."""
    grid = state.grid
    owns, planes = grid.owned > 0, []
    if len(grid.axes) == 3:
        z = int(np.clip(np.round(grid.axes[2].locate(np.zeros(()))), 0, grid.sizes[2] - 1))
        owns, planes = owns and grid.block[2].start <= z < grid.block[2].stop, [np.array([z])]
    # One more row and column close the cells along this block's far edges.
    index = [
        np.minimum(np.arange(part.start, part.stop + 1 if owns else 0), n - 1)
        for part, n in zip(grid.block[:2], grid.sizes, strict=False)
    ]
    with Exchange(grid, [index + planes]) as exchange:
        exchange.gather(state.u)
        fields = exchange.buffers[0].reshape(grid.fields, index[0].size, index[1].size)
    return [
        _in_plane(grid, index, re + 1j * im)
        for re, im in zip(fields[::2], fields[1::2], strict=True)
    ]


def _in_plane(grid: Grid, index: list[np.ndarray], u: np.ndarray) -> list[Vortex]:
    from scipy import ndimage

    bins = [min(n, _BINS) for n in grid.sizes[:2]]
    pixel = [i[:-1] * b // n for i, b, n in zip(index, bins, grid.sizes, strict=False)]
    flat = np.add.outer(pixel[0] * bins[1], pixel[1]).ravel()
    sums = [np.bincount(flat, w, bins[0] * bins[1]) for w in (abs(u[:-1, :-1]).ravel() ** 2, None)]
    total, count = grid.sum(np.array(sums, float))
    picture = (total / np.maximum(count, 1)).reshape(bins)
    holes, _ = ndimage.label(picture < _EDGE * picture.max(), np.ones((3, 3)))
    outside = np.setdiff1d(np.r_[holes[0], holes[-1], holes[:, 0], holes[:, -1]], [0])

    # Each edge's turn is shared by the two cells beside it, so charges add up around any loop.
    phase = np.angle(u)
    along_x, along_y = ((np.diff(phase, axis=a) + np.pi) % (2 * np.pi) - np.pi for a in (0, 1))
    winding = np.rint((np.diff(along_y, axis=0) - np.diff(along_x, axis=1)) / (2 * np.pi))
    i, j = np.nonzero(winding)
    near = np.maximum.reduce([np.roll(holes, (-a, -b), (0, 1)) for a in (0, 1) for b in (0, 1)])
    hole = near[pixel[0][i], pixel[1][j]]
    i, j, hole = (values[~np.isin(hole, outside)] for values in (i, j, hole))
    s, t = _zeros(u[i, j], u[i + 1, j], u[i, j + 1], u[i + 1, j + 1])
    x, y = grid.axes[0].coordinates(index[0][i] + s), grid.axes[1].coordinates(index[1][j] + t)
    mine = list(zip(hole.tolist(), x.tolist(), y.tolist(), winding[i, j].tolist(), strict=True))

    groups = defaultdict(list)
    for label, *point in (one for share in grid.comm.allgather(mine) for one in share):
        groups[label or tuple(point)].append(point)
    found = [(np.mean(group, axis=0), round(sum(p[2] for p in group))) for group in groups.values()]
    return sorted(Vortex(float(at[0]), float(at[1]), charge) for at, charge in found if charge)


def _zeros(*corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the plane through a cell's corners vanishes, as fractions of the cell."""
    u00, u10, u01, u11 = corners
    middle, dx, dy = sum(corners) / 4, (u10 - u00 + u11 - u01) / 2, (u01 - u00 + u11 - u10) / 2
    area = (dx.conj() * dy).imag
    area = np.where(area == 0, np.inf, area)
    s, t = (dy.conj() * middle).imag / area, -(dx.conj() * middle).imag / area
    return np.clip(0.5 + s, 0, 1), np.clip(0.5 + t, 0, 1)
