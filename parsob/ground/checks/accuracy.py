"""The error of mu from the grid, the box and the tolerance. docs/trust.md has the method."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from parsob.ground.checks.escape import tunnelling_error
from parsob.ground.checks.noise import NoiseEffect, noise_effect
from parsob.ground.checks.roughness import hidden_roughness, roughness
from parsob.ground.checks.walls import TOUCHING, Face, faces
from parsob.ground.free import is_free
from parsob.ground.long_range_mirrors import folds_all_axes
from parsob.ground.mirrors import folded
from parsob.ground.nested import carry, mirror_axes, narrowed, rungs
from parsob.ground.run import Run
from parsob.mesh import AXIS_NAMES
from parsob.minimise.iterate import Iterate
from parsob.minimise.schedule import Goal
from parsob.model.functional import WIDEST

# Errors relative to s beyond which the user is warned.
_COARSE_CLOUD, _COARSE_POTENTIAL = 5e-3, 3e-2
# In blurs, how far a rounded step is misplaced: by what the grid misses of it, for each dimension's
# blur; and for each squared radian that the wave turns in a blur. Both are fitted on square wells.
_ALIASING, _RANGE = {1: 5e-5, 2: 2e-4, 3: 6e-4}, 0.01
_IF_LOW = 0.15  # of that aliasing remains at a low step
_CORNER = 0.2  # and at a corner; fitted on the L-shaped box, whose wave is singular there
_SOFTER = (
    1.25  # the twin's blur: an error of third order then doubles, and one of first order shows
)


@dataclass(frozen=True)
class Errors:
    """Absolute errors of mu."""

    cloud: np.ndarray  # by axis: the spacing against the cloud's features
    potential: np.ndarray  # by axis: against those of V, or of a coefficient that varies
    steps: np.ndarray  # by axis: what remains of V's steps, once they are rounded
    faces: list[Face]
    tunnelling: float
    noise: NoiseEffect  # of a measured table
    tolerance: float
    scale: float
    even: list[bool]  # the axes of which the checks need only a half
    response: float = 1.0  # the factor by which a second solve has raised `cloud`
    provisional: bool = False  # no second solve has confirmed it

    @property
    def grid(self) -> np.ndarray:
        return self.cloud + self.potential + self.steps

    @property
    def box(self) -> float:
        return sum(face.error for face in self.faces) + self.tunnelling

    @property
    def fixed_box(self) -> float:
        return sum(face.error for face in self.faces if face.fixed) + self.tunnelling

    @property
    def fixed(self) -> float:
        """What no grid of parsob's choice can lower."""
        return self.fixed_box + self.noise.error + self.tolerance

    @property
    def parts(self) -> dict[str, float]:
        parts = {
            "grid": float(self.grid.sum()),
            "box": float(self.box),
            "tolerance": self.tolerance,
        }
        return parts | ({"noise": self.noise.error} if self.noise.error else {})

    @property
    def total(self) -> float:
        return sum(self.parts.values())


def glance(run: Run, state: Iterate) -> Errors:
    """Without a second solve. It serves to choose the next grid, if this one is far too coarse."""
    touched = faces(state, fixed=run.case.grid.half_width is not None)
    steps = _of_mu(state, _left_of_steps(state))
    stencil = _of_mu(state, state.energy.stencil_errors(state.u, run.space.order))
    cloud = _cloud(run, state, touched, stencil, 2.0, _movable_axes(run, state, touched))
    even = [False] * len(steps) if steps.any() else mirror_axes(run)
    rough = 0 * steps if steps.any() else _of_mu(state, roughness(state, even))
    run.journal.poll()
    rounding = 4e-16 * abs(state.energy.potential.minimum).max()
    tolerance = float(max(state.residual, 1e-13) * state.scale + rounding)
    rest = tunnelling_error(state), noise_effect(state), tolerance, state.scale
    errors = Errors(cloud, rough, steps, touched, *rest, even, provisional=True)
    # Only a twin tells of steps, and of how far mu follows an interface or a self-bound edge.
    blind = steps.any() or run.model.may_separate or run.model.is_attractive
    return confirmed(run, state, errors) if blind else errors


