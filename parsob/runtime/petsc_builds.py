"""Which petsc4py and slepc4py to load. Debian keeps each build's on no search path."""

from __future__ import annotations

import importlib.util
import os
import re
import sys
from glob import glob
from importlib import import_module
from types import ModuleType

from parsob.errors import MachineError

_DEBIAN = "/usr/lib/petsc"  # a link to the default build, and the start of every other's path
_DEBIAN_PACKAGES = "lib/python3/dist-packages"


def find_petsc4py() -> None:
    """An installed petsc4py is tied to its own PETSc. Else PETSC_DIR chooses, or the newest."""
    if "petsc4py" in sys.modules:
        return
    found, chosen = _origin("petsc4py"), os.environ.get("PETSC_DIR")
    if found and not (chosen and found.startswith(_DEBIAN)):
        return
    if chosen:
        if not (folder := _bindings_under(chosen, "petsc4py")):
            raise MachineError(
                f"PETSC_DIR is {chosen}, which holds no petsc4py. Unset it, or point it at a build "
                f"that has one{''.join(f', such as {build}' for build in debian_builds()[-1:])}."
            )
        _search_first(folder, "petsc4py")
    elif builds := debian_builds():
        sys.path.append(os.path.join(builds[-1], _DEBIAN_PACKAGES))


def find_slepc4py() -> None:
    """On Debian, the one that was built on the petsc4py in use."""
    if "slepc4py" in sys.modules:
        return
    find_petsc4py()
    petsc, found = os.path.realpath(_origin("petsc4py") or ""), _origin("slepc4py")
    if found and not found.startswith("/usr/lib/slepc"):
        return
    if petsc.startswith(_DEBIAN):
        folder = os.path.dirname(os.path.dirname(petsc)).replace("petsc", "slepc")
        if not os.path.isdir(os.path.join(folder, "slepc4py")):
            raise ImportError(f"there is no slepc4py in {folder}")
        _search_first(folder, "slepc4py")
    elif under := _bindings_under(os.environ.get("SLEPC_DIR", ""), "slepc4py"):
        _search_first(under, "slepc4py")


def debian_builds() -> list[str]:
    """Those with real scalars. The last is the default: the newest with 32-bit indices, if any."""
    folders = glob(f"{_DEBIAN}dir/petsc*/*-real/{_DEBIAN_PACKAGES}/petsc4py")
    builds = [folder.removesuffix(f"/{_DEBIAN_PACKAGES}/petsc4py") for folder in folders]
    return sorted(builds, key=lambda b: ("petsc64" not in b, [*map(int, re.findall(r"\d+", b))]))


def loaded_petsc() -> ModuleType:
    """PETSc's module, which this does not start."""
    find_petsc4py()
    return sys.modules.get("petsc4py.PETSc") or import_module("petsc4py.lib").ImportPETSc()


def _origin(name: str) -> str | None:
    spec = importlib.util.find_spec(name)
    return spec.origin if spec else None


def _bindings_under(root: str, name: str) -> str | None:
    """Where Debian puts them, or else the library's own `make install`."""
    places = (_DEBIAN_PACKAGES, os.path.join(os.environ.get("PETSC_ARCH", ""), "lib"), "lib")
    folders = (os.path.join(root, place) for place in places if root)
    return next((f for f in folders if os.path.isdir(os.path.join(f, name))), None)


def _search_first(folder: str, name: str) -> None:
    if not (_origin(name) or "").startswith(os.path.join(folder, "")):
        sys.path.insert(0, folder)
