"""Opens trap.file, whose kind is told from its contents and not from its name."""

from __future__ import annotations

from pathlib import Path

from parsob.errors import InputError
from parsob.inputs import files
from parsob.inputs.tables.arrays import ArrayFile, Hdf5File, NpyFile
from parsob.inputs.tables.table import Table

TrapFile = ArrayFile | Table

_HDF5 = b"\x89HDF\r\n\x1a\n"
_REFUSED = {
    b"MATLAB 5": "a MATLAB file; save columns x, (y, z,) V with writematrix",
    b"MATLAB 7": "a MATLAB file; save columns x, (y, z,) V with writematrix",
    b"PK\x03\x04": "an .npz archive or a workbook; save one array as .npy, or the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"\x80": "a pickle, which is never loaded; save the array with numpy.save",
}


def open_trap_file(path: Path, components: int) -> TrapFile:
    start = files.read_bytes(path, 4096)
    for mark, what in _REFUSED.items():
        if start.startswith(mark):
            raise InputError(f"{files.label(path)}: is {what}")
    if start.startswith(b"\x93NUMPY"):
        return NpyFile(path, components)
    if any(start.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
        return Hdf5File(path, components)
    if path.suffix.lower() in (".npy", ".h5", ".hdf5"):
        raise InputError(
            f"{files.label(path)}: is not a {path.suffix} file, or its start is damaged"
        )
    return Table(path)