def confirmed(run: Run, state: Iterate, errors: Errors) -> Errors:
    """With what a second solve shows."""
    if not errors.provisional:
        return errors
    steps, movable = errors.steps, _movable_axes(run, state, errors.faces)
    twin = _twin(run, state, movable, errors.even, steps.sum())
    sharpest = state if steps.any() else twin or state
    stencil = _of_mu(state, sharpest.energy.stencil_errors(sharpest.u, run.space.order))
    rough = _of_mu(state, roughness(twin or state)) if steps.any() else errors.potential
    chosen = run.case.grid.points is None and not steps.any()
    if chosen and (hidden := hidden_roughness(state)) is not None:
        rough = np.maximum(rough, _of_mu(state, hidden))
    run.journal.poll()
    if twin is None:
        movable[:], factor, steps = False, 2.0, 10 * steps
    else:
        with twin:
            change = twin.mu - state.mu + (twin.energy.potential.minimum - run.space.target.minimum)
        # The stencil's and the aliasing's parts of that change may cancel, so neither stands alone.
        seen = 1.7 * abs(change).max() / max(stencil.sum() + steps.sum(), 1e-300)
        factor, steps = (1.0 if steps.any() else 0.3) + seen, steps * (1 + seen)
    cloud = _cloud(run, state, errors.faces, stencil, factor, movable)
    found = replace(errors, cloud=cloud, potential=rough, steps=steps, provisional=False)
    return replace(found, response=(cloud.sum() + 1e-300) / (errors.cloud.sum() + 1e-300))


def _of_mu(state: Iterate, errors: np.ndarray) -> np.ndarray:
    """A component feels its own error, and through the mean field that of all."""
    return np.maximum(errors.max(axis=1), errors @ state.energy.norm / state.energy.norm.sum())


def _cloud(
    run: Run,
    state: Iterate,
    touched: list[Face],
    stencil: np.ndarray,
    factor: float,
    movable: np.ndarray,
) -> np.ndarray:
    cloud = stencil * (factor + _sweeping(run, state, movable))
    for face in touched:
        cloud[face.axis] += face.layer
    return cloud


def _sweeping(run: Run, state: Iterate, movable: np.ndarray) -> np.ndarray:
    """mu is dE/dN, and as N grows the cloud's edge sweeps over the points: in stencil errors.

    Moving the grid shows the first harmonic of that; where it cannot move, all must be bounded.
    """
    energy, squares = state.energy, np.array([axis.spacing**2 for axis in state.grid.axes])
    sharpness = squares * max(energy.mass * state.measure.mean_field_size)
    unseen = np.where(movable, 3 * sharpness / (10 + sharpness), 20)
    if is_free(run):  # it moves along with the grid; a curved edge averages the sweep out
        unseen[:] = 80 / 4 ** (len(squares) - 1)
    return sharpness * unseen * ((2 if energy.paper else energy.order) / 12) ** 1.5


