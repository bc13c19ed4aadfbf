"""Draws a sweep's table: fields of the summary against the key that was varied."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from parsob.case.vary import number_and_unit
from parsob.errors import InputError
from parsob.inputs.messages import show, suggestion
from parsob.report.plot_style import draw, literal
from parsob.report.sweep_table import SweepTable
from parsob.report.table import spin_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Of each panel's fields, the first that the table has is drawn.
_PANELS = (
    {"physical.chemical_potential_hz": "μ/h (Hz)", "chemical_potential": "μ (ħω)"},
    {"physical.energy_per_particle_hz": "E/Nh (Hz)", "energy_per_particle": "E/N (ħω)"},
    {
        "physical.width_um": "rms size (µm)",
        "physical.rms_um": "rms size about the origin (µm)",
        "width": "rms size, in √(ħ/mω)",
        "rms": "rms size about the origin, in √(ħ/mω)",
    },
    {"physical.peak_density_cm3": "peak density (cm⁻³)", "peak_density": "peak density (scaled)"},
    {"angular_momentum": "angular momentum per particle (ħ)"},
    {"vortices": "vortices"},
    {"physical.trap_depth_nk": "trap depth (nK)", "trap_depth": "trap depth (ħω)"},
    {"droplets": "droplets"},
    {"superfluid_fraction_bound": "superfluid fraction, at most"},
    {"populations": "populations"},
    {
        "physical.modes.frequencies_hz": "mode frequencies (Hz)",
        "modes.frequencies": "mode frequencies (ω)",
    },
    {
        "physical.modes.growth_rates_per_s": "growth rates (1/s)",
        "modes.growth_rates": "growth rates (ω)",
    },
)
_MOTION_PANELS = (
    {"physical.evolution.width_um": "last rms size (µm)", "evolution.width": "last rms size (ℓ)"},
    {
        "physical.evolution.center_of_mass_um": "last centre (µm)",
        "evolution.center_of_mass": "last centre (ℓ)",
    },
    {
        "physical.evolution.energy_per_particle_hz": "last E/Nh (Hz)",
        "evolution.energy_per_particle": "last E/N (ħω)",
    },
    {"evolution.particles": "last number of particles"},
)
_STILL = 1e-6  # a field that changes by less, against its size or 1, gets no panel beside a motion
_LABELS = {field: label for panel in (*_PANELS, *_MOTION_PANELS) for field, label in panel.items()}


def plot_sweep(table: SweepTable, path: str | Path, fields: Sequence[str] = ()) -> None:
    if not any(row["status"] == "converged" for row in table.rows):
        raise InputError(f"{table.path} has no converged point to draw.")
    for field in fields:
        if not _curves(table, field):
            raise InputError(
                f"--field: {table.path} has no column of numbers {show(field)}"
                f"{suggestion(field, table.columns)}"
            )
    panels = [partial(_panel, table, field) for field in fields or _usual_fields(table)]
    if not panels:
        raise InputError(f"{table.path} has none of the usual columns; name one with --field.")
    left_out = sum(row["status"] != "converged" for row in table.rows)
    note = f": {left_out} of {len(table.rows)} points did not converge and are left out"
    draw(panels, literal(table.path.name) + (note if left_out else ""), path)


def _usual_fields(table: SweepTable) -> list[str]:
    """A sweep of a motion often leaves its start alone, so there only what changes is drawn."""

    def present(panels: Sequence[dict[str, str]]) -> list[str]:
        found = (next((f for f in panel if _curves(table, f)), "") for panel in panels)
        return list(filter(None, found))

    def changes(field: str) -> bool:
        spans = [(np.nanmin(v), np.nanmax(v)) for v in _curves(table, field).values()]
        return any(high - low > _STILL * max(abs(high), 1) for low, high in spans)

    start, motion = present(_PANELS), present(_MOTION_PANELS)
    return list(filter(changes, motion + start)) or motion if motion else start


def _curves(table: SweepTable, field: str) -> dict[str, np.ndarray]:
    """A field's columns, one for each axis or component, with NaN for unconverged points."""
    curves = {}
    for column in table.columns:
        if re.fullmatch(re.escape(field) + r"(\..*)?", column):
            cells = [row.get(column, "") * (row["status"] == "converged") for row in table.rows]
            values = np.array([(number_and_unit(cell) or [np.nan])[0] for cell in cells])
            if not np.isnan(values).all():
                curves[column[len(field) + 1 :]] = values
    return curves


def _panel(table: SweepTable, field: str, ax: Axes) -> None:
    texts = [row[table.key] for row in table.rows]
    quantities = [number_and_unit(text) or (np.nan, None) for text in texts]
    converged = np.array([row["status"] == "converged" for row in table.rows])
    units = {unit for (_, unit), good in zip(quantities, converged, strict=True) if good}
    if len(units) == 1 and (unit := units.pop()) is not None:
        x = np.array([number if own == unit else np.nan for number, own in quantities])
        ax.set_xlabel(literal(f"{table.key} ({unit})" if unit else table.key))
        low, middle, high = np.nanquantile(x, [0, 0.5, 1])
        if 0 < 30 * low < high and middle < high / 4:
            ax.set_xscale("log")
    else:
        x = np.arange(len(texts))
        ax.set_xticks(x, [literal(text) for text in texts], rotation=20, ha="right")
        ax.set_xlabel(literal(table.key))
    order, curves = np.argsort(x), _curves(table, field)
    spins = spin_labels(len(curves))
    for n, (name, values) in enumerate(curves.items()):
        label = f"{'mode' if 'modes.' in field else 'component'} {name}"
        label = spins[n] if field == "populations" else label if name.isdigit() else literal(name)
        ax.plot(x[order], values[order], "o-", markersize=4, label=label)
    for at in x[~converged & np.isfinite(x)]:
        ax.axvline(at, color="red", linestyle=":", linewidth=1)
    ax.set_ylabel(_LABELS.get(field, literal(field)))
    if len(curves) > 1:
        ax.legend()
