"""Mirror planes that the start and the forces share. The steps then need half of each such axis.

The first axis is left whole, since the ranks share it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from parsob.dynamics.space import Space
from parsob.dynamics.stepper import Equation
from parsob.grid.axis import Axis
from parsob.grid.band import is_in_slabs
from parsob.grid.extension import Extension, mirror_of
from parsob.grid.fourier import aligned

Planes = Sequence[float | None]  # for each axis, its coordinate in the frame
LEAST_POINTS = 2**12  # on fewer, the calls take the time, and not the points


def may_fold(equation: Equation, space: Space) -> bool:
    """Whether the forces that it samples at one time are all that could break a symmetry."""
    protocol = equation.protocol
    models = [each.model for each in protocol.samples]
    local = all(m.is_uniform and not (m.drifts or m.spin or m.long_range) for m in models)
    steady = not (protocol.trap_varies or protocol.absorber_varies or equation.rotates)
    return local and steady and space.grid.points >= LEAST_POINTS


def even_planes(space: Space, planes: Planes, values: np.ndarray, noise: float) -> list:
    """Those of `planes` about which [field, block] is even but for `noise`. Collective."""
    found: list[float | None] = [None] * len(planes)
    for a, plane in enumerate(planes):
        mirror = None if plane is None else mirror_of(space.axes[a], plane)
        if mirror is not None and is_in_slabs(space.grid):
            low, high = (values[_along(a, part)] for part in _pairs(space.axes[a], mirror))
            pairs = zip(*(each.swapaxes(0, 1) for each in (low, high)), strict=True)
            odd = any((abs(x - y) > noise + 1e-12 * abs(x)).any() for x, y in pairs)
            found[a] = None if space.grid.sum(np.array([float(odd)]))[0] else plane
    return found


def _pairs(axis: Axis, mirror: int) -> tuple[slice, slice]:
    """Unknowns of the lower half, and their images in the upper one."""
    first, count = mirror + 1 - axis.size, axis.size - mirror // 2 - 1
    return slice(first, first + count), slice(axis.size - 1, axis.size - 1 - count, -1)


def _along(a: int, part: slice) -> tuple[slice, ...]:
    return (*[slice(None)] * (a + 1), part)


class FoldedSpace(Space):
    """The lower half of a space along some axes. It serves the steps alone."""

    def __init__(self, whole: Space, planes: Planes) -> None:
        self.planes = tuple(planes)
        extensions = [
            Extension(axis, None if plane is None else mirror_of(axis, plane))
            for axis, plane in zip(whole.axes, planes, strict=True)
        ]
        axes = tuple(_lower_half(e) if e.mirror is not None else e.axis for e in extensions)
        super().__init__(whole.comm, axes, whole.masses.tolist(), whole.order, whole.grid.layout)
        self.extensions = extensions
        self._half = (slice(None), slice(None), *(slice(0, e.size) for e in extensions[1:]))

    @cached_property
    def work(self) -> np.ndarray:
        return aligned(self.comm, (len(self.masses), *self.grid.shape))

    def half_of(self, u: np.ndarray) -> np.ndarray:
        return u[self._half]

    def complete(self, u: np.ndarray) -> None:
        """Fills a whole field from its lower halves."""
        for a in reversed(range(1, len(self.axes))):
            if (mirror := self.extensions[a].mirror) is not None:
                done = u[self._half[: a + 1]]
                low, high = _pairs(self.extensions[a].axis, mirror)
                done[_along(a, high)] = done[_along(a, low)]


def _lower_half(extension: Extension) -> Axis:
    """It has the right points; its ends mean nothing."""
    axis = extension.axis
    return Axis("natural", extension.size, axis.origin, axis.width, axis.divisions, axis.first)
