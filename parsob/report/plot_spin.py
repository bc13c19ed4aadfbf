"""A spinor gas's texture: its spin density along the axes, and its spin in the plane z = 0."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from parsob.mesh import AXIS_NAMES
from parsob.report.plot_style import Panel, density_unit, length_unit
from parsob.report.view import Cut, View
from parsob.terms.spin.spinor import Spinor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PIXELS, _ARROWS = 2**18, 22  # in the plane, and along its longer side
_EMPTY = 1e-3  # of the peak density: below it the spin's direction is noise


def texture_panels(view: View) -> list[Panel]:
    if "populations" not in view.result.summary:
        return []
    spin = Spinor((len(view.components) - 1) / 2, None)
    if view.dimension == 1:
        return [partial(_along, view, spin, view.cuts()[0])]
    return [partial(_in_plane, view, spin)]


def spin_density(spin: Spinor, psi: np.ndarray) -> np.ndarray:
    """f[x or y or z, ...] of psi[m, ...]."""
    return np.einsum("i...,aij,j...->a...", psi.conj(), spin.matrices, psi).real


def _along(view: View, spin: Spinor, cut: Cut, ax: Axes) -> None:
    length, density = length_unit(view.result.units), density_unit(view.result.units, 1)
    x, most = view.axes[0] * length.factor, spin.total * (abs(cut.psi) ** 2).sum(axis=0)
    most = most * density.factor
    ax.fill_between(x, -most, most, color="0.92", label="±F n")
    for name, f in zip(AXIS_NAMES, spin_density(spin, cut.psi), strict=True):
        ax.plot(x, f * density.factor, label=f"$f_{name}$")
    ax.set(xlim=(x[0], x[-1]), xlabel=f"x ({length.name})", title="Spin texture")
    ax.set_ylabel(f"spin density ({density.name})")
    ax.legend(loc="upper right")


def _in_plane(view: View, spin: Spinor, ax: Axes) -> None:
    centre = view.result.summary.get("center_of_mass") or view.mesh.center
    z = view.nearest(centre)[2:]
    block = (*view.thinned(_PIXELS, 2), *(slice(n, n + 1) for n in z))
    psi = view.psi(block)
    psi = psi.reshape(psi.shape[:3])
    n, length = (abs(psi) ** 2).sum(axis=0), length_unit(view.result.units)
    empty = np.broadcast_to(n <= _EMPTY * n.max(), (3, *n.shape))
    local = np.ma.masked_where(empty, spin_density(spin, psi) / np.maximum(n, 1e-300))
    x, y = (each * length.factor for each in view.coordinates(block)[:2])
    style = {"cmap": "coolwarm", "vmin": -spin.total, "vmax": spin.total, "shading": "gouraud"}
    image = ax.pcolormesh(x, y, local[2].T, rasterized=True, **style)
    ax.figure.colorbar(image, cax=ax.inset_axes([1.03, 0, 0.05, 1]), label="$f_z / n$")
    apart = max(np.ptp(x), np.ptp(y)) / _ARROWS
    i, j = (slice(None, None, max(round(apart / (c[1] - c[0])), 1)) for c in (x, y))
    arrows = {"pivot": "middle", "scale": spin.total / (0.9 * apart), "scale_units": "x"}
    ax.quiver(x[i], y[j], local[0][i, j].T, local[1][i, j].T, minlength=0, **arrows)
    ax.set(xlabel=f"x ({length.name})", ylabel=f"y ({length.name})")
    ax.set_aspect("equal" if 1 / 4 < np.ptp(x) / np.ptp(y) < 4 else "auto")
    ax.set_title("Spin texture; arrows show $f_x$ and $f_y$")
