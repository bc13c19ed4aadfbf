"""An axis as a convolution sees it. Knows nothing of MPI or PETSc."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np

from parsob.grid.axis import Axes

_GAP = 12  # the fewest cells between the box and its image, for a kernel's local part


@dataclass(frozen=True)
class PaddedAxis:
    size: int  # of the data
    spacing: float
    periodic: bool

    @cached_property
    def padded(self) -> int:
        """The transform's length, which has room for every distance between two points."""
        if self.periodic:
            return self.size
        return next(filter(_is_fast, count(max(2 * self.size - 1, self.size + _GAP))))

    def signed(self, index: np.ndarray) -> np.ndarray:
        """Of modes, or of distances in cells: the upper half stands for the negative ones."""
        return np.where(2 * index > self.padded, index - self.padded, index)

    def wavenumbers(self, index: np.ndarray) -> np.ndarray:
        return 2 * math.pi / (self.padded * self.spacing) * self.signed(index)


def padded_axes(axes: Axes, periodic: Sequence[bool] | None = None) -> tuple[PaddedAxis, ...]:
    if periodic is None:
        periodic = [axis.boundary == "periodic" for axis in axes]
    return tuple(PaddedAxis(a.size, a.spacing, p) for a, p in zip(axes, periodic, strict=True))


def stretched(axes: Sequence[PaddedAxis], spacings: Sequence[float]) -> tuple[PaddedAxis, ...]:
    return tuple(replace(axis, spacing=h) for axis, h in zip(axes, spacings, strict=True))


def has_planes_for(axes: Sequence[PaddedAxis], ranks: int) -> bool:
    """With fewer than two planes a rank, the shares would be too unequal."""
    return 2 * ranks <= axes[-1].padded // 2 + 1 or ranks == 1


def convolution_bytes(
    axes: Sequence[PaddedAxis], layout: Sequence[int], even: Sequence[bool]
) -> float:
    """For each point of the grid, with a kernel that is even along these axes."""
    growth, ranks = [axis.padded / axis.size for axis in axes], math.prod(layout)
    if len(axes) == 1:
        return growth[0] * (32 + 48 * (ranks > 1))
    spectrum = 8 * growth[-1]  # half the modes of the last axis, as complex numbers
    kernel, moved = 4 * math.prod(growth), 8 * (layout[-1] > 1) + spectrum * (ranks > 1)
    if len(axes) == 3 and has_planes_for(axes, ranks):
        kernel /= 2 ** sum(even[:2])
    elif len(axes) == 3:
        moved += 2 * spectrum * growth[1]
    return spectrum + moved + kernel


def _is_fast(length: int) -> bool:
    """For FFTW: a power of two, times a small odd number."""
    return length % 4 == 0 and length // (length & -length) in (
        1,
        3,
        5,
        7,
        9,
        11,
        13,
        15,
        21,
        25,
        45,
    )
