"""The geometry of a grid, one axis at a time. Knows nothing of MPI or PETSc."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parsob.mesh import Mesh

ANISOTROPY = 1.45  # axes coarser than the finest by more than this wait for it to catch up


@dataclass(frozen=True)
class Axis:
    """Point n is at origin + width (skip + n) / divisions. Point 0 of a wall is no unknown.

    On a `mirrored` axis u is even about the middle between the walls, and the lower half has no
    unknowns. A point on the mirror's plane counts half. So that inner products stay plain sums,
    its unknown is u / sqrt(2).
    """

    boundary: str
    cells: int
    origin: float
    width: float
    divisions: int
    skip: int = 0  # a window keeps its parent's arithmetic, so a step in V falls the same way
    mirrored: bool = False

    @property
    def spacing(self) -> float:
        return self.width / self.divisions

    @property
    def length(self) -> float:
        """Between the ends; a window's is less than `width`."""
        return self.cells * self.spacing

    @property
    def walled(self) -> bool:
        return self.boundary == "wall"

    @property
    def first(self) -> int:
        """The point of the first unknown."""
        return (self.cells + 1) // 2 if self.mirrored else int(self.walled)

    @property
    def first_scale(self) -> float:
        """That unknown over u."""
        return math.sqrt(0.5) if self.mirrored and self.cells % 2 == 0 else 1.0

    @property
    def size(self) -> int:
        return self.cells - self.first

    @property
    def ends(self) -> tuple[float, float]:
        low = self.origin + (self.skip - (self.boundary == "natural") / 2) * self.spacing
        return low, low + self.length

    @property
    def unit(self) -> Axis:
        """The same points with a spacing of 1, for tables that serve any length."""
        return Axis(self.boundary, self.cells, 0.0, self.cells, self.cells, 0, self.mirrored)

    def coordinates(self, index: np.ndarray) -> np.ndarray:
        """Of unknowns; the index may be fractional, or lie beyond the ends."""
        return self.origin + self.width * (index + (self.skip + self.first)) / self.divisions

    def locate(self, x: np.ndarray) -> np.ndarray:
        return (x - self.origin) / self.spacing - (self.skip + self.first)

    def fold(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unknown and the factor that give u at any index. Odd reflection keeps the order."""
        n = self.cells
        if self.boundary == "periodic":
            return index % n, np.ones(index.shape)
        if self.boundary == "natural":
            point = index % (2 * n)
            return np.minimum(point, 2 * n - 1 - point), np.ones(index.shape)
        point = (index + self.first) % (2 * n)
        factor = np.sign(n - point) * np.minimum(point, 1.0)
        point = np.minimum(point, 2 * n - point)
        if self.mirrored:
            point = np.maximum(point, n - point)
            factor[point == self.first] /= self.first_scale
        return np.minimum(np.maximum(point, 1), n - 1) - self.first, factor

    def divided(self, cells: int) -> Axis:
        """The same interval with another number of cells."""
        if cells == self.cells:
            return self
        low, high = self.ends
        inset = (self.boundary == "natural") * (high - low) / (2 * cells)
        return Axis(self.boundary, cells, low + inset, high - low, cells, 0, self.mirrored)

    def window(self, first: int, last: int) -> Axis:
        """The part between walls at two of this axis's points."""
        return replace(self, boundary="wall", cells=last - first, skip=self.skip + first)


Axes = tuple[Axis, ...]


def axes_of(mesh: Mesh) -> Axes:
    return tuple(
        Axis(boundary, n, center - half, 2 * half, n)
        for n, half, center, boundary in zip(
            mesh.points, mesh.half_width, mesh.center, mesh.boundary, strict=True
        )
    )


def unknowns(axes: Sequence[Axis]) -> int:
    return math.prod(axis.size for axis in axes)


def coarsened(axes: Axes, least: int = 1) -> Axes:
    """Halves the finest axes that have more than `least` unknowns; unchanged if none has."""
    finest = min((axis.spacing for axis in axes if axis.size > least), default=0.0)
    return tuple(
        axis.divided((axis.cells + 1) // 2)
        if axis.size > least and axis.spacing <= ANISOTROPY * finest
        else axis
        for axis in axes
    )
