"""A result in other programs' formats. Like the result, they are in scaled units."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from parsob.case import to_toml
from parsob.errors import InputError
from parsob.inputs.units.quantity import BOLTZMANN
from parsob.mesh import AXIS_NAMES
from parsob.report.outputs import output_path, spare
from parsob.report.view import Cut, View
from parsob.runtime.blocks import slabs, whole
from parsob.solution import Block
from parsob.storage.atomic import atomic_write
from parsob.storage.result import Result

SUFFIXES = (".vti", ".npy", ".mat", ".csv", ".pvd")
_MAT_BYTES = 2**31 - 2**10  # of one variable
_VTI_SLAB = 2**21  # points; thicker than usual, since these slabs lie across the file's order


def export_path(option: str, name: str, through: str | None) -> Path:
    path = output_path(option, name, SUFFIXES)
    if through is not None and path.suffix.lower() != ".csv":
        raise InputError(f"--through: goes with .csv; a {path.suffix} file holds the whole field")
    return path


def export(result: Result, path: Path, through: str | None = None) -> None:
    """In the format of the name's suffix."""
    spare(path, result.path, result.document["trap"].get("file"))
    view, suffix = View(result), path.suffix.lower()
    if suffix == ".pvd":
        from parsob.report.frames import write_series

        return write_series(result, path)
    with atomic_write(path) as draft:
        if suffix == ".csv":
            write_csv(view, view.cuts(through), draft)
        else:
            {".vti": write_vti, ".npy": write_npy, ".mat": write_mat}[suffix](view, draft)


def caveat(summary: Mapping[str, Any], path: Path) -> str | None:
    """Goes on from the result's name, if the export is not what it may be taken for."""
    if path.suffix.lower() == ".pvd":
        return None
    if "evolution" in summary:
        return f"has a motion, and {path.name} holds only its start; a .pvd holds its frames"
    if summary["status"] != "converged":
        return f"is {summary['status']}, so it is no ground state"
    return None


def write_npy(view: View, path: Path) -> None:
    psi = view.result.psi
    with path.open("wb") as file:
        header = {"descr": psi.dtype.str, "fortran_order": False, "shape": psi.shape}
        np.lib.format.write_array_header_1_0(file, header)
        for j in view.components:
            for slab in slabs(whole(view.mesh.points)):
                file.write(view.result.read("psi", j, slab).tobytes())


def write_mat(view: View, path: Path) -> None:
    from scipy.io import savemat

    result, block = view.result, whole(view.mesh.points)
    if result.psi.size * result.psi.dtype.itemsize > _MAT_BYTES:
        raise InputError(
            f"{result.path} is too large for a .mat file, which holds 2 GB a variable. MATLAB "
            "reads the result itself with h5read(file, '/psi'), with the axes reversed."
        )
    arrays = {"psi": view.psi(block)}
    if view.has_potential:
        arrays["potential"] = view.potential(block)
    variables: dict[str, Any] = {k: a if result.mixture else a[0] for k, a in arrays.items()}
    variables |= dict(zip(AXIS_NAMES, view.axes, strict=False))
    # SciPy's text is sure to reach MATLAB unharmed only if it is ASCII.
    case = to_toml(result.document).encode("ascii", "backslashreplace").decode()
    variables |= {"summary": _for_matlab(result.summary), "case_toml": case}
    savemat(str(path), variables, appendmat=False, long_field_names=True, oned_as="column")


def _for_matlab(value: Any) -> Any:
    """Structs, cells and doubles, with NaN for what is unknown."""
    if isinstance(value, dict):
        return {key.replace(" ", "_"): _for_matlab(item) for key, item in value.items()}
    if isinstance(value, str):
        return json.dumps(value)[1:-1] if not value.isascii() else value
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        cells = np.empty(len(value), dtype=object)
        cells[:] = [_for_matlab(item) for item in value]
        return cells


