"""The parts of a result that plots and exports show, read without holding the whole field."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parsob.case import Case
from parsob.case.stored import stored_case
from parsob.errors import InputError
from parsob.mesh import AXIS_NAMES
from parsob.report.table import spin_labels
from parsob.runtime.blocks import slabs, whole
from parsob.solution import Block
from parsob.storage.result import Result

Index = tuple[int, ...]
_MISSED = 0.05  # of the peak density: cuts that stay below it have missed the cloud


class Cut(NamedTuple):
    axis: int
    block: Block
    psi: np.ndarray  # [component, point]
    potential: np.ndarray | None


class View:
    """Every array has a leading component axis, and is in scaled units."""

    def __init__(self, result: Result) -> None:
        self.result, self.mesh, self.axes = result, result.mesh, result.mesh.axes
        self.dimension = len(self.axes)
        self.components = range(result.components)
        self.is_complex = result.psi.dtype.kind == "c"

    @functools.cached_property
    def case(self) -> Case:
        return stored_case(self.result.document)

    @property
    def has_potential(self) -> bool:
        """A checkpoint on a coarse grid cannot hold an array that belongs to the fine one."""
        if self.result.potential is not None:
            return True
        return "file" not in self.result.document["trap"] and self.case.self_contained

    def name(self, component: int) -> str:
        if "populations" in self.result.summary:
            return spin_labels(len(self.components))[component]
        return f"component {component + 1}"

    def psi(self, block: Block) -> np.ndarray:
        return np.stack([self.result.read("psi", j, block) for j in self.components])

    def density(self, block: Block) -> np.ndarray:
        return np.abs(self.psi(block)) ** 2

    def potential(self, block: Block) -> np.ndarray:
        if self.result.potential is not None:
            return np.stack([self.result.read("potential", j, block) for j in self.components])
        return np.stack([v(self.coordinates(block)) for v in self.case.trap.potentials])

    def coordinates(self, block: Block) -> list[np.ndarray]:
        return [axis[part] for axis, part in zip(self.axes, block, strict=True)]

    def thinned(self, most: int, dimension: int) -> Block:
        """Every few points along the first `dimension` axes, so that at most `most` are left."""
        points = self.mesh.points[:dimension]
        strides = [1] * dimension
        while math.prod(left := [-(-n // s) for n, s in zip(points, strides, strict=True)]) > most:
            strides[left.index(max(left))] += 1
        return tuple(slice(0, n, s) for n, s in zip(points, strides, strict=True))

    def nearest(self, point: Sequence[float]) -> Index:
        pairs = zip(self.axes, point, strict=True)
        return tuple(int(np.abs(axis - x).argmin()) for axis, x in pairs)

    def cuts(self, through: str | None = None) -> list[Cut]:
        """Through "X,Y,Z" or "peak"; by default through the origin if that finds the cloud."""
        if through is not None:
            return self._cuts(self.peak() if through == "peak" else self._named(through))
        box = zip(self.mesh.center, self.mesh.half_width, strict=True)
        cuts = self._cuts(self.nearest([0.0 if abs(c) < w else c for c, w in box]))
        seen = max((np.abs(cut.psi) ** 2).sum(axis=0).max() for cut in cuts)
        peak = np.nanmax(np.array([0, *np.ravel(self.result.summary.get("peak_density"))], float))
        return self._cuts(self.peak()) if seen < _MISSED * peak else cuts

    def column_densities(self) -> list[np.ndarray]:
        """In 3D, the density integrated along x, along y and along z."""
        points, count = self.mesh.points, len(self.components)
        sums = [np.zeros((count, *points[:a], *points[a + 1 :])) for a in range(3)]
        for slab in slabs(whole(points)):
            density = self.density(slab)
            for a, total in enumerate(sums):
                total[(..., *slab[:a], *slab[a + 1 :])] += density.sum(axis=a + 1)
        return [total * h for total, h in zip(sums, self.mesh.spacing, strict=True)]

    def _cuts(self, index: Index) -> list[Cut]:
        cuts = []
        for axis, count in enumerate(self.mesh.points):
            block = tuple(
                slice(0, count) if a == axis else slice(n, n + 1) for a, n in enumerate(index)
            )
            potential = self.potential(block).reshape(-1, count) if self.has_potential else None
            cuts.append(Cut(axis, block, self.psi(block).reshape(-1, count), potential))
        return cuts

    def peak(self) -> Index:
        highest, index = -1.0, (0,) * self.dimension
        for slab in slabs(whole(self.mesh.points)):
            total = self.density(slab).sum(axis=0)
            place = np.unravel_index(total.argmax(), total.shape)
            if total[place] > highest:
                highest = total[place]
                index = tuple(int(part.start + n) for part, n in zip(slab, place, strict=True))
        return index

    def _named(self, text: str) -> Index:
        """With laboratory units the point is in µm, as the plot's axes are."""
        unit = 1e6 * self.result.units.length if self.result.units else 1.0
        try:
            point = [float(part) / unit for part in text.split(",")]
        except ValueError:
            point = []
        box = list(zip(self.mesh.center, self.mesh.half_width, strict=True))
        if len(point) != self.dimension or not all(
            abs(x - c) <= w for x, (c, w) in zip(point, box, strict=True)
        ):
            spans = ", ".join(
                f"{name} from {(c - w) * unit:.4g} to {(c + w) * unit:.4g}"
                for name, (c, w) in zip(AXIS_NAMES, box, strict=False)
            )
            raise InputError(
                f"--through: expected peak, or {','.join(AXIS_NAMES[: self.dimension].upper())} "
                f"in the box ({spans}), got {text!r}"
            )
        return self.nearest(point)
