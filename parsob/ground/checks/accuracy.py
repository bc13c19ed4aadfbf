"""The error of mu from the grid, the box and the tolerance. docs/trust.md has the method."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from parsob.ground.checks.binding import is_free
from parsob.ground.checks.roughness import roughness
from parsob.ground.checks.walls import Face, faces
from parsob.ground.nested import carry, narrowed
from parsob.ground.run import Run
from parsob.mesh import AXIS_NAMES
from parsob.minimise.iterate import Iterate
from parsob.minimise.schedule import Goal
from parsob.model.functional import WIDEST

# Errors relative to s beyond which the user is warned.
_COARSE_CLOUD, _COARSE_POTENTIAL, _TOUCHING = 5e-3, 3e-2, 1e-5


@dataclass(frozen=True)
class Errors:
    """Absolute errors of mu."""

    cloud: np.ndarray  # by axis: the spacing against the cloud's features
    potential: np.ndarray  # by axis: the spacing against V's
    faces: list[Face]
    tolerance: float
    scale: float

    @property
    def box(self) -> float:
        return sum(face.error for face in self.faces)

    @property
    def parts(self) -> dict[str, float]:
        grid = float(self.cloud.sum() + self.potential.sum())
        return {"grid": grid, "box": float(self.box), "tolerance": self.tolerance}

    @property
    def total(self) -> float:
        return sum(self.parts.values())


def estimate(run: Run, state: Iterate) -> Errors:
    energy, measure = state.energy, state.measure
    weight = energy.norm / energy.norm.sum()

    def of_mu(errors: np.ndarray) -> np.ndarray:
        """A component feels its own error, and through the mean field that of all."""
        return np.maximum(errors.max(axis=1), errors @ weight)

    touched = faces(state)
    movable = _movable_axes(run, state, touched)
    twin = _twin(run, state, movable)
    probe = twin or state
    stencil = of_mu(probe.energy.stencil_errors(probe.u, run.space.order))
    rough = of_mu(roughness(probe))
    if twin is None:
        movable[:], cloud = False, 2 * stencil
    else:
        with twin:
            change = twin.mu - state.mu + (twin.energy.potential.minimum - run.space.target.minimum)
        # The stencil's and the aliasing's parts of that change may cancel, so neither stands alone.
        cloud = stencil * (0.3 + 1.7 * abs(change).max() / max(stencil.sum(), 1e-300))
    # mu is dE/dN, and as N grows the cloud's edge sweeps over the points. Moving the grid shows
    # the first harmonic of that; where it cannot move, all of it must be bounded.
    squares = np.array([axis.spacing**2 for axis in state.grid.axes])
    sharpness = squares * max(energy.mass * measure.mean_field_size)
    unseen = np.where(movable, 3 * sharpness / (10 + sharpness), 20)
    if is_free(run):  # it moves along with the grid; a curved edge averages the sweep out
        unseen[:] = 80 / 4 ** (len(squares) - 1)
    cloud += stencil * sharpness * unseen * ((2 if energy.paper else energy.order) / 12) ** 1.5
    for face in touched:
        cloud[face.axis] += face.layer
    rounding = 4e-16 * abs(energy.potential.minimum).max()
    tolerance = max(state.residual, 1e-13) * state.scale + rounding
    return Errors(cloud, rough, touched, float(tolerance), state.scale)


def _movable_axes(run: Run, state: Iterate, touched: list[Face]) -> np.ndarray:
    """Along which moving the grid by half a cell leaves the problem as it is."""
    if any(p.on_grid for p in run.case.trap.potentials):
        return np.zeros(len(state.grid.axes), bool)
    return np.array(
        [
            axis.boundary == "periodic"
            or all(face.push < 1e-9 * state.scale for face in touched if face.axis == a)
            for a, axis in enumerate(state.grid.axes)
        ]
    )


def _twin(run: Run, state: Iterate, movable: np.ndarray) -> Iterate | None:
    """The state relaxed with the widest stencil, on its window of the grid moved by half a cell."""
    if state.energy.paper is not None:
        return None
    axes = tuple(
        replace(axis, origin=axis.origin + move * axis.spacing / 2)
        for axis, move in zip(narrowed(run, state, state.grid.axes, 1e-5), movable, strict=True)
    )
    twin = run.keep(carry(run, state, run.space.grid(axes), WIDEST, taps=WIDEST))
    if twin.floor < state.floor - 10 * state.scale:  # it has hit a pole, which `roughness` sees
        twin.destroy()
        return None
    # Near collapse or separation mu responds slowly and far more than E does.
    sensitive = not run.model.frame_rotation and (run.case.gas.mixture or run.model.is_attractive)
    tolerance = max(run.case.solver.tolerance, 0 if sensitive else twin.residual / 20)
    run.minimise(
        twin, Goal(tolerance, finest=False, most_steps=50 if sensitive else 4, silent=True)
    )
    return twin


def warnings(run: Run, errors: Errors) -> list[str]:
    def named(axes: list[int]) -> str:
        return " and ".join(AXIS_NAMES[a] for a in sorted(set(axes)))

    found = []
    touching = [face for face in errors.faces if face.error > _TOUCHING * errors.scale]
    unless = "If the box is meant to be the trap, set trap.box = true."
    if axes := [face.axis for face in touching if face.role in ("leak", "flung")]:
        found.append(
            f"V does not confine the gas along {named(axes)}: only the wall of the box holds it, "
            "so the result depends on grid.half_width. Deepen trap.potential or lower "
            f"gas.particles. {unless}"
        )
    if axes := [face.axis for face in touching if face.role == "cut"]:
        found.append(
            f"The cloud touches the wall of the box along {named(axes)}. Raise grid.half_width, "
            f"move grid.center, or leave both out. {unless}"
        )
    for what, error, limit in (
        ("cloud", errors.cloud, _COARSE_CLOUD),
        ("potential", errors.potential, _COARSE_POTENTIAL),
    ):
        if error.sum() > limit * errors.scale:
            axes = np.flatnonzero(error >= error.max() / 4).tolist()
            order = what == "cloud" and run.case.grid.order < 8 and run.case.grid.scheme != "paper"
            found.append(
                f"The grid does not resolve the {what} along {named(axes)}. Raise grid.points"
                f"{' or grid.order' * order}, or lower grid.half_width if the cloud leaves room."
            )
    return found
