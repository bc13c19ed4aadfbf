"""V at a grid's points, measured from its minimum so that a large constant costs no digits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parsob.errors import InputError
from parsob.grid.cache import interpolate
from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.grid.planes import scale_planes
from parsob.inputs.types import Function, Potential
from parsob.mesh import AXIS_NAMES
from parsob.model.rounding import Rounded, round_steps
from parsob.runtime.collective import together

CEILING = 1e30  # no cloud enters a higher V, and its square must fit a double
# In units of 1 / (m h²). Behind a rounded step a higher V changes nothing but the rounding errors.
_IMPASSABLE = 1e6
BINS = 512


@dataclass(frozen=True)
class Sampled:
    grid: Grid
    values: np.ndarray  # [component, x, y, z]: V - minimum
    minimum: np.ndarray
    flat: bool
    # This rank's, by component. Beside a rounded step, `values` may dip a little below 0.
    steps: tuple[tuple[int, Rounded], ...] = ()
    has_steps: bool = False  # on any rank

    def in_frame(self, rotation: float, mass: np.ndarray) -> Sampled:
        """With the centrifugal term, as a cloud full of vortices feels it."""
        if not rotation:
            return self
        x, y = np.ix_(*self.grid.coordinates())[:2]
        values = self.values - np.multiply.outer(mass, rotation**2 * (x * x + y * y) / 2)
        low = -self.grid.max(np.array([-part.min(initial=np.inf) for part in values]))
        values -= low.reshape(-1, *[1] * len(self.grid.axes))
        return Sampled(self.grid, values, self.minimum + low, flat=False)

    @cached_property
    def valleys(self) -> list[np.ndarray]:
        """For each axis, [component, bin]: the least value across each of up to BINS layers."""
        grid, dimension = self.grid, len(self.grid.axes)
        depth = np.full((dimension, len(self.minimum), BINS), -np.inf)
        if grid.owned:
            least = [self.values]
            if dimension > 1:
                rest = self.values.min(axis=1)
                least = [self.values.reshape(*self.values.shape[:2], -1).min(axis=2)]
                least += [rest] if dimension == 2 else [rest.min(axis=2), rest.min(axis=1)]
            for a, (part, n) in enumerate(zip(grid.block, grid.sizes, strict=True)):
                bins = np.arange(part.start, part.stop) * min(n, BINS) // n
                used, starts = np.unique(bins, return_index=True)
                depth[a][:, used] = -np.minimum.reduceat(least[a], starts, axis=1)
        return [-row[:, :n] for row, n in zip(grid.max(depth), grid.sizes, strict=True)]


def sample(
    potentials: Sequence[Potential],
    grid: Grid,
    *,
    strict: bool = True,
    mass: Sequence[float] = (),
    softer: float = 1.0,
) -> Sampled:
    """If `strict`, raises InputError on all ranks where V is not finite.

    Other grids have points that the user never chose, so there V may be taken from nearby.
    Given each component's `mass`, steps are rounded; by `softer` times more than usual.
    """
    values = grid.empty(len(potentials))
    depth = np.full(len(potentials), -np.inf)
    highest = -np.inf
    with together(grid.comm):
        for c, potential in enumerate(potentials):
            for slab, local in grid.slabs(2**16):
                axes = grid.coordinates(slab)
                part = values[(c, *local)]
                part[...] = potential(axes if strict else _within(potential, axes))
                low, high = part.min(), part.max()
                if not (low > -CEILING and high < np.inf):
                    if strict:
                        require_finite("trap.potential: V", part, axes)
                    else:
                        _step_aside(potential, grid, axes, part)
                        low, high = part.min(), part.max()
                depth[c], highest = max(depth[c], -low), max(highest, high)
        steps = _rounded(potentials, grid, values, mass, softer)
    extremes = grid.max(np.append(depth, [highest, len(steps)]))
    minimum, highest, has_steps = -extremes[:-2], extremes[-2], bool(extremes[-1])
    if np.any(abs(minimum) > CEILING):
        raise InputError(
            f"trap.potential: the least value of V is {max(minimum, key=abs):.3g}; "
            f"expected one within ±{CEILING:g}"
        )
    for part, low in zip(values, minimum, strict=True):
        if low != 0:
            part -= low
    if has_steps:
        finest = min(axis.spacing for axis in grid.axes)
        for part, m in zip(values, mass, strict=True):
            np.minimum(part, _IMPASSABLE / (m * finest**2), out=part)
    if highest > CEILING:
        np.minimum(values, CEILING, out=values)
    return Sampled(grid, values, minimum, bool(highest == minimum.min()), steps, has_steps)


def _rounded(
    potentials: Sequence[Potential],
    grid: Grid,
    values: np.ndarray,
    mass: Sequence[float],
    softer: float,
) -> tuple[tuple[int, Rounded], ...]:
    with np.errstate(all="ignore"):
        found = [
            (c, round_steps(values[c], term, grid.axes, grid.block, m, softer))
            for c, m in enumerate(mass)
            for term in potentials[c].jumping
        ]
    return tuple((c, rounded) for c, rounded in found if rounded is not None)


def _within(potential: Potential, axes: list[np.ndarray]) -> list[np.ndarray]:
    return [np.clip(x, *ends) for x, ends in zip(axes, potential.extent, strict=True)]


def _step_aside(
    potential: Potential, grid: Grid, axes: list[np.ndarray], values: np.ndarray
) -> None:
    beside = [x + axis.spacing / 4 for x, axis in zip(axes, grid.axes, strict=True)]
    for other in (potential(_within(potential, beside)), CEILING):
        np.copyto(values, other, where=~(abs(values) <= CEILING))


def check_walls(potentials: Sequence[Function], grid: Grid) -> None:
    """The walls' points are no unknowns, but they are on the user's grid and in the result."""
    with together(grid.comm):
        for a, axis in enumerate(grid.axes):
            if axis.walled and grid.owned and grid.block[a].start == 0:
                face = grid.coordinates()
                face[a] = axis.coordinates(np.array([-1]))
                for potential in potentials:
                    require_finite("trap.potential: V", potential(face), face)


def require_finite(subject: str, values: np.ndarray, axes: Sequence[np.ndarray]) -> None:
    if not np.isfinite(values).all():
        at = np.unravel_index(np.argmin(np.isfinite(values)), values.shape)
        where = ", ".join(
            f"{n} = {x[i]:.6g}" for n, x, i in zip(AXIS_NAMES, axes, at, strict=False)
        )
        raise InputError(
            f"{subject} is {values[at]} at {where}; expected a finite number at every grid point"
        )


def resample(known: Sampled, grid: Grid) -> Sampled:
    """For a V that is known at one grid's points alone."""
    components = len(known.minimum)
    parts = grid.fields // components
    with Owner() as scratch:
        source, target = scratch.keep(known.grid.vector()), scratch.keep(grid.vector())
        known.grid.view(source)[::parts] = known.values
        interpolate(known.grid, source, grid, target, taps=2)
        scale_planes(grid, grid.view(target), -1)
        return Sampled(grid, grid.read(target)[::parts].copy(), known.minimum, known.flat)
