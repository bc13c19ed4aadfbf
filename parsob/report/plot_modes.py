"""The panels that show a result's modes: the spectrum, and how each moves the density."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from parsob.inputs.units.quantity import PLANCK
from parsob.mesh import AXIS_NAMES
from parsob.report.plot_style import Panel, length_unit
from parsob.report.smooth import on_finer
from parsob.report.view import View
from parsob.runtime.blocks import slabs, whole
from parsob.solution import Block

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SHAPES = 14  # with the spectrum, five rows of panels
_SEEN = 1e-4  # of the peak: where cloud and mode are both fainter, the picture ends
_CANCELS = 1e-6  # of |ψ||u|: a smaller change of the density is rounding
_OFF_MIDDLE = 0.3  # of a mode's peak: a central plane that shows less has missed it


class _Slice(NamedTuple):
    axes: tuple[int, ...]
    block: Block


def mode_panels(view: View, through: str | None = None) -> list[Panel]:
    if not (modes := view.result.summary.get("modes")):
        return []
    stored = View(view.result)
    count = min(len(modes["frequencies"]), _MOST_SHAPES)
    slices = _best_slices(stored, count)
    return [
        partial(_spectrum, stored),
        *(partial(_shape, stored, k, slices[k]) for k in range(count)),
    ]


def _frequency_unit(view: View) -> tuple[float, str]:
    units = view.result.units
    return (units.energy / PLANCK, " Hz") if units else (1.0, "")


def _spectrum(view: View, ax: Axes) -> None:
    modes, (factor, unit) = view.result.summary["modes"], _frequency_unit(view)
    frequencies, growth, errors = (
        factor * np.array(modes[key]) for key in ("frequencies", "growth_rates", "error_estimates")
    )
    number, signs = np.arange(1, len(frequencies) + 1), np.array(modes["energy_signs"])
    for sign, marker, color, label in (
        (1, "o", "C0", "positive energy"),
        (-1, "v", "C1", "negative energy"),
        (0, "s", "C3", "unstable: Re ω"),
    ):
        if (kind := signs == sign).any():
            ax.errorbar(
                number[kind], frequencies[kind], errors[kind], fmt=marker, color=color, label=label
            )
    if growth.any():
        ax.plot(number[growth > 0], growth[growth > 0], "x", color="C3", label="unstable: Im ω")
    top = 1.25 * max(frequencies.max(), growth.max())
    if modes["continuum"] is not None and factor * modes["continuum"] < top:
        ax.axhspan(factor * modes["continuum"], top, color="0.9", label="continuum", zorder=0)
    ax.set(xlabel="mode", ylim=(-0.04 * top, top), title=f"Spectrum: {modes['stability']}")
    ax.set_ylabel("frequency (Hz)" if unit else "frequency (ω)")
    ax.xaxis.get_major_locator().set_params(integer=True)
    if len(ax.get_legend_handles_labels()[0]) > 1 or signs[0] != 1:
        ax.legend(loc="best", framealpha=0.9)


def _fields(view: View, block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ψ as [wave function, ...], and u and v with an axis of modes before that."""
    psi, fields = view.psi(block), view.result.groups["modes"].fields
    u, v = (fields[name].read(block).reshape(-1, *psi.shape) for name in "uv")
    return psi, u, v


def _best_slices(view: View, count: int) -> list[_Slice]:
    """In 3D, for each mode the plane in which it changes the density most."""
    points = view.mesh.points
    if view.dimension < 3:
        return [_Slice(tuple(range(view.dimension)), whole(points))] * count
    weights = [np.zeros((count, n)) for n in points]
    for slab in slabs(whole(points), 2**16):
        psi, u, v = _fields(view, slab)
        change = (abs(psi.conj() * u[:count] + psi * v[:count]) ** 2).sum(axis=1)
        for a, weight in enumerate(weights):
            weight[:, slab[a]] += change.sum(axis=tuple({1, 2, 3} - {a + 1}))
    middle, found = view.nearest(view.result.summary["center_of_mass"]), []
    for k in range(count):
        shares = [
            weight[k, n] / max(weight[k].max(), 1e-300)
            for weight, n in zip(weights, middle, strict=True)
        ]
        # The plane of x and y hides a motion along z, so one with z is as good.
        across = max((2, 1, 0), key=lambda a: round(shares[a], 1))
        at = middle[across] if shares[across] > _OFF_MIDDLE else int(weights[across][k].argmax())
        block = tuple(
            slice(at, at + 1) if a == across else slice(0, n) for a, n in enumerate(points)
        )
        found.append(_Slice(tuple({0, 1, 2} - {across}), block))
    return found


