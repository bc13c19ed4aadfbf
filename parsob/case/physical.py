"""A result in laboratory units, and whether the gas is as flat or thin as the case assumes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from parsob.case.spec import Case
from parsob.case.trap import read_transverse
from parsob.inputs import values
from parsob.inputs.units.plausible import CLOUD_LENGTHS
from parsob.inputs.units.quantity import BOLTZMANN, HBAR, PLANCK
from parsob.inputs.units.scales import Scales

# The share of ħω⊥ at which the interaction has visibly widened the transverse Gaussian.
REDUCTION_LIMIT = 0.5


# Each field of the summary with the units in which `physical` repeats it, as NAME_UNIT. The same
# goes for the fields of the summary's PARTS, which `physical` has under the same names.
FIELDS = {
    "chemical_potential": "hz nk",
    "error_estimate": "hz",
    "energy_per_particle": "hz nk",
    "trap_depth": "nk hz",
    "magnetization_multiplier": "hz",
    "rms": "um",
    "width": "um",
    "center_of_mass": "um",
    "half_width": "um",
    "center": "um",
    "droplet_positions": "um",
    "peak_density": "cm{dimension}",
    "time": "ms",
    "frequencies": "hz",
    "error_estimates": "hz",
    "continuum": "hz",
    "growth_rates": "per_s",
}
PARTS = ("components", "evolution", "modes")
_PURE_NUMBERS = (("evolution", "error_estimate"),)  # relative, unlike its namesakes


def physical_summary(case: Case, summary: Mapping[str, Any]) -> dict[str, Any]:
    """The summary's `physical` field; empty for a case without laboratory units."""
    units = case.units
    if units is None:
        return {}
    factors = {
        "hz": units.energy / PLANCK,
        "nk": 1e9 * units.energy / BOLTZMANN,
        "per_s": units.energy / HBAR,
        "ms": 1e3 * HBAR / units.energy,
        "um": 1e6 * units.length,
        **{f"cm{d}": (100 * units.length) ** -d for d in (1, 2, 3)},
    }

    def converted(source: Any, part: str) -> Any:
        if isinstance(source, list):
            return [converted(each, part) for each in source]
        own = {
            f"{name}_{unit}": _times(source[name], factors[unit])
            for name, names in FIELDS.items()
            if name in source and (part, name) not in _PURE_NUMBERS
            for unit in names.format(dimension=case.grid.dimension).split()
        }
        return own | {name: converted(source[name], name) for name in PARTS if source.get(name)}

    result = converted(summary, "")
    if units.transverse and "peak_density" in summary:
        peak = summary["peak_density"]
        heights = [
            math.prod(math.sqrt(m * w / math.pi) for w in units.transverse)
            / (100 * units.length) ** 3
            for m in case.gas.mass
        ]
        if isinstance(peak, list | tuple):
            result["peak_density_cm3"] = list(map(_times, peak, heights))
        elif len(set(heights)) == 1:  # unequal masses have unequal widths
            result["peak_density_cm3"] = _times(peak, heights[0])
    return result | {
        "length_unit_m": units.length,
        "energy_unit_j": units.energy,
        "time_unit_s": HBAR / units.energy,
        "mass_unit_kg": units.mass,
    }


def unit_warnings(case: Case, summary: Mapping[str, Any]) -> list[str]:
    """Where the model does not describe the laboratory's gas."""
    return [
        *case.notes,
        *_size_warnings(case, summary),
        *_dipolar_warnings(case),
        *_reduction_warnings(case, summary),
        *case.model.warnings(),
    ]


def _size_warnings(case: Case, summary: Mapping[str, Any]) -> list[str]:
    """A wrong unit in a formula or a frequency shows only in the cloud that it gives."""
    widths = _finite(summary.get("width")) if summary.get("status") == "converged" else []
    if not (case.units and widths):
        return []
    size = max(widths) * case.units.length
    if CLOUD_LENGTHS[0] / 5 <= size <= CLOUD_LENGTHS[1]:  # its rms is a fraction of its box
        return []
    return [
        f"The cloud is {size:.3g} m wide, far from any cloud of atoms. Check the units of "
        "trap.frequencies and trap.units."
    ]


def _dipolar_warnings(case: Case) -> list[str]:
    gas = case.document["gas"]
    if any(key in gas for key in ("dipolar", "dipolar_length", "magnetic_moment")):
        return []
    species = str(gas.get("species", "")).lower()
    return [
        f"{element} is strongly dipolar, and this case has only the contact interaction. Add "
        'gas.dipolar = "auto"; or gas.dipolar = 0, if the dipoles are meant to be left out.'
        for element in ("Cr", "Eu", "Dy", "Er", "Tm")
        if element.lower() in species
    ]


def _reduction_warnings(case: Case, summary: Mapping[str, Any]) -> list[str]:
    """Warns where the gas would not stay in the ground state of trap.transverse."""
    if case.units:
        transverse = case.units.transverse
    else:
        transverse = read_transverse(dict(case.document["trap"]), case.grid.dimension, Scales())
    if not transverse:
        return []
    # Under attraction μ − min V is small or negative, and the mean field is what squeezes.
    peak = max(_finite(summary.get("peak_density")), default=0.0)
    attraction = case.model.softest.deepest_field(peak)
    ratio = max(0.0, attraction, *_finite(summary.get("scale"))) / min(transverse)
    if ratio <= REDUCTION_LIMIT:
        return []
    return [
        f"The reduction to {case.grid.dimension}D is not valid: it needs the chemical potential, "
        f"from the trap's bottom, to be well below ħω of trap.transverse, and it is {ratio:.3g} "
        "times that. Solve in 3D, with the tight frequencies in trap.frequencies in place of "
        "trap.transverse."
    ]


def _times(value: Any, factor: float) -> Any:
    if isinstance(value, list | tuple):
        return [_times(item, factor) for item in value]
    return None if value is None else float(value) * factor


def _finite(value: Any) -> list[float]:
    items = value if isinstance(value, tuple) else values.listed(value)
    return [float(item) for item in items if item is not None and math.isfinite(item)]
