"""The panels that show a motion: its last field, and its observables against time."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from parsob.mesh import AXIS_NAMES
from parsob.report.frames import FrameView, Picture, pictures, time_unit
from parsob.report.plot_style import Panel, Unit, density_unit, energy_unit, length_unit, literal
from parsob.report.table import spin_labels
from parsob.report.view import View
from parsob.storage.frames import frames_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from parsob.storage.result import Result

_ONE = Unit(1.0, "")
_LEAST_SPAN = 1e-3  # of its size: a conserved figure is drawn flat, and not as its rounding
_FRAMES_FOR_A_CARPET, _CARPET_POINTS = 8, 600


def motion_title(result: Result) -> str:
    motion = result.summary["evolution"]
    when = time_text(result, motion["time"])
    return (
        f"{literal(result.path.name)}: {result.summary['status']}, {when}"
        f", error of the last field {motion['error_estimate']:.0e}"
    )


def time_text(result: Result, time: float) -> str:
    unit = time_unit(result.units)
    return f"t = {time * unit.factor:.4g}" + f" {unit.name}" * bool(result.units)


def motion_panels(view: View, through: str | None = None) -> list[Panel]:
    result = view.result
    if "evolution" not in result.groups:
        return []
    return [*_field_panels(result), *_row_panels(result, view.dimension)]


def _field_panels(result: Result) -> list[Panel]:
    last = FrameView(result, result.groups["evolution"])
    shown, when = pictures(last), time_text(result, last.time)
    if last.dimension == 1:
        panels: list[Panel] = [
            partial(draw_picture, last, shown[0], None, when, shown[0].box, None)
        ]
        if result.summary["evolution"]["frames"] >= _FRAMES_FOR_A_CARPET:
            panels.append(partial(_carpet, result))
        return panels
    return [
        partial(draw_picture, last, picture, j, when, picture.box, None)
        for picture in shown
        for j in (last.components if last.dimension == 2 else [None])
    ]


def draw_picture(
    view: FrameView,
    picture: Picture,
    component: int | None,
    when: str,
    box: np.ndarray,
    top: float | None,
    ax: Axes,
) -> None:
    """Without a `component`, a picture of all together; in 1D, a line for each."""
    units, count = view.result.units, len(picture.axes)
    length, unit = length_unit(units), density_unit(units, count)
    density, x = (
        picture.density * unit.factor,
        [each * length.factor for each in picture.coordinates],
    )
    column, top = view.dimension == 3, top and top * unit.factor
    label = f"{'column ' * column}density ({unit.name})"
    if count == 1:
        for j, values in enumerate(density):
            ax.plot(x[0], values, label=view.name(j))
        ax.set(ylim=(0, 1.1 * (top or density.max() or 1)), ylabel=label)
        if len(density) > 1:
            ax.legend(loc="upper right")
    else:
        values = density.sum(axis=0) if component is None else density[component]
        extent: Any = [
            end + side * (e[1] - e[0]) / 2 for e in x for end, side in ((e[0], -1), (e[-1], 1))
        ]
        ratio = np.diff(box[0])[0] / np.diff(box[1])[0]
        style: Any = {"cmap": "inferno", "vmin": 0, "vmax": top, "origin": "lower"}
        image = ax.imshow(
            values.T, extent=extent, aspect="equal" if 1 / 5 < ratio < 5 else "auto", **style
        )
        ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.05, 1)), label=label)
        ax.set(ylim=box[1] * length.factor, facecolor="black")
        ax.set_ylabel(f"{AXIS_NAMES[picture.axes[1]]} ({length.name})")
    ax.set(xlim=box[0] * length.factor, xlabel=f"{AXIS_NAMES[picture.axes[0]]} ({length.name})")
    what = f"Seen along {AXIS_NAMES[3 - sum(picture.axes)]}" if column else "Density"
    whose = f", {view.name(component)}" if component is not None and view.result.mixture else ""
    ax.set_title(f"{what} at {when}{whose}")


def _carpet(result: Result, ax: Axes) -> None:
    """In 1D, the density against place and time."""
    length, time, unit = (
        length_unit(result.units),
        time_unit(result.units),
        density_unit(result.units, 1),
    )
    boxes = np.array([pictures(FrameView(result, frame))[0].box[0] for frame in frames_of(result)])
    x, times, rows = np.linspace(boxes.min(), boxes.max(), _CARPET_POINTS), [], []
    for frame in frames_of(result):
        (picture,) = pictures(FrameView(result, frame))
        times.append(frame.notes["time"] * time.factor)
        rows.append(np.interp(x, picture.coordinates[0], picture.density.sum(axis=0), 0, 0))
    values = unit.factor * np.transpose(rows)
    image = ax.pcolormesh(times, x * length.factor, values, cmap="inferno", vmin=0, rasterized=True)
    ax.figure.colorbar(image, ax=ax, label=f"density ({unit.name})")
    ax.set(xlabel=f"t ({time.name})", ylabel=f"x ({length.name})", title="Density")


def _row_panels(result: Result, dimension: int) -> list[Panel]:
    rows, units = result.groups["evolution"].tables, result.units
    length, axes = length_unit(units), list(AXIS_NAMES[:dimension])
    names = [f"component {j + 1}" for j in range(result.components)]
    error, size = rows["error_estimate"][-1], float(rows["width"].max())

    def panel(
        name: str, title: str, unit: Unit, labels: Sequence[str] = (), span: float = 0.0
    ) -> Panel:
        return partial(_against_time, result, rows[name], title, unit, labels, span)

    each = [f"{axis}, {name}" for name in names for axis in axes]
    own = ("component_", each) if "component_width" in rows else ("", axes)
    panels = [
        panel(f"{own[0]}width", "Rms size about the centre", length, own[1]),
        panel(f"{own[0]}center_of_mass", "Centre of mass", length, own[1], _LEAST_SPAN * size),
        panel("peak_density", "Peak density", density_unit(units, dimension)),
        panel("energy_per_particle", "Energy per particle", energy_unit(units)),
    ]
    if "populations" in rows:
        panels.append(panel("populations", "Populations", _ONE, spin_labels(result.components)))
        panels.append(panel("spin", "Spin per particle", _ONE, list(AXIS_NAMES), _LEAST_SPAN))
    if np.ptp(rows["particles"], axis=0).max() > 1e-9 * rows["particles"].max():
        panels.append(panel("particles", "Particles", _ONE, names))
    if abs(rows.get("angular_momentum", np.zeros(1))).max() > 10 * min(error, _LEAST_SPAN):
        panels.append(panel("angular_momentum", "Angular momentum per particle", Unit(1.0, "ħ")))
    if rows.get("vortices", np.zeros(1)).any():
        panels.append(panel("vortices", "Vortices", _ONE, span=2))
    return [*panels, partial(_error, result)]


def _against_time(
    result: Result,
    values: np.ndarray,
    title: str,
    unit: Unit,
    labels: Sequence[str],
    least_span: float,
    ax: Axes,
) -> None:
    time = time_unit(result.units)
    t = result.groups["evolution"].tables["time"] * time.factor
    lines = values.reshape(len(t), -1).T * unit.factor
    for k, line in enumerate(lines):
        # Equal lines, as in a round cloud, would hide one another.
        style = ("-", "--", ":")[k % 3] if len(t) > 2 else "o"
        ax.plot(t, line, style, label=labels[k] if len(lines) > 1 else None)
    low, high = lines.min(), lines.max()
    span = max(least_span * unit.factor, _LEAST_SPAN * max(abs(low), abs(high)))
    if 0 <= high - low < span:
        ax.set_ylim((low + high - 1.2 * span) / 2, (low + high + 1.2 * span) / 2)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(title=title, xlabel=f"t ({time.name})", ylabel=unit.name)
    ax.margins(x=0)
    if len(lines) > 1:
        ax.legend()


def _error(result: Result, ax: Axes) -> None:
    rows, time = result.groups["evolution"].tables, time_unit(result.units)
    errors = np.maximum(rows["error_estimate"], 1e-16)
    ax.plot(rows["time"] * time.factor, errors, label="estimate")
    ax.axhline(
        float(result.document["evolve"]["accuracy"]), color="0.4", linestyle=":", label="accuracy"
    )
    ax.set(yscale="log", title="Relative error of the field", xlabel=f"t ({time.name})")
    ax.margins(x=0)
    ax.legend(loc="lower right")
