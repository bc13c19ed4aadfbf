"""The figures that describe a state."""

from __future__ import annotations

from typing import Any

import numpy as np

from parsob.minimise.iterate import Iterate
from parsob.observables.droplets import find_droplets
from parsob.observables.moments import moments
from parsob.observables.spin import overlaps, spin_figures
from parsob.observables.superfluid import leggett_bounds
from parsob.observables.vortices import find_vortices
from parsob.terms.term import Drift

_ANGULAR_MOMENTUM = [Drift(1, 1.0, across=0), Drift(0, -1.0, across=1)]  # x p_y - y p_x
_EMPTY = 1e-6  # the phase of a state with a smaller share of the atoms is noise


def describe(state: Iterate, status: str, *, mixture: bool) -> dict[str, Any]:
    """The summary's fields that the state alone gives; the checks fill in their own."""
    energy, measure, shape = state.energy, state.measure, moments(state)
    model = energy.model
    particles = measure.norm * state.grid.cell_volume
    weight = particles / particles.sum()
    terms = measure.terms.copy()
    terms[:, measure.names.index("potential")] += energy.potential.minimum
    centre = weight @ shape.mean
    components: list[dict[str, Any]] = [
        {
            "chemical_potential": float(state.chemical_potential[c] + model.level_shift),
            "particles": float(particles[c]),
            "energy_per_particle": float(terms[c].sum()),
            "rms": np.sqrt(shape.square[c]).tolist(),
            "center_of_mass": shape.mean[c].tolist(),
            "width": np.sqrt(shape.variance[c]).tolist(),
            "peak_density": float(shape.peak[c]),
        }
        for c in range(len(particles))
    ]

    def each(field: str) -> Any:
        return [one[field] for one in components] if mixture else components[0][field]

    summary = {
        "status": status,
        "reason": None,
        "chemical_potential": each("chemical_potential"),
        "energy": state.energy_per_particle * float(particles.sum()),
        "energy_per_particle": state.energy_per_particle,
        "energy_terms": dict(zip(measure.names, (weight @ terms).tolist(), strict=True)),
        "particles": each("particles"),
        "rms": np.sqrt(weight @ shape.square).tolist(),
        "center_of_mass": centre.tolist(),
        "width": np.sqrt(weight @ (shape.variance + (shape.mean - centre) ** 2)).tolist(),
        "peak_density": shape.total_peak,
        "residual": state.residual,
        "scale": state.scale,
        "ground_state": "no",
        "error_estimate": None,
        "warnings": [],
    }
    if model.spin is not None:
        fields = state.grid.read(state.u)
        summary |= spin_figures(model.spin, overlaps(state.grid, fields, model.spin_states))
        if energy.held is not None and energy.spin is not None and not energy.held.at_end:
            summary["magnetization_multiplier"] = multiplier = -float(energy.spin.multipliers[0])
            # With all atoms in one state, only the sum of the two multipliers is defined.
            if max(summary["populations"]) < (1 - _EMPTY) * particles[0]:
                summary["chemical_potential"] -= multiplier * (model.spin.magnetization or 0.0)
    # A spinor at rest is complex for its phases' sake alone.
    if model.is_complex and len(centre) > 1 and (model.spin is None or model.drifts):
        momentum, each_found = energy.expectation(state.u, _ANGULAR_MOMENTUM), find_vortices(state)
        if model.spin is not None:
            rows = zip(each_found, summary["populations"], strict=True)
            each_found = [
                [v for found, atoms in rows if atoms > _EMPTY * particles[0] for v in found]
            ]
        for one, turning, found in zip(components, momentum, each_found, strict=True):
            one["angular_momentum"] = float(turning)
            one["vortices"] = sum(abs(vortex.charge) for vortex in found)
            one["vortex_positions"] = [[vortex.x, vortex.y] for vortex in found]
            one["vortex_charges"] = [vortex.charge for vortex in found]
        summary["angular_momentum"] = float(weight @ momentum)
        summary["vortices"] = sum(one["vortices"] for one in components)
        for field in ("vortex_positions", "vortex_charges"):
            summary[field] = [item for one in components for item in one[field]]
    if model.long_range is not None:
        droplets = find_droplets(state)
        summary |= {"droplets": len(droplets), "droplet_positions": droplets}
    if any(axis.boundary == "periodic" for axis in state.grid.axes) and not (
        model.drifts or model.spin
    ):
        summary["superfluid_fraction_bound"] = leggett_bounds(state)
    if mixture:
        summary["components"] = components
    return summary
