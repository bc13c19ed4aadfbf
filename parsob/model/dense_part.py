"""A long-range term's convolution on the part of a grid where the gas is dense.

A step towards the minimum, or a test for one, needs only a rough response of the field. The gas is
its source and its target, so that part will do, and it is often a small share of the box.
"""

from __future__ import annotations

import math

import numpy as np

from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.runtime.blocks import cropped, overlap, shape_of, whole
from parsob.runtime.collective import together
from parsob.solution import Block
from parsob.terms.term import Term

# Of a component's peak density. The response errs by a few times its root, and the Hessian's low
# eigenvalues, whose modes fade with the gas, by a few times this.
_THIN = 1e-7
_WORTHWHILE = 0.6  # the largest share of the points that repays a second kernel
_SPARE = 0.04  # of its length at each end, so that a cloud may change before it needs a new one


def dense_box(grid: Grid, densities: np.ndarray) -> Block:
    """Collective. It keeps whatever has images: a periodic axis, and the side of a mirror."""
    dimension = len(grid.axes)
    profiles = np.zeros((len(densities), dimension, max(grid.sizes)))
    if grid.owned:
        rows = densities.max(axis=-1)
        lines = [rows] if dimension == 2 else [rows.max(axis=2), rows.max(axis=1)]
        lines.append(densities.max(axis=1).reshape(len(densities), -1, grid.shape[-1]).max(axis=1))
        for a, line in enumerate(lines):
            profiles[:, a, grid.block[a]] = line
    profiles = grid.max(profiles)
    thin = (profiles < _THIN * profiles.max(axis=2, keepdims=True)).all(axis=0)
    ends = (np.flatnonzero(~each[:n])[[0, -1]].tolist() for each, n in zip(thin, grid.sizes))  # noqa: B905
    return tuple(
        slice(0, axis.size)
        if axis.boundary == "periodic"
        else slice(0 if axis.mirrored else first, last + 1)
        for axis, (first, last) in zip(grid.axes, ends, strict=True)
    )


def with_room(box: Block, grid: Grid) -> Block | None:
    """None if the whole grid is about as cheap."""
    spare = [math.ceil(_SPARE * n) for n in shape_of(box)]
    wider = tuple(slice(s.start - n, s.stop + n) for s, n in zip(box, spare, strict=True))
    wider = overlap(wider, whole(grid.sizes))
    return wider if _points(wider) < _WORTHWHILE * grid.points else None


class DensePart(Owner):
    def __init__(self, term: Term, grid: Grid, box: Block) -> None:
        self._box, self._local = box, cropped(box, grid.block)
        self._convolve = self.keep(term.convolution(grid, box=box))
        with together(grid.comm):
            self._values = np.empty(shape_of(self._local))

    def fits(self, box: Block) -> bool:
        return overlap(box, self._box) == box and 2 * _points(box) > _points(self._box)

    def __call__(self, density: np.ndarray, out: np.ndarray) -> None:
        self._values[...] = density[self._local]
        self._convolve(self._values, self._values)
        out[...] = 0
        out[self._local] = self._values


def _points(block: Block) -> int:
    return math.prod(shape_of(block))
