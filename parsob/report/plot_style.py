"""What the plots share: the units on their axes, and the layout of their panels."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from parsob.case.spec import Units
from parsob.inputs.units.quantity import BOLTZMANN
from parsob.storage.atomic import atomic_write

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panel = Callable[["Axes"], None]
SUFFIXES = (".png", ".pdf", ".svg")


class Unit(NamedTuple):
    factor: float  # from scaled units
    name: str


def length_unit(units: Units | None) -> Unit:
    return Unit(1e6 * units.length, "µm") if units else Unit(1.0, "ℓ")


def energy_unit(units: Units | None) -> Unit:
    return Unit(1e9 * units.energy / BOLTZMANN, "nK") if units else Unit(1.0, "ħω")


def density_unit(units: Units | None, dimension: int) -> Unit:
    power = "⁻" + "¹²³"[dimension - 1]
    if units is None:
        return Unit(1.0, f"ℓ{power}")
    per_metre, name = (100, "cm") if dimension == 3 else (1e6, "µm")
    return Unit((per_metre * units.length) ** -dimension, name + power)


def literal(text: str) -> str:
    """A user's text, short, and not to be taken for Matplotlib's mathematics."""
    return (text if len(text) <= 60 else text[:59] + "…").replace("$", r"\$")


@contextmanager
def styled() -> Iterator[None]:
    from matplotlib import rc_context

    settings: Any = {"font.size": 9, "axes.titlesize": 10, "legend.fontsize": 8}
    with rc_context(settings | {"text.usetex": False}), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # such as a letter that the font lacks
        yield


def figure_of(panels: Sequence[Panel], title: str) -> Figure:
    """Uses no pyplot, and so no display."""
    from matplotlib.figure import Figure

    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // columns)
    with styled():
        figure = Figure(figsize=(max(4.4 * columns, 6), 3.4 * rows + 0.4), layout="constrained")
        figure.suptitle(title, wrap=True)
        grid = figure.add_gridspec(rows, columns, wspace=0.05, hspace=0.04)
        for n, panel in enumerate(panels):
            row, column = divmod(n, columns)
            end = columns if n == len(panels) - 1 else column + 1
            panel(figure.add_subplot(grid[row, column:end]))
    return figure


def save(figure: Figure, path: str | Path) -> None:
    with atomic_write(path) as draft, styled():
        figure.savefig(draft, dpi=130)


def draw(panels: Sequence[Panel], title: str, path: str | Path) -> None:
    save(figure_of(panels, title), path)
