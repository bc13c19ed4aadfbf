"""A state with one of its modes set going."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from parsob.errors import InputError
from parsob.grid.traffic import reduced
from parsob.runtime.blocks import fetch
from parsob.solution import Field, Group

if TYPE_CHECKING:
    from mpi4py import MPI


def excited(comm: MPI.Comm, psi: Field, modes: Group[Any], number: int, amplitude: float) -> Field:
    """Collective: ψ + c (u + v*), where the change is `amplitude` times ψ in size.

    Modes count from 1. The number of atoms is kept.
    """
    count, waves = modes.leading["mode"], len(psi.values)
    if not 1 <= number <= count:
        raise InputError(
            f"evolve.mode: the state has {count} modes; expected 1 to {count}, got {number}"
        )
    rows = slice((number - 1) * waves, number * waves)
    u, v = (
        fetch(comm, replace(part, values=part.values[rows]), psi.block)
        if isinstance(part, Field)
        else part.read(psi.block)[rows]
        for part in (modes.fields["u"], modes.fields["v"])
    )

    def size(values: np.ndarray) -> float:
        return float(np.sqrt(reduced(comm, np.array([np.vdot(values, values).real]))[0]))

    # A growing mode's u and v* may cancel, and then a quarter turn of its phase shows it.
    change = u + v.conj()
    if size(change) < 1e-6 * size(u):
        change = 1j * (u - v.conj())
    values = psi.values + (amplitude * size(psi.values) / size(change) + 0j) * change
    return replace(psi, values=values * (size(psi.values) / size(values)))
