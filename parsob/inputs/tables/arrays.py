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
from parsob.inputs.messages import printable
from parsob.inputs.types import LEAST_POINTS, GridSpec, Potential
from parsob.mesh import AXIS_NAMES, Mesh

DIGESTED_WHOLE = 2**23  # values; every rank takes the digest, so more are only sampled
_SLAB = 2**20


class ArrayFile:
    """The file is open only while a block is read."""

    stated_units: Sequence[tuple[str, str]] = ()

    def __init__(self, path: Path, components: int) -> None:
        self.path, self.label = path, files.label(path)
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
        try:
            with self._open() as array:
                yield array
        except (ParsobError, MemoryError):
            raise
        except Exception as error:  # a damaged file can raise almost anything in its library
            raise InputError(
                f"{self.label}: is damaged, cut short or unreadable ({printable(str(error), 200)})"
            ) from None

    def digest(self) -> str:
        """Of the values; for a large file, of some of them and of the time that it was written."""
        digest = hashlib.sha256(repr(self.shape).encode())
        if math.prod(self.shape) <= DIGESTED_WHOLE:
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

    def potentials(
        self, grid: GridSpec, components: int, length: float, energy: float
    ) -> list[Potential]:
        if grid.half_width is None or grid.center is None:
            raise InputError(
                f"{self.label}: holds V on the case's grid, so grid.half_width must be given"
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
                    f"{axis[-1] / length:.7g}; change grid.half_width and grid.center, or save V "
                    "as a text table, which is interpolated"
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


class Hdf5File(ArrayFile):
    name = ""

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        import h5py

        try:
            file = h5py.File(self.path, "r", locking=False)  # locks fail on NFS and Lustre
        except (OSError, ValueError):  # an old HDF5, or the program has the file open already
            file = h5py.File(self.path, "r")
        with file:
            self.name = self.name or self._find(file)
            yield file[self.name]

    def _find(self, file: Any) -> str:
        """The dataset of V. Also notes any coordinates that are stored beside it."""
        paths: list[str] = []
        file.visititems(lambda path, item: paths.append(path) if hasattr(item, "dtype") else None)
        names = {path: path.rpartition("/")[2].lower() for path in paths}
        found = [path for path in paths if names[path] in ("potential", "v")]
        if not found:
            found = [p for p in paths if names[p] not in (*AXIS_NAMES, "psi") and file[p].shape]
        if len(found) != 1 or ("psi" in paths and names[found[0]] not in ("potential", "v")):
            raise InputError(
                f'{self.label}: expected one dataset named "potential" or "V", or only one array; '
                f"it has {printable(', '.join(paths), 200) or 'none'}"
            )
        group = found[0].rpartition("/")[0]
        for path in paths:
            beside = path.rpartition("/")[0] == group and names[path] in tuple(AXIS_NAMES)
            if beside and len(file[path].shape or ()) == 1 and file[path].size:
                self.coordinates[names[path]] = np.asarray(file[path], dtype=float)
        return found[0]


@dataclass(frozen=True)
class _OnGrid:
    file: ArrayFile
    component: tuple[int, ...]
    mesh: Mesh
    energy: float
    jumping = ()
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
            raise InputError(f"trap.file: {error}") from None
        if any((np.diff(i) != 1).any() for i in indices):
            values = values[np.ix_(*(i - i.min() for i in indices))]
        if not np.isfinite(values).all():
            place = np.argwhere(~np.isfinite(values))[0]
            index = [*self.component, *(int(i[n]) for i, n in zip(indices, place, strict=True))]
            pairs = zip(AXIS_NAMES, axes, place, strict=False)
            raise InputError(
                f"trap.file: {self.file.label}: V is not finite at index {index}, where "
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
