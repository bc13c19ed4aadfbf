"""The figures that describe a state."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from parsob.minimise.iterate import Iterate
from parsob.model.functional import TERMS
from parsob.observables.vortices import find_vortices
from parsob.solution import Block


@dataclass(frozen=True)
class Moments:
    """Of each component's density."""

    mean: np.ndarray  # [component, axis]
    square: np.ndarray  # [component, axis]: <x^2>
    peak: np.ndarray
    total_peak: float


def density(state: Iterate, local: Block) -> np.ndarray:
    """[component, ...] on a part of this rank's block."""
    square = np.square(state.grid.read(state.u)[(..., *local)])
    return square if state.energy.parts == 1 else square[::2] + square[1::2]


def moments(state: Iterate) -> Moments:
    grid, count = state.grid, state.energy.components.count
    dimension = len(grid.axes)
    sums, peaks = np.zeros((2, count, dimension)), np.zeros(count + 1)
    for slab, local in grid.slabs(2**16):
        rho = density(state, local)
        highest = rho.reshape(count, -1).max(axis=1)
        peaks = np.maximum(peaks, [*highest, rho.sum(axis=0).max() if count > 1 else highest[0]])
        for a, x in enumerate(grid.coordinates(slab)):
            marginal = np.einsum(rho, range(dimension + 1), [0, a + 1])
            sums[:, :, a] += marginal @ x, marginal @ (x * x)
    mean, square = grid.sum(sums) / state.measure.norm[:, None]
    grid.max(peaks)
    return Moments(mean, square, peaks[:-1], float(peaks[-1]))


def describe(state: Iterate, status: str) -> dict[str, Any]:
    """The summary's fields that the state alone gives; the checks fill in their own."""
    case, measure, shape = state.energy.case, state.measure, moments(state)
    minimum = state.energy.potential.minimum
    particles = measure.norm * state.grid.cell_volume
    weight = particles / particles.sum()
    terms = measure.terms
    terms[:, list(TERMS).index("potential")] += minimum
    absent = {
        "rotation": case.trap.rotation is None,
        "lhy": not case.gas.lhy,
        "quintic": not case.gas.quintic,
    }
    components: list[dict[str, Any]] = [
        {
            "chemical_potential": float(state.chemical_potential[c]),
            "particles": float(particles[c]),
            "energy_per_particle": float(terms[c].sum()),
            "rms": np.sqrt(shape.square[c]).tolist(),
            "center_of_mass": shape.mean[c].tolist(),
            "peak_density": float(shape.peak[c]),
        }
        for c in range(len(particles))
    ]

    def each(field: str) -> Any:
        return [one[field] for one in components] if case.gas.mixture else components[0][field]

    summary = {
        "status": status,
        "reason": None,
        "chemical_potential": each("chemical_potential"),
        "energy": state.energy_per_particle * float(particles.sum()),
        "energy_per_particle": state.energy_per_particle,
        "energy_terms": {
            name: float(value)
            for name, value in zip(TERMS, weight @ terms, strict=True)
            if not absent.get(name)
        },
        "particles": each("particles"),
        "rms": np.sqrt(weight @ shape.square).tolist(),
        "peak_density": shape.total_peak,
        "residual": state.residual,
        "scale": state.scale,
        "ground_state": "no",
        "error_estimate": None,
        "warnings": [],
    }
    if case.trap.rotation is not None:
        momentum = state.energy.angular_momentum(state.u)
        for one, turning, found in zip(components, momentum, find_vortices(state), strict=True):
            one["angular_momentum"] = float(turning)
            one["vortices"] = sum(abs(vortex.charge) for vortex in found)
            one["vortex_positions"] = [[vortex.x, vortex.y] for vortex in found]
            one["vortex_charges"] = [vortex.charge for vortex in found]
        summary["angular_momentum"] = float(weight @ momentum)
        summary["vortices"] = sum(one["vortices"] for one in components)
        for field in ("vortex_positions", "vortex_charges"):
            summary[field] = [item for one in components for item in one[field]]
    if case.gas.mixture:
        summary["components"] = components
    return summary
