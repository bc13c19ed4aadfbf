"""A potential from an array on the case's grid, in a .npy or an HDF5 file, read by blocks."""

from __future__ import annotations

import contextlib
import hashlib
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parsob.errors import InputError, ParsobError
from parsob.inputs import files
from parsob.inputs.messages import printable, show
from parsob.inputs.tables.header import role, units_in
from parsob.inputs.types import LEAST_POINTS, GridSpec, Placement, Potential
from parsob.mesh import AXIS_NAMES, Mesh

DIGESTED_WHOLE = 2**23  # values; every rank takes the digest, so more are only sampled
_SLAB = 2**20


@contextlib.contextmanager
def damage_named(label: str) -> Iterator[None]:
    try:
        yield
    except (ParsobError, MemoryError):
        raise
    except Exception as error:  # a damaged file can raise almost anything in its library
        raise InputError(
            f"{label}: is damaged, cut short or unreadable ({printable(str(error), 200)})"
        ) from None


def open_hdf5(path: Path) -> Any:
    import h5py

    try:
        return h5py.File(path, "r", locking=False)  # locks fail on NFS and Lustre
    except (OSError, ValueError):  # an old HDF5, or the program has the file open already
        return h5py.File(path, "r")


def chosen_name(label: str, paths: Sequence[str], variable: str | None) -> str:
    """Which of a file's arrays is V. `variable` is trap.file_variable."""
    names = {path: path.rpartition("/")[2].partition(" (")[0] for path in paths}
    if variable:
        found = [path for path in paths if variable.replace(".", "/") in (path, names[path])]
    else:
        found = [path for path in paths if names[path].lower() in ("potential", "v")]
        found = found or [path for path in paths if role(names[path]) == "V"]
        if not found and "psi" not in paths:
            found = [path for path in paths if role(names[path]) not in tuple(AXIS_NAMES)]
    if len(found) != 1:
        wanted = 'one array named "potential" or "V", or only one, or trap.file_variable'
        raise InputError(
            f"{label}: expected {f'one array named {show(variable)}' if variable else wanted}; "
            f"it has {printable(', '.join(paths), 200) or 'none'}"
        )
    return found[0]


