"""What the compiled libraries are, found without starting MPI or PETSc."""

from __future__ import annotations

import ctypes
import os
import sys
from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from parsob.runtime.petsc_builds import find_slepc4py, loaded_petsc


class Library(NamedTuple):
    description: str
    mpi: str | None = None  # the file of the MPI that it is linked to
    flaw: str | None = None  # what stops parsob from using it


def mpi4py() -> Library:
    package, mpi = import_module("mpi4py"), import_module("mpi4py.MPI")
    name, version = mpi.get_vendor()
    return Library(
        f"{package.__version__}, {name} {'.'.join(map(str, version))}", _linked_mpi(mpi.__file__)
    )


def petsc4py() -> Library:
    petsc, package = loaded_petsc(), import_module("petsc4py")
    version = ".".join(map(str, petsc.Sys.getVersion()))
    scalars, bits = petsc.ScalarType.__name__, 8 * petsc.IntType().itemsize
    return Library(
        f"{package.__version__}, PETSc {version}, {scalars} scalars, {bits}-bit indices",
        _linked_mpi(petsc.__file__),
        None if scalars == "float64" else f"has {scalars} scalars, and parsob needs float64",
    )


def slepc4py() -> Library:
    find_slepc4py()
    package = import_module("slepc4py")
    slepc = import_module("slepc4py.lib").ImportSLEPc()  # loads it, and does not start it
    ours, petsc = slepc.Sys.getVersion(), loaded_petsc().Sys.getVersion()
    return Library(
        f"{package.__version__}, SLEPc {'.'.join(map(str, ours))}",
        _linked_mpi(slepc.__file__),
        None if ours[:2] == petsc[:2] else f"is not for PETSc {petsc[0]}.{petsc[1]}",
    )


def h5py() -> Library:
    package = import_module("h5py")
    parallel = package.get_config().mpi
    return Library(
        f"{package.__version__}, HDF5 {package.version.hdf5_version}, "
        + ("parallel" if parallel else "serial"),
        _linked_mpi(package.h5p.__file__) if parallel else None,
    )


def kernels() -> Library:
    import_module("parsob.kernels._native")
    return Library("compiled")


def plain(name: str) -> Callable[[], Library]:
    return lambda: Library(str(getattr(import_module(name), "__version__", "installed")))


def python() -> Library:
    return Library(f"{sys.version.split()[0]}, {sys.executable}")


class _Symbol(ctypes.Structure):
    """dladdr's Dl_info."""

    _fields_ = [
        ("file", ctypes.c_char_p),
        ("base", ctypes.c_void_p),
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
    ]


def _linked_mpi(extension: str | None) -> str | None:
    """A search from an extension's handle covers just the libraries that it was linked to."""
    symbol = _Symbol()
    try:
        address = ctypes.cast(ctypes.CDLL(extension).PMPI_Init, ctypes.c_void_p)
        found = ctypes.CDLL(None).dladdr(address, ctypes.byref(symbol))
    except (OSError, AttributeError):
        return None
    return os.path.realpath(os.fsdecode(symbol.file)) if found else None
