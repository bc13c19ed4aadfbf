"""The error of mu from the grid, the box and the tolerance. docs/trust.md has the method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from parsob.energy.functional import WIDEST, Energy
from parsob.energy.kind import is_attractive
from parsob.mesh import AXIS_NAMES
from parsob.solver.checks.roughness import roughness
from parsob.solver.checks.walls import Face, faces
from parsob.solver.iterate import Iterate
from parsob.solver.minimise import Goal, minimise
from parsob.solver.run import Run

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
    energy, case, measure = state.energy, run.case, state.measure
    weight = energy.norm / energy.norm.sum()

    def of_mu(errors: np.ndarray) -> np.ndarray:
        """A component feels its own error, and through the mean field that of all."""
        return np.maximum(errors.max(axis=1), errors @ weight)

    stencil = of_mu(energy.stencil_errors(state.u))
    # mu is dE/dN, and the cloud's edge moves across the grid as N grows.
    sharpness = np.array([axis.spacing**2 for axis in state.grid.axes]) * max(
        energy.mass * measure.scale
    )
    interacting = float(np.max(abs(measure.shares[:, 2]) / measure.scale))
    cloud = stencil * (2 + interacting * sharpness)
    if not case.trap.rotation and (case.gas.mixture or is_attractive(case.gas)):
        cloud *= max(1, 2 * _wide_stencil_shift(run, state) / max(cloud.sum(), 1e-300))
    touched = faces(state)
    for face in touched:
        cloud[face.axis] += face.layer
    rounding = 4e-16 * abs(energy.potential.minimum).max()
    tolerance = max(state.residual, 1e-13) * state.scale + rounding
    return Errors(cloud, of_mu(roughness(state)), touched, float(tolerance), state.scale)


def _wide_stencil_shift(run: Run, state: Iterate) -> float:
    """Near collapse or separation mu responds far more than E does, so solve again and see."""
    with Iterate(Energy(run.case, run.family, state.energy.potential, order=WIDEST)) as wide:
        state.u.copy(wide.u)
        wide.mu = state.mu
        wide.evaluate()
        minimise(
            run, wide, Goal(run.case.solver.tolerance, finest=False, most_steps=50, silent=True)
        )
        return float(abs(wide.mu - state.mu).max())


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