class ArrayFile:
    """The file is open only while a block is read."""

    key = "trap.file"
    stated_units: Sequence[tuple[str, str]] = ()
    digested_whole: float = DIGESTED_WHOLE

    def __init__(self, path: Path, components: int, label: str | None = None) -> None:
        self.path, self.label = path, label or files.label(path)
        self.stamp = self._stamp()
        self.coordinates: dict[str, np.ndarray] = {}
        with self.opened() as array:
            self.shape, dtype = tuple(array.shape or ()), array.dtype
        if dtype.kind not in "biuf":
            raise InputError(f"{self.label}: holds {printable(str(dtype))}; expected real numbers")
        shape = self.shape
        # A leading axis this short cannot be one of space.
        stacked = shape[:1] == (components,) and (components < LEAST_POINTS or len(shape) == 4)
        self.points = shape[1:] if stacked else shape
        self.dimension = len(self.points)
        if not 1 <= self.dimension <= 3 or min(self.points) < LEAST_POINTS:
            raise InputError(
                f"{self.label}: has shape {shape}; expected V at the grid's points, indexed "
                f"[x, y, z], with {LEAST_POINTS} or more along each axis "
                "(columns of x and V go in a text file)"
            )

    def _open(self) -> contextlib.AbstractContextManager[Any]:
        raise NotImplementedError

    def _stamp(self) -> tuple[int, int] | None:
        with contextlib.suppress(OSError):
            status = os.stat(self.path)
            return status.st_size, int(status.st_mtime)
        return None

    @contextlib.contextmanager
    def opened(self) -> Iterator[Any]:
        if self._stamp() != self.stamp:
            raise InputError(f"{self.label}: was changed or removed during the run")
        with damage_named(self.label), self._open() as array:
            yield array

    def digest(self) -> str:
        """Of the values; for a large file, of some of them and of the time that it was written."""
        digest = hashlib.sha256(repr(self.shape).encode())
        if math.prod(self.shape) <= self.digested_whole:
            step = max(_SLAB // math.prod(self.shape[1:]), 1)
            blocks: list[Any] = [slice(n, n + step) for n in range(0, self.shape[0], step)]
        else:
            digest.update(repr(self.stamp).encode())
            corners = [[n * k // 16 for n in self.shape] for k in range(16)]
            blocks = [tuple(slice(n, n + 8) for n in corner) for corner in corners]
        for block in blocks:
            with self.opened() as array:
                digest.update(np.ascontiguousarray(array[block], dtype="<f8").tobytes())
        return digest.hexdigest()[:16]

    def potentials(self, grid: GridSpec, components: int, place: Placement) -> list[Potential]:
        length, energy = place.length, place.energy
        interpolated = f'trap.file_axes = "{AXIS_NAMES[: self.dimension]}", to have it interpolated'
        if grid.half_width is None or grid.center is None or self.dimension < grid.dimension:
            raise InputError(
                f"{self.label}: holds V on a {self.dimension}D case's grid, so grid.half_width "
                "must be given; or give "
                f"{interpolated if self.coordinates else 'trap.pixel_size'}"
            )
        points = grid.points or self.points
        if self.shape not in (points, (components, *points)) or len(points) != grid.dimension:
            hint = "; its axes look reversed" if self.shape == points[::-1] else ""
            raise InputError(
                f"{self.label}: has shape {self.shape}; expected {points}, as grid.points, "
                f"indexed [{', '.join(AXIS_NAMES[: grid.dimension])}]{hint}"
            )
        mesh = Mesh(points, grid.half_width, grid.center, grid.boundary)
        for name, axis, spacing in zip(AXIS_NAMES, mesh.axes, mesh.spacing, strict=False):
            given = self.coordinates.get(name, axis / length)
            if given.shape != axis.shape or not (abs(given * length - axis) < spacing / 100).all():
                raise InputError(
                    f"{self.label}: its {name} has {len(given)} points from {given[0]:.7g} to "
                    f"{given[-1]:.7g}, but the grid has {len(axis)} from {axis[0] / length:.7g} to "
                    f"{axis[-1] / length:.7g}; change grid.half_width and grid.center, or give "
                    f"{interpolated}"
                )
        stacked = self.shape != points
        return [_OnGrid(self, (j,) * stacked, mesh, energy) for j in range(components)]


class NpyFile(ArrayFile):
    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        if b"'|O'" in files.read_bytes(self.path, 256):
            raise InputError(
                f"{self.label}: holds pickled Python objects, which are never loaded; "
                "expected real numbers"
            )
        yield np.load(self.path, mmap_mode="r", allow_pickle=False)


class HeldArray(ArrayFile):
    """One that is in memory already."""

    digested_whole = math.inf

    def __init__(self, label: str, values: np.ndarray, components: int) -> None:
        self.values = values
        super().__init__(Path(), components, label)

    def _open(self) -> contextlib.AbstractContextManager[Any]:
        return contextlib.nullcontext(self.values)

    def _stamp(self) -> None:
        return None


class Hdf5File(ArrayFile):
    def __init__(self, path: Path, components: int, variable: str | None) -> None:
        self.name, self.variable = "", variable
        super().__init__(path, components)

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        with open_hdf5(self.path) as file:
            self.name = self.name or self._find(file)
            yield file[self.name]

    def _find(self, file: Any) -> str:
        """The dataset of V. Also notes any coordinates and units that are stored beside it."""
        paths: list[str] = []
        file.visititems(lambda p, item: paths.append(p) if getattr(item, "shape", None) else None)
        found = chosen_name(self.label, paths, self.variable)
        kinds = {found: "energy"}
        for path in paths:
            group, _, name = path.rpartition("/")
            beside = group == found.rpartition("/")[0] and role(name) in tuple(AXIS_NAMES)
            if beside and file[path].ndim == 1 and file[path].size:
                self.coordinates[role(name)] = np.asarray(file[path], dtype=float)
                kinds[path] = "length"
        self.stated_units = [(kinds[path], unit) for path in kinds for unit in units_of(file[path])]
        return found


def units_of(dataset: Any) -> list[str]:
    """Those in an HDF5 dataset's name, and in its attribute `units`."""
    stated = dataset.attrs.get("units", dataset.attrs.get("unit", ""))
    stated = stated.decode(errors="replace") if isinstance(stated, bytes) else str(stated)
    return units_in(dataset.name) + units_in(stated)


@dataclass(frozen=True)
class _OnGrid:
    file: ArrayFile
    component: tuple[int, ...]
    mesh: Mesh
    energy: float
    jumping = ()
    noise = None
    on_grid: bool = True

    @property
    def extent(self) -> tuple[tuple[float, float], ...]:
        box = zip(self.mesh.center, self.mesh.half_width, strict=True)
        return tuple((c - w, c + w) for c, w in box)

    def __call__(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        try:
            indices = [self._indices(a, np.asarray(axis)) for a, axis in enumerate(axes)]
            block = tuple(slice(int(i.min()), int(i.max()) + 1) for i in indices)
            with self.file.opened() as array:
                values = np.array(array[self.component + block], dtype=float, order="C")
        except InputError as error:
            raise InputError(f"{self.file.key}: {error}") from None
        if any((np.diff(i) != 1).any() for i in indices):
            values = values[np.ix_(*(i - i.min() for i in indices))]
        if not np.isfinite(values).all():
            place = np.argwhere(~np.isfinite(values))[0]
            index = [*self.component, *(int(i[n]) for i, n in zip(indices, place, strict=True))]
            pairs = zip(AXIS_NAMES, axes, place, strict=False)
            raise InputError(
                f"{self.file.key}: {self.file.label}: V is not finite at index {index}, where "
                f"{', '.join(f'{name} = {axis[n]:.6g}' for name, axis, n in pairs)}: it is "
                f"{values[tuple(place)]}; write a hard wall as a large V"
            )
        values *= self.energy
        return values

    def _indices(self, axis: int, coordinates: np.ndarray) -> np.ndarray:
        place = (coordinates - self.extent[axis][0]) / self.mesh.spacing[axis]
        index = np.rint(place)
        off = ~((abs(place - index) < 1e-3) & (index >= 0) & (index < self.mesh.points[axis]))
        if off.any():
            raise InputError(
                f"{self.file.label}: holds V at the case's grid points alone, and "
                f"{AXIS_NAMES[axis]} = {coordinates[off][0]:.7g} is not one"
            )
        return index.astype(int)
