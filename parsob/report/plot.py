"""The panels that show a result: cuts, images and the history of its convergence."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from parsob.errors import InputError
from parsob.inputs.messages import expected
from parsob.inputs.units.quantity import PLANCK
from parsob.mesh import AXIS_NAMES
from parsob.report.plot_modes import mode_panels
from parsob.report.plot_motion import motion_panels, motion_title
from parsob.report.plot_spin import texture_panels
from parsob.report.plot_style import (
    Panel,
    density_unit,
    energy_unit,
    figure_of,
    length_unit,
    literal,
)
from parsob.report.smooth import SmoothView
from parsob.report.table import grid_text, is_settled, with_uncertainty
from parsob.report.thomas_fermi import thomas_fermi
from parsob.report.view import Cut, View
from parsob.runtime.blocks import whole
from parsob.solution import Block

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from parsob.storage.result import Result

_PIXELS = 2**21
_EMPTY = 1e-3  # of the peak density: below it the phase is noise


# The kinds of panel, in the order of drawing. Each maker is given the view and --through, and
# returns nothing for a result that has none of its kind.
PANELS: dict[str, Callable[[View, str | None], Iterable[Panel]]] = {
    "cuts": lambda view, through: cut_panels(view, through),
    "images": lambda view, _: [*image_panels(view), *texture_panels(view)],
    "modes": mode_panels,
    "motion": motion_panels,
    "history": lambda view, _: history_panels(view),
}


def result_figure(
    result: Result, only: Sequence[str] | None = None, through: str | None = None
) -> Figure:
    """The panels of the kinds in `only`; by default all, or of a motion only its own and modes."""
    moves = "evolution" in result.groups
    only = (
        [only] if isinstance(only, str) else only or (("modes", "motion") if moves else [*PANELS])
    )
    kinds = [str(kind).lower() for kind in only]
    if unknown := [kind for kind in kinds if kind not in PANELS]:
        raise expected("--only", f"one of {', '.join(PANELS)}", unknown[0])
    view = SmoothView(result)
    panels = [p for kind, maker in PANELS.items() if kind in kinds for p in maker(view, through)]
    if not panels:
        reason = "is 1D, so it has" if kinds == ["images"] else "has"
        raise InputError(f"--only: {result.path} {reason} no {' and no '.join(kinds)}")
    return figure_of(panels, motion_title(result) if moves and "motion" in kinds else title(view))


def title(view: View) -> str:
    summary, units = view.result.summary, view.result.units
    text = f"{literal(view.result.path.name)}: {summary['status']}"
    mu, error = summary.get("chemical_potential"), summary.get("error_estimate")
    if not is_settled(summary):
        return f"{text}; this is not a ground state"
    factor, symbol, unit = (units.energy / PLANCK, "μ/h", "Hz") if units else (1.0, "μ", "ħω")
    errors = np.broadcast_to(error, np.shape(np.ravel(mu)))
    values = ", ".join(
        with_uncertainty(value * factor, None if bound is None else bound * factor)
        for value, bound in zip(np.ravel(mu), errors, strict=True)
    )
    return f"{text}, {symbol} = {values} {unit}" + ("" if units else ";  ℓ = √(ħ/mω)")


def cut_panels(view: View, through: str | None) -> list[Panel]:
    cuts = view.cuts(through)
    profiles = thomas_fermi(view, cuts) or [None] * len(cuts)
    combined = np.sum if "populations" in view.result.summary else np.max
    top = max(combined(np.abs(cut.psi) ** 2, axis=0).max() for cut in cuts)
    # A profile far above the density is no approximation, and must not flatten it.
    top = min(max([top, *(p.max() for p in profiles if p is not None)]), 2 * top)
    return [partial(_cut, view, cut, p, top) for cut, p in zip(cuts, profiles, strict=True)]


def _cut(view: View, cut: Cut, profile: np.ndarray | None, top: float, ax: Axes) -> None:
    units, mixture = view.result.units, view.result.mixture
    length, density = length_unit(units), density_unit(units, view.dimension)
    x = view.axes[cut.axis] * length.factor
    for j, psi in enumerate(cut.psi):
        label = view.name(j) if mixture else "density"
        ax.plot(x, np.abs(psi) ** 2 * density.factor, color=f"C{j}", label=label)
    if "populations" in view.result.summary:
        total = (np.abs(cut.psi) ** 2).sum(axis=0) * density.factor
        ax.plot(x, total, color="black", linewidth=1, label="total", zorder=1.9)
    for j, values in enumerate([] if profile is None else profile):
        style = {"color": f"C{j}" if mixture else "C1", "label": None if j else "Thomas-Fermi"}
        ax.plot(x, values * density.factor, "--", linewidth=1, **style)
    ax.set(xlim=(x[0], x[-1]), ylabel=f"density ({density.name})")
    ax.set_xlabel(f"{AXIS_NAMES[cut.axis]} ({length.name})")
    if np.isfinite(top) and top > 0:
        ax.set_ylim(0, 1.3 * top * density.factor)
    ax.set_title(f"Cut along {AXIS_NAMES[cut.axis]}{_place(view, cut.block)}")
    if cut.potential is not None and np.isfinite(cut.potential).any():
        _potential(view, x, cut.potential, ax)
    ax.ticklabel_format(axis="x", useOffset=False)
    if cut.axis == 0:
        ax.legend(loc="upper center", ncol=3, framealpha=0.9, columnspacing=1, handlelength=1.6)


def _potential(view: View, x: np.ndarray, potential: np.ndarray, ax: Axes) -> None:
    energy, twin = energy_unit(view.result.units), ax.twinx()
    ax.set_zorder(1)  # the legend goes over V
    ax.patch.set_visible(False)
    alike = np.array_equal(potential, np.broadcast_to(potential[0], potential.shape))
    for j, values in enumerate(potential[:1] if alike else potential):
        twin.plot(x, values * energy.factor, ":", color="0.4" if alike else f"C{j}", linewidth=1.2)
    ax.plot([], [], ":", color="0.4", label="V")
    twin.set_ylabel(f"V{'/k' if view.result.units else ''} ({energy.name})", color="0.4")
    # The walls of a trap would hide its shape where the cloud is.
    low = potential[np.isfinite(potential)].min()
    mu = np.nan_to_num(np.array(view.result.summary["chemical_potential"], float), nan=low).max()
    if mu > low and potential.max() > low:
        height = 2.5 * (mu - low)
        twin.set_ylim(low * energy.factor, (low + height) * energy.factor)


def _place(view: View, block: Block) -> str:
    length = length_unit(view.result.units)
    fixed = [
        f"{name} = {0 if abs(at[0]) < 1e-9 * h else at[0] * length.factor:.4g}"
        for name, at, h in zip(AXIS_NAMES, view.coordinates(block), view.mesh.spacing, strict=False)
        if len(at) == 1
    ]
    return f" at {', '.join(fixed)}" if fixed else ""


def image_panels(view: View) -> Iterator[Panel]:
    """Column densities in 3D; the density in 2D; and with rotation, a plane across z."""
    if view.dimension == 3:
        columns, block = view.column_densities(), whole(view.mesh.points)
        for j, along in itertools.product(view.components, (2, 1, 0)):
            axes = tuple(a for a in range(3) if a != along)
            heading = _of(view, j, f"Seen along {AXIS_NAMES[along]}")
            yield partial(_density, view, block, axes, columns[along][j], heading, None)
    if view.dimension == 2 or (view.dimension == 3 and view.is_complex):
        z = view.nearest(_plane(view))[2:]
        block = (*view.thinned(_PIXELS, 2), *(slice(n, n + 1) for n in z))
        for j, psi in enumerate(view.psi(block)):
            psi, place = psi.reshape(psi.shape[:2]), _place(view, block)
            heading = _of(view, j, f"Density{place}")
            yield partial(_density, view, block, (0, 1), np.abs(psi) ** 2, heading, j)
            if view.is_complex:
                yield partial(_phase, view, block, psi, _of(view, j, f"Phase{place}"), j)


def _plane(view: View) -> list[float]:
    """A point at z = 0, unless the cloud is elsewhere, as under gravity."""
    summary = view.result.summary
    centre, width = (summary.get(name, [0.0])[-1] or 0.0 for name in ("center_of_mass", "width"))
    return [centre if abs(centre) > width / 2 else 0.0] * view.dimension


def _of(view: View, j: int, heading: str) -> str:
    return f"{heading}, {view.name(j)}" if view.result.mixture else heading


def _density(
    view: View,
    block: Block,
    axes: tuple[int, ...],
    values: np.ndarray,
    heading: str,
    component: int | None,
    ax: Axes,
) -> None:
    """Without a `component`, whose vortices are marked, the values are a column density."""
    column = component is None
    unit = density_unit(view.result.units, 2 if column else view.dimension)
    label = f"{'column ' * column}density ({unit.name})"
    _image(view, block, axes, values * unit.factor, label, ax, cmap="inferno", vmin=0)
    ax.set_title(heading)
    if component is not None:
        _mark_vortices(view, component, "cyan", ax)


def _phase(view: View, block: Block, psi: np.ndarray, heading: str, j: int, ax: Axes) -> None:
    density = np.abs(psi) ** 2
    phase = np.ma.masked_where(density < _EMPTY * density.max(), np.angle(psi))
    style = {"cmap": "hsv", "vmin": -np.pi, "vmax": np.pi, "interpolation": "nearest"}
    _image(view, block, (0, 1), phase, "phase (rad)", ax, **style)
    ax.set_title(heading)
    _mark_vortices(view, j, "black", ax)


def _image(
    view: View,
    block: Block,
    axes: tuple[int, ...],
    values: np.ndarray,
    label: str,
    ax: Axes,
    **style: Any,
) -> None:
    length, coordinates = length_unit(view.result.units), view.coordinates(block)
    extent = []
    for x in (coordinates[a] * length.factor for a in axes):
        extent += [x[0] - (x[1] - x[0]) / 2, x[-1] + (x[1] - x[0]) / 2]
    ratio = (extent[1] - extent[0]) / (extent[3] - extent[2])
    aspect = "equal" if 1 / 4 < ratio < 4 else "auto"
    image = ax.imshow(values.T, origin="lower", extent=extent, aspect=aspect, **style)
    ax.figure.colorbar(image, cax=ax.inset_axes([1.03, 0, 0.05, 1]), label=label)
    ax.set(xlim=extent[:2], ylim=extent[2:])
    ax.set_xlabel(f"{AXIS_NAMES[axes[0]]} ({length.name})")
    ax.set_ylabel(f"{AXIS_NAMES[axes[1]]} ({length.name})")


def _mark_vortices(view: View, j: int, color: str, ax: Axes) -> None:
    summary = view.result.summary
    figures = summary["components"][j] if summary.get("components") else summary
    positions = np.reshape(figures.get("vortex_positions") or [], (-1, 2))
    positions = positions * length_unit(view.result.units).factor
    charges = np.array(figures.get("vortex_charges") or [])
    size = 36 if len(charges) < 30 else 12
    for charge, marker in zip(np.unique(charges), itertools.cycle("osD^v")):
        style = {"facecolors": "none", "edgecolors": color, "linewidths": 0.7, "marker": marker}
        label = f"{(charges == charge).sum()} of charge {int(charge):+d}"
        ax.scatter(*positions[charges == charge].T, size, label=label, **style)
    if len(charges) and color == "black":
        ax.legend(loc="upper right", handletextpad=0, borderpad=0.2)


def history_panels(view: View) -> list[Panel]:
    return [partial(_history, view)]


def _history(view: View, ax: Axes) -> None:
    history = view.result.history
    grids = list(dict.fromkeys(step.points for step in history))
    for k, points in enumerate(grids):
        residuals = np.array([s.residual if s.points == points else np.nan for s in history])
        residuals[~(residuals > 0)] = np.nan
        style = {"color": f"C{k}", "linewidth": 1, "markersize": 3 if len(history) < 300 else 0}
        ax.plot(residuals, ".-", label=grid_text(points) if len(grids) - k <= 6 else None, **style)
        newton = [n for n, step in enumerate(history) if step.stage == "newton"]
        ax.plot(newton, residuals[newton], "s", color=f"C{k}", markersize=4, fillstyle="none")
    ax.plot([], [], "ks", markersize=4, fillstyle="none", label="Newton")
    tolerance = view.result.document["solver"]["tolerance"]
    ax.axhline(tolerance, color="0.4", linestyle=":", label="tolerance")
    ax.set(yscale="log", xlabel="step", ylabel="residual", title="Convergence")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(loc="lower left", framealpha=0.9)
