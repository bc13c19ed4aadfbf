"""A potential among the named arrays of a MATLAB file, an .npz archive or an HDF5 file."""

from __future__ import annotations

import itertools
import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parsob.errors import InputError
from parsob.inputs import files
from parsob.inputs.messages import printable
from parsob.inputs.tables.arrays import chosen_name, damage_named, open_hdf5, units_of
from parsob.inputs.tables.header import role, units_in
from parsob.inputs.tables.sampled import Sampled, Stated, check_size
from parsob.mesh import AXIS_NAMES

Arrays = dict[str, np.ndarray]
_WITH_MESHES = 4  # V and a full array for each coordinate


def read_npz(path: Path) -> Arrays:
    label = files.label(path)
    with damage_named(label), zipfile.ZipFile(path) as archive:
        if not all(name.endswith(".npy") for name in archive.namelist()):
            raise InputError(f"{label}: is a workbook or a zip file; save the sheet as CSV")
        check_size(label, sum(item.file_size for item in archive.infolist()) // (8 * _WITH_MESHES))
        arrays = {}
        for name in archive.namelist():
            with archive.open(name) as file:
                if b"'|O'" not in file.read(256):  # pickles are never loaded
                    file.seek(0)
                    arrays[name[:-4]] = np.lib.format.read_array(file, allow_pickle=False)
        return arrays


def read_mat(path: Path) -> Arrays:
    """Of version 4 to 7."""
    from scipy.io import loadmat, whosmat

    def fields(prefix: str, struct: Mapping[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
        for name, value in struct.items():
            if isinstance(value, dict):
                yield from fields(f"{prefix}{name}/", value)
            elif isinstance(value, np.ndarray):
                yield prefix + name, value

    label = files.label(path)
    with damage_named(label), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        shapes = [shape for _, shape, _ in whosmat(str(path), appendmat=False)]
        check_size(label, sum(map(math.prod, shapes)) // _WITH_MESHES)
        return dict(fields("", loadmat(str(path), appendmat=False, simplify_cells=True)))


def read_hdf5(path: Path, *, matlab: bool) -> Arrays:
    """MATLAB's version 7.3 is HDF5 with each array's indices reversed."""
    label, found = files.label(path), {}

    def visit(name: str, item: Any) -> None:
        is_text = item.attrs.get("MATLAB_class") in (b"char", "char")
        if getattr(item, "shape", None) and not is_text and not name.startswith("#"):
            found[name] = item

    with damage_named(label), open_hdf5(path) as file:
        file.visititems(visit)
        check_size(label, sum(item.size for item in found.values()) // _WITH_MESHES)
        # A unit in an attribute is passed on as if it were in the name.
        names = {
            name: name + "".join(f" ({u})" for u in units_of(found[name])[-1:]) for name in found
        }
        return {names[name]: item[...].T if matlab else item[...] for name, item in found.items()}


def from_arrays(
    label: str, arrays: Arrays, variable: str | None, axes: Sequence[str], *, matlab: bool
) -> Sampled:
    """V, with any coordinates that are stored beside it. `axes` is trap.file_axes."""
    arrays = {k: v.squeeze() for k, v in arrays.items() if v.dtype.kind not in "OSU" and v.size > 1}
    name = chosen_name(label, list(arrays), variable)
    values, (group, _, own) = arrays[name], name.rpartition("/")
    if values.dtype.kind not in "biuf" or values.ndim > 3:
        raise InputError(
            f"{label}: its {printable(name)} holds {printable(str(values.dtype))} in the shape "
            f"{values.shape}; expected real numbers along 1, 2 or 3 axes"
        )
    check_size(label, values.size)
    units = [Stated("energy", unit) for unit in units_in(own)]
    coordinates: Arrays = {}
    for key in sorted(arrays, key=lambda key: arrays[key].ndim):  # a mesh says more, so it wins
        parent, _, last = key.rpartition("/")
        if key != name and parent == group and role(last) in tuple(AXIS_NAMES):
            coordinates[role(last)] = arrays[key].real.astype(float)
            units += [Stated("length", unit) for unit in units_in(last)]
    # parsob's own export, which has psi, is indexed [x, y, z].
    matlab &= "psi" not in arrays
    if not coordinates:
        doubt = "its rows may be steps of x or, as from meshgrid, of y"
        doubt *= matlab and values.ndim > 1
        sampled = Sampled(label, values, AXIS_NAMES[: values.ndim], units=units, doubt=doubt)
        sampled.named = False
        return sampled
    fitting = [
        (order, nodes)
        for order in itertools.permutations(sorted(coordinates))
        if (nodes := _nodes([coordinates[each] for each in order], values.shape))
    ]
    if not fitting:
        shapes = ", ".join(f"{key} {array.shape}" for key, array in coordinates.items())
        raise InputError(
            f"{label}: its {printable(name)} has the shape {values.shape}, which does not go with "
            f"its coordinates, {shapes}; expected a vector or a mesh for each index"
        )
    first, *rest = sorted(coordinates)
    usual = (*rest[:1], first, *rest[1:]) if matlab else (first, *rest)
    wanted = tuple(each[-1] for each in axes)
    if sorted(wanted) == sorted(coordinates) and wanted not in dict(fitting):
        raise InputError(
            f"{label}: the shape of its coordinates makes it {list(fitting[0][0])}, and not as "
            "trap.file_axes says"
        )
    order, nodes = min(fitting, key=lambda fit: (fit[0] != wanted, fit[0] != usual))
    doubt = "its rows may be steps of x or, as from meshgrid, of y" * (len(fitting) > 1)
    return Sampled(label, values, order, nodes=nodes, units=units, doubt=doubt)


def _nodes(coordinates: list[np.ndarray], shape: tuple[int, ...]) -> list[np.ndarray]:
    """One vector for each index; none unless the coordinates are in the order of the indices."""
    nodes = []
    for index, x in enumerate(coordinates if len(coordinates) == len(shape) else ()):
        if x.shape == shape:
            lines = np.moveaxis(x, index, -1).reshape(-1, shape[index])
            x = lines[0] if np.ptp(lines, axis=0).max() <= 1e-9 * np.ptp(x) else x[:0]
        if x.shape != (shape[index],):
            return []
        nodes.append(x)
    return nodes
