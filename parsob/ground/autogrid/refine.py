"""The next grid of a case that leaves the choice to parsob."""

from __future__ import annotations

import math

import numpy as np

from parsob.ground.autogrid.first_grid import mesh_around, unexplored
from parsob.ground.checks.accuracy import Errors
from parsob.ground.checks.binding import is_free
from parsob.ground.run import Run
from parsob.mesh import Mesh
from parsob.runtime.collective import on_root

_MOST_GRIDS = 12
_MODEST = 2**22  # points worth spending on an accuracy that is out of reach anyway
_BOX_SHARE, _AIM = 0.2, 0.3  # of the accuracy: what the box may take, and what a new grid aims at


class Refinement:
    def __init__(self, run: Run) -> None:
        self.run, self.case = run, run.case
        self.shortfall: str | None = None  # why the accuracy was not met
        self._spikes, self._explored = 0, False
        self._tried: list[tuple[np.ndarray, np.ndarray]] = []

    def next_mesh(self, errors: Errors) -> Mesh | None:
        """None once the accuracy is met, or cannot be."""
        mesh, grid = self.run.space.mesh, self.case.grid
        allowed = grid.accuracy * errors.scale
        if errors.total <= allowed:
            self.shortfall = None
            return None
        if self.shortfall is not None:
            return None
        box = self._box(errors, _BOX_SHARE * allowed)
        spacing = self._spacing(errors, allowed) if grid.points is None else np.array(mesh.spacing)
        wanted = mesh_around(self.case, box, spacing)
        if wanted == mesh or len(self._tried) >= _MOST_GRIDS:
            self.shortfall = self._obstacle(errors, allowed)
            return None
        if reason := self.run.too_large(wanted):
            self.shortfall = f"{reason.split(';')[0]}. Use more nodes, or raise grid.accuracy."
            excess = (math.prod(wanted.points) / _MODEST) ** (1 / len(spacing))
            wanted = mesh_around(self.case, box, np.minimum(spacing * excess, mesh.spacing))
            gain = math.prod(wanted.points) / math.prod(mesh.points)
            return wanted if gain > 2 and not self.run.too_large(wanted) else None
        # A long way is taken in two steps, since the first tells how fast the error falls.
        if (jump := math.prod(wanted.points) / math.prod(mesh.points)) > 64:
            return mesh_around(
                self.case,
                box,
                np.minimum(spacing * math.sqrt(jump) ** (1 / len(spacing)), mesh.spacing),
            )
        return wanted

    def with_missed_well(self, mu: np.ndarray) -> Mesh | None:
        """A gas that never meets a face cannot tell of a better well beyond it, but V can."""
        run = self.run
        if self.case.grid.half_width is not None or self._explored:
            return None
        self._explored = True
        box = on_root(run.comm, unexplored, self.case, run.space.mesh, mu)
        return (
            None if box is None else mesh_around(self.case, box, np.array(run.space.mesh.spacing))
        )

    def after_spike(self, *, collapsed: bool) -> Mesh | None:
        """A cloud near collapse is narrower than V suggests. A collapse gets two closer looks."""
        mesh = self.run.space.mesh
        self._spikes += 1
        if (collapsed and self._spikes > 2) or self.case.grid.points is not None:
            return None
        wanted = mesh_around(self.case, mesh.box, np.array(mesh.spacing) / 2)
        return None if math.prod(wanted.points) > _MODEST or self.run.too_large(wanted) else wanted

    def warnings(self, errors: Errors) -> list[str]:
        if self.shortfall is None:
            return []
        return [
            f"The error estimate is {errors.total / errors.scale:.1e} of the energy scale, short "
            f"of grid.accuracy = {self.case.grid.accuracy:g}: {self.shortfall}"
        ]

    def _obstacle(self, errors: Errors, allowed: float) -> str:
        if errors.tolerance > allowed / 2:
            return "the residual is too large for it. Lower solver.tolerance."
        if errors.box > errors.total / 2:
            return "the box is too small for it. Raise grid.half_width, or grid.accuracy."
        if self.case.grid.points is not None:
            return "grid.points is too small for it. Raise it, or leave it out."
        return "a finer grid would gain too little. Smooth trap.potential, or raise grid.accuracy."

    def _box(self, errors: Errors, allowed: float) -> np.ndarray:
        mesh = self.run.space.mesh
        half = np.array(mesh.half_width)
        growth = np.zeros((len(half), 2))
        if self.case.grid.half_width is None and errors.box > allowed:
            each = allowed / (2 * growth.size)
            for face in errors.faces:
                if face.error > each and face.role == "cut":
                    further = 1.1 * face.length * math.log(face.error / each)
                    limited = min(max(further, 0.1 * half[face.axis]), 2 * half[face.axis])
                    growth[face.axis, (face.side + 1) // 2] = limited
        if is_free(self.run):  # which has no side of its own
            growth[:] = growth.max()
        return np.array(mesh.center)[:, None] + (half[:, None] + growth) * [-1, 1]

    def _spacing(self, errors: Errors, allowed: float) -> np.ndarray:
        spacing, error = np.array(self.run.space.mesh.spacing), errors.cloud + errors.potential
        # Coarse grids do not reach the stencil's order, and a step in V gives the first.
        steepest = 2 if self.case.grid.scheme == "paper" else self.case.grid.order
        order = np.where(errors.potential > errors.cloud, 1.5, min(steepest, 9.0))
        for earlier_spacing, earlier_error in self._tried[-1:]:
            finer = (earlier_spacing > 1.1 * spacing) & (earlier_error > 0) & (error > 0)
            seen = np.log(earlier_error[finer] / error[finer]) / np.log(
                (earlier_spacing / spacing)[finer]
            )
            least = np.where(errors.potential > errors.cloud, 1.0, min(steepest, 4.0))[finer]
            order[finer] = np.clip(seen, least, steepest)
        self._tried.append((spacing, error))
        if (
            error.sum() <= (1 - _BOX_SHARE) * allowed - errors.tolerance
            or errors.tolerance > allowed
        ):
            return spacing
        factor = np.maximum(error * len(error) / (_AIM * allowed), 1) ** (1 / order)
        # Below this spacing, rounding alone would keep the residual above the tolerance.
        stiffness = self.case.solver.tolerance * errors.scale * min(self.case.gas.mass)
        finest = math.sqrt(2e-15 * len(error) / stiffness)
        return np.minimum(
            np.maximum(spacing / np.where(factor > 1, np.maximum(factor, 1.15), 1), finest), spacing
        )


def as_toml(mesh: Mesh) -> str:
    """Lines to paste under [grid]."""
    keys = {"points": mesh.points, "half_width": mesh.half_width, "center": mesh.center}
    return "\n".join(f"{key} = {list(value)}" for key, value in keys.items())
