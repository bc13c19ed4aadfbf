"""One row of observables: what a field in a frame amounts to in the laboratory."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np

from parsob.dynamics.frame import Frame
from parsob.dynamics.stepper import Stepper
from parsob.observables.spin import overlaps, spin_figures
from parsob.observables.vortices import Vortex, find_vortices

_EMPTY = 1e-6  # the phase of a wave function with a smaller share of the atoms is noise
Row = dict[str, Any]


def observe(stepper: Stepper, u: np.ndarray, t: float, frame: Frame, mixture: bool) -> Row:
    space, model = stepper.space, stepper.equation.until(t).model
    grid, count, dimension = space.grid, model.components, len(space.axes)
    middle = np.array([sum(axis.ends) / 2 for axis in space.axes])  # a far cloud keeps its digits
    marginals, peak = space.marginals(u)
    sums = np.array(
        [
            [marginal @ (xi - low) ** power for power in range(3)]
            for marginal, xi, low in zip(marginals, space.coordinates, middle, strict=True)
        ]
    )
    sums = grid.sum(sums) * grid.cell_volume
    norms = sums[0, 0]
    sums = sums.reshape(dimension, 3, count, -1).sum(axis=3)
    particles = sums[0, 0]
    total = max(particles.sum(), 1e-300)
    offset, square = (sums[:, k].T / np.maximum(particles, 1e-300)[:, None] for k in (1, 2))
    mean = frame.center + frame.stretch * (middle + offset)
    variance = frame.stretch**2 * np.maximum(square - offset**2, 0)
    weight = particles / total
    center = weight @ mean

    energies = stepper.energies(u, t, frame)
    flow, momentum = _flow(stepper, u, frame, marginals)
    energy = energies.rest + flow - energies.rotation * momentum
    if energies.kinetic is not None:
        energy += energies.kinetic @ frame.stretch**-2.0
    row: Row = {
        "time": t,
        "particles": particles.tolist() if mixture else float(particles[0]),
        "energy_per_particle": float(energy / total),
        "center_of_mass": center.tolist(),
        "rms": np.sqrt(weight @ (variance + mean**2)).tolist(),
        "width": np.sqrt(weight @ (variance + (mean - center) ** 2)).tolist(),
        "peak_density": float(grid.max(np.array([peak]))[0]) / frame.volume,
    }
    if dimension > 1:
        row["angular_momentum"] = momentum / total
        row["vortices"] = sum(abs(each.charge) for each in vortices(stepper, None, frame, norms))
    if mixture:
        row["component_center_of_mass"] = mean.tolist()
        row["component_rms"] = np.sqrt(variance + mean**2).tolist()
        row["component_width"] = np.sqrt(variance).tolist()
    if model.spin is not None:
        parts = grid.read(space.planar(u))
        with np.errstate(all="ignore"):
            figures = spin_figures(model.spin, overlaps(grid, parts, model.spin_states))
        row |= {name: np.nan_to_num(value).tolist() for name, value in figures.items()}
    return row


def vortices(
    stepper: Stepper, u: np.ndarray | None, frame: Frame, norms: np.ndarray
) -> list[Vortex]:
    """Without u, of the field that the space's `vector` holds."""
    space = stepper.space
    state: Any = SimpleNamespace(grid=space.grid, u=space.vector if u is None else space.planar(u))
    (x, y), (sx, sy) = frame.center[:2].tolist(), frame.stretch[:2].tolist()
    return [
        Vortex(x + sx * each.x, y + sy * each.y, each.charge)
        for found, norm in zip(find_vortices(state), norms, strict=True)
        for each in found
        if norm > _EMPTY * norms.sum()
    ]


def _flow(
    stepper: Stepper, u: np.ndarray, frame: Frame, marginals: list[np.ndarray]
) -> tuple[float, float]:
    """The kinetic energy that the frame's own motion adds, and all of L_z."""
    space, dimension = stepper.space, len(frame.center)
    moving = [a for a in range(dimension) if frame.velocity[a] or frame.rate[a]]
    along = sorted({*moving, *([0, 1] if dimension > 1 else [])})
    if not along:
        return 0.0, 0.0
    currents, masses = space.currents(u, along), space.masses
    position, flow = frame.positions(space.coordinates), frame.flow(space.coordinates)
    energy = momentum = 0.0
    for a in moving:
        energy += (currents[a][a] @ flow[a]).sum() / frame.stretch[a]
        energy += masses @ marginals[a] @ flow[a] ** 2 / 2
    if dimension > 1:
        momentum += (currents[1][0] @ position[0]).sum() / frame.stretch[1]
        momentum -= (currents[0][1] @ position[1]).sum() / frame.stretch[0]
        for wave, mass in zip(u, masses, strict=True) if moving and u.size else ():
            parts = wave.view(float).reshape(*wave.shape[:2], -1)
            column = mass * np.einsum("ijk,ijk->ij", parts, parts)
            momentum += position[0] @ column @ flow[1] - flow[0] @ column @ position[1]
    energy, momentum = space.grid.sum(np.array([energy, momentum])) * space.grid.cell_volume
    return float(energy), float(momentum)
