"""The outline of a dipolar cloud, and the grids on which arrays of droplets in it are compared."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from parsob.grid.axis import Axes, Axis
from parsob.ground.run import Run
from parsob.ground.starts.trials import Fill
from parsob.minimise.schedule import Goal
from parsob.model.droplet_size import IN_WIDTH, Outline, outline
from parsob.model.functional import WIDEST
from parsob.observables.moments import density
from parsob.observables.picture import picture

_STAGES = ((1.0, 1.0), (0.75, 1.15))  # the two grids' spacings and sizes, over the pilot's
_RESULT = 0.7  # an automatic grid's spacing, over the pilot's
_PILOTS, _PILOT = 3, Goal(1e-3, finest=False, most_steps=80)
_NEAR_ENOUGH = 0.8  # a pilot that asks for no finer spacing than this needs no successor
_TAIL = 0.7  # in periods: the pilot's room beyond the cloud's edge
_EDGE = 1e-4  # of the highest density along an axis: the trials' walls lie beyond it
_BINS = 4096  # along that axis


class DropletGrids:
    def __init__(self, run: Run) -> None:
        self.run, whole = run, run.space.target.grid.axes
        periodic = np.array([axis.boundary == "periodic" for axis in whole])
        self.cloud = outline(run.model, self._sample, np.array([a.ends for a in whole]), periodic)

    def chosen(self, array: Fill, others: list[Axes]) -> list[Axes]:
        """They just resolve and just hold the droplets, as the start `array` shows them.

        `others` are the grids that the search has so far.
        """
        run, progress = self.run, self.run.journal.progress
        cloud = self.cloud
        if "pilot" not in progress:
            spacing, radii = cloud.spacing, cloud.radii + _TAIL * cloud.period
            for _ in range(_PILOTS):
                self._refine_result(spacing)
                axes = self._axes(spacing, np.maximum(radii, cloud.reach), others[0])
                wanted, reached = self._pilot(array, axes)
                if np.all((wanted > _NEAR_ENOUGH * spacing) | (spacing <= run.space.mesh.spacing)):
                    break
                spacing = np.minimum(spacing, wanted)
            radii = np.maximum(reached, np.maximum(cloud.radii, cloud.reach) + 2 * spacing)
            progress["pilot"] = [np.minimum(spacing, wanted).tolist(), radii.tolist()]
        spacing, radii = map(np.array, progress["pilot"])
        self._refine_result(spacing)
        return [
            self._axes(share * spacing, radii * wider, other)
            for (share, wider), other in zip(_STAGES, others, strict=True)
        ]

    def _axes(self, spacing: np.ndarray, radii: np.ndarray, for_vortices: Axes) -> Axes:
        whole, axes = self.run.space.target.grid.axes, []
        for a, axis in enumerate(whole):
            rotates = bool(self.run.model.frame_rotation)
            cells = _cells(axis, min(spacing[a], for_vortices[a].spacing if rotates else math.inf))
            axis = axis.divided(min(axis.cells, cells))
            low, high = axis.locate(self.cloud.centre[a] + np.array([-1, 1]) * radii[a]) + 1
            first, last = max(math.floor(low), 0), min(math.ceil(high), axis.cells)
            axes.append(axis.window(first, last) if axis.walled and last - first >= 8 else axis)
        return tuple(axes)

    def _pilot(self, array: Fill, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
        """The spacings that the likeliest array needs, and how far from the centre it reaches."""
        run, cloud = self.run, self.cloud
        run.journal.progress["trial"] = "pilot"
        state = run.keep(run.iterate(run.space.grid(axes), WIDEST))
        array(state)
        state.settle()
        run.journal.report("start", state)
        run.minimise(state, _PILOT)
        # For a Gaussian, the second-order stencil misses h² / (32 m width⁴) of the kinetic energy.
        missed = (state.energy.stencil_errors(state.u, 2) * state.energy.mass).max(axis=1)
        squares = np.array([axis.spacing**2 for axis in axes])
        widths = (squares / (32 * missed + 1e-100 * squares)) ** 0.25
        reached = []
        for a, centre in enumerate(cloud.centre):
            strides = [n if b != a else -(-n // _BINS) for b, n in enumerate(state.grid.sizes)]
            places, line = picture(state.grid, lambda part: density(state, part).sum(0), strides)
            inside = places[a][line.ravel() > _EDGE * line.max()]
            reached.append(abs(inside - centre).max() + 2 * axes[a].spacing)
        state.destroy()
        return widths / IN_WIDTH, np.array(reached)

    def _refine_result(self, spacing: np.ndarray) -> None:
        """An automatic grid that is coarser than the search's would spoil what that finds."""
        run, mesh = self.run, self.run.space.mesh
        if run.case.grid.points is None and np.any(np.array(mesh.spacing) > spacing):
            finer = np.minimum(mesh.spacing, _RESULT * spacing)
            points = (
                2 * math.ceil(w / h - 1e-9) for w, h in zip(mesh.half_width, finer, strict=True)
            )
            if not run.too_large(mesh := replace(mesh, points=tuple(points))):
                run.aim(mesh)

    def _sample(self, box: np.ndarray, counts: list[int]) -> tuple[list[np.ndarray], np.ndarray]:
        """V in the gas's frame, on all ranks."""
        run, model = self.run, self.run.model
        axes = tuple(
            Axis("natural", n, low + (high - low) / (2 * n), high - low, n)
            for (low, high), n in zip(box.tolist(), counts, strict=True)
        )
        with run.space.energy(grid := run.space.grid(axes)) as energy:
            values = energy.potential.in_frame(model.frame_rotation, energy.mass).values
        return picture(grid, values[Outline.leader(model)].__getitem__, [1] * len(axes))


def _cells(axis: Axis, spacing: float) -> int:
    """A periodic axis is transformed at its own length, which should be a quick one."""
    from parsob.grid.fourier import smooth_size

    least = axis.length / spacing
    return smooth_size(least) if axis.boundary == "periodic" else math.ceil(least)