def write_csv(view: View, cuts: list[Cut], path: Path) -> None:
    """One row for each point of each cut, so that axes of unequal length share the columns."""
    with path.open("w", newline="", encoding="ascii") as file:
        writer = csv.writer(file)
        for cut in cuts:
            coordinates = np.broadcast_arrays(*view.coordinates(cut.block))
            columns = dict(zip(AXIS_NAMES, coordinates, strict=False))
            columns |= {name: read(cut.block).ravel() for name, read in _arrays(view)}
            columns |= _in_laboratory_units(view, columns)
            if cut is cuts[0]:
                writer.writerow(["axis", *columns])
            rows = np.transpose(list(columns.values())).tolist()
            writer.writerows([AXIS_NAMES[cut.axis], *row] for row in rows)


def _in_laboratory_units(view: View, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    units = view.result.units
    if units is None:
        return {}
    factors = dict.fromkeys(AXIS_NAMES, ("um", 1e6 * units.length))
    factors["density"] = (f"cm{view.dimension}", (100 * units.length) ** -view.dimension)
    factors["potential"] = ("nk", 1e9 * units.energy / BOLTZMANN)
    return {
        f"{name}_{factor[0]}": column * factor[1]
        for name, column in columns.items()
        if (factor := factors.get(name.partition("_")[0]))
    }


def write_vti(view: View, path: Path) -> None:
    """VTK's XML image, whose arrays follow the text as raw bytes, with x running fastest."""
    mesh, arrays, missing = view.mesh, list(_arrays(view)), 3 - view.dimension
    size = 8 * math.prod(mesh.points)
    extent = " ".join(f"0 {n - 1}" for n in (*mesh.points, *[1] * missing))
    origin = " ".join(map(repr, [float(axis[0]) for axis in view.axes] + [0.0] * missing))
    spacing = " ".join(map(repr, [*mesh.spacing, *[1.0] * missing]))
    physical = view.result.summary.get("physical") or {}
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">',
        "<FieldData>",
        *(
            f'<DataArray type="Float64" Name="{name}" NumberOfTuples="1" format="ascii">'
            f"{physical[name]!r}</DataArray>"
            for name in ("length_unit_m", "energy_unit_j")
            if name in physical
        ),
        f'</FieldData>\n<Piece Extent="{extent}">\n<PointData Scalars="density">',
        *(
            f'<DataArray type="Float64" Name="{name}" format="appended" offset="{n * (8 + size)}"/>'
            for n, (name, _) in enumerate(arrays)
        ),
        '</PointData>\n</Piece>\n</ImageData>\n<AppendedData encoding="raw">\n_',
    ]
    with path.open("wb") as file:
        file.write("\n".join(lines).encode())
        for _, read in arrays:
            file.write(size.to_bytes(8, "little"))
            for slab in slabs(whole(mesh.points[::-1]), _VTI_SLAB):
                file.write(read(slab[::-1]).astype("<f8", copy=False).tobytes(order="F"))
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _arrays(view: View) -> Iterator[tuple[str, Callable[[Block], np.ndarray]]]:
    """The real arrays that stand for a result, by name. A mixture's are numbered from 1."""

    def of_psi(part: Callable[..., np.ndarray], j: int) -> Callable[[Block], np.ndarray]:
        return lambda block: part(view.result.read("psi", j, block))

    def potential(j: int) -> Callable[[Block], np.ndarray]:
        return lambda block: view.potential(block)[j]

    parts: dict[str, Callable[..., np.ndarray]] = {"psi": np.real}
    if view.is_complex:
        parts = {"psi_real": np.real, "psi_imag": np.imag, "phase": np.angle}
    if view.result.mixture:
        parts = {"density": lambda psi: np.abs(psi) ** 2} | parts
    yield "density", lambda block: view.density(block).sum(axis=0)
    for j in view.components:
        number = f"_{j + 1}" if view.result.mixture else ""
        yield from ((name + number, of_psi(part, j)) for name, part in parts.items())
        if view.has_potential:
            yield f"potential{number}", potential(j)