def _shape(view: View, k: int, cut: _Slice, ax: Axes) -> None:
    psi, u, v = _fields(view, cut.block)
    shape = (len(psi), *(view.mesh.points[a] for a in cut.axes))
    psi, u, v = (on_finer(f.reshape(shape), view.mesh, cut.axes) for f in (psi, u[k], v[k]))
    change, density = psi.conj() * u + psi * v, (abs(psi) ** 2).sum(axis=0)
    what = "change of density"
    if abs(change).max() < _CANCELS * abs(psi).max() * abs(u).max():
        change, what = abs(u) ** 2 + abs(v) ** 2, "|u|² + |v|²"  # it fills an empty spin state
    # At the moment when the change is largest.
    change = (change * np.exp(-0.5j * np.angle((change * change).sum()))).real
    change /= max(abs(change).max(), 1e-300)
    length = length_unit(view.result.units)
    coordinates = [
        length.factor * (view.mesh.box[a, 0] + 2 * view.mesh.half_width[a] * np.arange(n) / n)
        for a, n in zip(cut.axes, density.shape, strict=True)
    ]
    density /= max(density.max(), 1e-300)
    ax.set_xlabel(f"{AXIS_NAMES[cut.axes[0]]} ({length.name})")
    if len(cut.axes) == 1:
        ax.fill_between(coordinates[0], density, color="0.9", label="density")
        for j, values in enumerate(change):
            ax.plot(coordinates[0], values, label=f"component {j + 1}" if len(change) > 1 else None)
        ax.set(ylim=(-1.1, 1.1), ylabel=f"{what} (relative)")
        if len(change) > 1 and k == 0:
            ax.legend(loc="lower left", framealpha=0.9)
    else:
        j = int((change**2).sum(axis=(1, 2)).argmax())
        style = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1, "rasterized": True}
        mesh = ax.pcolormesh(*coordinates, change[j].T, **style)
        label = what + f", component {j + 1}" * (len(change) > 1)
        ax.figure.colorbar(mesh, cax=ax.inset_axes([1.03, 0, 0.05, 1]), label=label)
        if density.min() < 0.05:
            ax.contour(*coordinates, density.T, [0.05], colors="0.3", linewidths=0.5)
        ax.set_ylabel(f"{AXIS_NAMES[cut.axes[1]]} ({length.name})")
    seen = np.nonzero(np.maximum(density, abs(change).max(axis=0)) > _SEEN)
    limits = [x[[at.min(), at.max()]] for x, at in zip(coordinates, seen, strict=True) if at.size]
    ax.set(**dict(zip(("xlim", "ylim"), limits, strict=False)))
    if len(limits) == 2 and 1 / 4 < np.ptp(limits[0]) / np.ptp(limits[1]) < 4:
        ax.set_aspect("equal")
    ax.set_title(_heading(view, k))


def _heading(view: View, k: int) -> str:
    modes, (factor, unit) = view.result.summary["modes"], _frequency_unit(view)
    value = f"{factor * modes['frequencies'][k]:.5g}"
    if growth := modes["growth_rates"][k]:
        value = f"{value} + " * (value != "0") + f"{factor * growth:.4g}i"
    remark = modes["names"][k] or "negative energy" * (modes["energy_signs"][k] < 0)
    return f"{k + 1}: {'ω = ' * (not unit)}{value}{unit}" + f", {remark}" * bool(remark)