def _left_of_steps(state: Iterate) -> np.ndarray:
    """[axis, component]: the force on the rounded steps, times how far they may be misplaced."""
    grid, energy = state.grid, state.energy
    dimension, count = len(grid.axes), energy.model.components
    if not energy.potential.has_steps:
        return np.zeros((dimension, count))
    u = grid.read(state.u).reshape(count, grid.fields // count, grid.owned)
    sums = np.zeros((2, dimension, count))
    for c, rounded in energy.potential.steps:
        phase = 2 * energy.mass[c] * state.measure.scale[c] * rounded.blur**2
        aliasing = _ALIASING[dimension] * (1 - (1 - _IF_LOW) / (1 + rounded.hardness))
        shifts = np.array([aliasing + _RANGE * np.minimum(phase, 1), _CORNER * rounded.corner])
        sums[..., c] += shifts * np.square(u[c][:, rounded.index]).sum(axis=0) @ rounded.force.T
    sides, corners = grid.sum(sums) / state.measure.norm
    # A corner belongs to the axes of both its sides.
    return sides * (1 + corners.sum(axis=0) / np.maximum(sides.sum(axis=0), 1e-300))


def _movable_axes(run: Run, state: Iterate, touched: list[Face]) -> np.ndarray:
    """Along which moving the grid by half a cell leaves the problem as it is."""
    if any(p.on_grid for p in run.model.potentials):
        return np.zeros(len(state.grid.axes), bool)
    return np.array(
        [
            (axis.boundary == "periodic" and not state.energy.potential.has_steps)  # as at a seam
            or all(face.push < 1e-9 * state.scale for face in touched if face.axis == a)
            for a, axis in enumerate(state.grid.axes)
        ]
    )


def _twin(
    run: Run, state: Iterate, movable: np.ndarray, even: list[bool], steps: float
) -> Iterate | None:
    """The state relaxed with the widest stencil, on its window of the grid moved by half a cell.

    If V has steps, which leave about that error, they are rounded more.
    """
    if state.energy.paper is not None:
        return None
    whole = state.grid.axes
    if not steps and len(ladder := rungs(whole)) > 1 and folds_all_axes(run, state, ladder[0]):
        even = [True] * len(whole)
    axes = folded(narrowed(run, state, whole, 1e-5), whole, even)
    axes = tuple(
        replace(axis, origin=axis.origin + axis.spacing / 2, cells=axis.cells - axis.mirrored)
        if move
        else axis
        for axis, move in zip(axes, movable, strict=True)
    )
    softer = _SOFTER if steps else 1.0
    twin = run.keep(carry(run, state, run.space.grid(axes), WIDEST, WIDEST, softer))
    if twin.floor < state.floor - 10 * state.scale:  # it has hit a pole, which `roughness` sees
        twin.destroy()
        return None
    # Near collapse or separation mu responds slowly and far more than E does.
    sensitive = not run.model.frame_rotation and (run.case.gas.mixture or run.model.is_attractive)
    tolerance, most = (0.0, 50) if sensitive else (twin.residual / 20, 4)
    if steps:
        tolerance, most = min(twin.residual / 20, steps / state.scale), 50
    tolerance = max(run.case.solver.tolerance, tolerance)
    run.minimise(twin, Goal(tolerance, finest=False, most_steps=most, silent=True))
    return twin


def warnings(run: Run, errors: Errors) -> list[str]:
    def named(axes: list[int]) -> str:
        return " and ".join(AXIS_NAMES[a] for a in sorted(set(axes)))

    found = list(errors.noise.warnings(run.case.grid.accuracy * errors.scale))
    # A face of parsob's own choice may take what the accuracy allows.
    limits = {True: TOUCHING, False: max(TOUCHING, run.case.grid.accuracy)}
    touching = [face for face in errors.faces if face.error > limits[face.fixed] * errors.scale]
    unless = "If the box is meant to be the trap, set trap.box = true."
    if axes := [face.axis for face in touching if face.ends_table]:
        found.append(
            f"The table is too short: the cloud touches the wall of the box along {named(axes)}, "
            "where trap.file ends, so the result depends on that end. Extend the table or lower "
            f"gas.particles. {unless}"
        )
    touching = [face for face in touching if not face.ends_table]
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
        ("potential", errors.potential + errors.steps, _COARSE_POTENTIAL),
    ):
        if error.sum() > limit * errors.scale:
            axes = np.flatnonzero(error >= error.max() / 4).tolist()
            order = what == "cloud" and run.case.grid.order < 8 and run.case.grid.scheme != "paper"
            found.append(
                f"The grid does not resolve the {what} along {named(axes)}. Raise grid.points"
                f"{' or grid.order' * order}, or lower grid.half_width if the cloud leaves room."
            )
    return found
