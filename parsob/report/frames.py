"""The stored fields of a motion: as pictures of their density, and as a series for ParaView."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING
from xml.sax.saxutils import quoteattr

import numpy as np

from parsob.case.spec import Units
from parsob.errors import InputError
from parsob.inputs.units.quantity import HBAR
from parsob.report.plot_style import Unit
from parsob.report.smooth import finer, on_finer
from parsob.report.view import View
from parsob.runtime.blocks import whole
from parsob.solution import Group
from parsob.storage.atomic import atomic_write, explained
from parsob.storage.frames import frames_of

if TYPE_CHECKING:
    from parsob.storage.arrays import FileArray
    from parsob.storage.result import Result

_PIXELS = 2**20
_FAINT = 2e-3  # of the peak: where a picture is cropped


def time_unit(units: Units | None) -> Unit:
    return Unit(1e3 * HBAR / units.energy, "ms") if units else Unit(1.0, "1/ω")


class FrameView(View):
    """One field of the motion, in place of the start."""

    has_potential = False

    def __init__(self, result: Result, frame: Group[FileArray]) -> None:
        psi = frame.fields["psi"]
        super().__init__(replace(result, mesh=psi.mesh, psi=psi.dataset, potential=None))
        self.time, self.resolved = frame.notes["time"], frame.notes["resolved"]


def frame_views(result: Result, option: str) -> Iterator[FrameView]:
    """Each is valid until the next is asked for."""
    if "evolution" not in result.groups:
        raise InputError(
            f"{option}: {result.path} has no motion; its case needs a section [evolve]"
        )
    if "frames" not in result.document["evolve"]:
        raise InputError(
            f"{option}: {result.path} holds only the last field of its motion; run it with "
            "evolve.frames, the time between the fields to store"
        )
    return (FrameView(result, frame) for frame in frames_of(result))


@dataclass(frozen=True)
class Picture:
    """A density between the grid's points; in 3D, a column density."""

    axes: tuple[int, ...]
    coordinates: list[np.ndarray]
    density: np.ndarray  # [component, ...]

    @property
    def box(self) -> np.ndarray:
        """[axis, low or high]: where there is something to see."""
        total, ends = self.density.sum(axis=0), []
        for a, x in enumerate(self.coordinates):
            profile = np.moveaxis(total, a, 0).reshape(len(x), -1).max(axis=1)
            low, high = x[profile >= _FAINT * profile.max()][[0, -1]]
            ends.append(
                [max(low - 0.08 * (high - low), x[0]), min(high + 0.08 * (high - low), x[-1])]
            )
        return np.array(ends)


def pictures(view: FrameView) -> list[Picture]:
    """In 3D, those seen along z, y and x."""
    mesh, fine = view.mesh, finer(view.mesh).axes
    if view.dimension == 3:
        found = []
        for along, column in reversed(list(enumerate(view.column_densities()))):
            axes = tuple(a for a in range(3) if a != along)
            found.append(
                Picture(axes, [fine[a] for a in axes], on_finer(np.sqrt(column), mesh, axes) ** 2)
            )
        return found
    axes, block = tuple(range(view.dimension)), view.thinned(_PIXELS, view.dimension)
    if any(part.step > 1 for part in block):
        return [Picture(axes, view.coordinates(block), view.density(block))]
    psi = view.psi(whole(mesh.points))
    return [Picture(axes, list(fine), abs(on_finer(psi if view.resolved else abs(psi), mesh)) ** 2)]


def write_series(result: Result, path: Path) -> None:
    """NAME.pvd, which lists one .vti for each frame in the folder NAME_frames."""
    from parsob.report.export import write_vti

    views, folder = frame_views(result, "-o"), path.with_name(f"{path.stem}_frames")
    with explained(folder):
        folder.mkdir(exist_ok=True)
    lines = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="0.1">', "<Collection>"]
    for index, view in enumerate(views):
        name = f"{path.stem}_{index:05d}.vti"
        with atomic_write(folder / name) as draft:
            write_vti(view, draft)
        lines.append(
            f'<DataSet timestep="{view.time!r}" file={quoteattr(f"{folder.name}/{name}")}/>'
        )
    with atomic_write(path) as draft:
        draft.write_text("\n".join([*lines, "</Collection>", "</VTKFile>", ""]), "utf-8")
