"""Opens trap.file, whose kind is told from its contents and not from its name."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from parsob.errors import InputError
from parsob.inputs import files
from parsob.inputs.tables import archives
from parsob.inputs.tables.arrays import ArrayFile, Hdf5File, HeldArray, NpyFile
from parsob.inputs.tables.columns import read_columns
from parsob.inputs.tables.matrix import read_matrix
from parsob.inputs.tables.pictures import read_picture
from parsob.inputs.tables.sampled import Sampled, check_size
from parsob.inputs.tables.table import Table
from parsob.mesh import AXIS_NAMES

TrapFile = ArrayFile | Sampled

MAX_TEXT_BYTES = 128 * 2**20
_HDF5 = b"\x89HDF\r\n\x1a\n"
_PICTURES = (b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "a workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"\x80": "a pickle, which is never loaded; save the array with numpy.save",
    b"\xff\xd8\xff": "a JPEG, whose compression leaves ripples; save the original as PNG or TIFF",
    b"GIF8": "a GIF; save it as PNG or TIFF",
}
_BINARY = (".npy", ".npz", ".h5", ".hdf5", ".png", ".tif", ".tiff", ".bmp")


def open_trap_file(
    path: Path, components: int, variable: str | None, axes: Sequence[str], *, placed: bool
) -> TrapFile:
    """`placed`: the case says where the values lie or what they mean, so it needs them whole."""
    start, label = files.read_bytes(path, 4096), files.label(path)
    for mark, what in _REFUSED.items():
        if start.startswith(mark):
            raise InputError(f"{label}: is {what}")
    is_hdf5 = any(start.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048))
    matlab = start.startswith(b"MATLAB") and b"\0" in start
    if is_hdf5 and not (matlab or placed):
        return Hdf5File(path, components, variable)
    if is_hdf5:
        arrays = archives.read_hdf5(path, matlab=matlab)
    elif start.startswith(b"PK\x03\x04"):
        arrays = archives.read_npz(path)
        only = [array for array in arrays.values() if array.size > 1]
        if len(only) == 1 and only[0].shape[0] == components > 1 and not placed:
            return HeldArray(label, only[0], components)
    elif matlab or (path.suffix.lower() == ".mat" and b"\0" in start[:20]):  # version 4 has no mark
        arrays, matlab = archives.read_mat(path), True
    elif variable:
        raise InputError(f"{label}: has no named arrays; leave trap.file_variable out")
    else:
        return _unnamed(path, start, components, placed)
    return archives.from_arrays(label, arrays, variable, axes, matlab=matlab)


def _unnamed(path: Path, start: bytes, components: int, placed: bool) -> TrapFile:
    label = files.label(path)
    if start.startswith(b"\x93NUMPY"):
        file = NpyFile(path, components)
        return whole(file) if placed else file
    if start.startswith(_PICTURES) or (start[:2] == b"BM" and b"\0" in start[:20]):
        return read_picture(path)
    if path.suffix.lower() in _BINARY:
        raise InputError(f"{label}: is not a {path.suffix} file, or its start is damaged")
    advice = "expected a text table, an array in a .npy, .npz, .mat or .h5 file, or a picture"
    columns = read_columns(files.read_text(path, MAX_TEXT_BYTES, advice), label)
    return read_matrix(label, columns) if columns.is_matrix else Table(label, columns)


def whole(file: ArrayFile) -> Sampled:
    if file.shape != file.points:
        raise InputError(f"{file.label}: has a V for each component, so it must lie on the grid")
    with file.opened() as array:
        check_size(file.label, array.size)
        values = np.array(array, dtype=float)
    sampled = Sampled(file.label, values, AXIS_NAMES[: file.dimension], units=file.stated_units)
    sampled.named = False
    return sampled
