"""Defaults for settings that petsc4py reaches only through PETSc's options."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc


@contextmanager
def default_options(prefix: str, **defaults: str) -> Iterator[None]:
    """The options belong to the user: what is set wins, and ours are gone afterwards."""
    options = PETSc.Options(prefix or None)
    added = [name for name in defaults if not options.hasName(name)]
    for name in added:
        options.setValue(name, defaults[name])
    try:
        yield
    finally:
        for name in added:
            options.delValue(name)
