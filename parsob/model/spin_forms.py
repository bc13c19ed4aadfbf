"""A spinor's couplings on one block of points, as the tables that kernels/spin.h reads."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from parsob.inputs.formula.interval import values
from parsob.kernels import native
from parsob.model.drift import as_real
from parsob.model.model import Model
from parsob.model.sampling import require_finite
from parsob.terms.term import Form


def real_entries(form: Form, parts: int) -> np.ndarray:
    """Of its symmetric matrix over the real and imaginary parts."""
    return _entries(np.asarray(form.matrix, complex).tobytes(), form.pairing, parts)


@lru_cache(maxsize=64)  # a motion asks again at every step
def _entries(content: bytes, pairing: bool, parts: int) -> np.ndarray:
    flat = np.frombuffer(content, complex)
    matrix = flat.reshape(-1, math.isqrt(flat.size))
    if pairing and parts == 2:
        real = np.kron(matrix.real, [[1, 0], [0, -1]]) - np.kron(matrix.imag, [[0, 1], [1, 0]])
    else:
        real = as_real(matrix, parts)
    return np.array([(f, g, real[f, g]) for f, g in np.argwhere(abs(real) > 1e-15)], native.ENTRY)


def tables(
    forms: Sequence[tuple[Form, float, np.ndarray | None]], parts: int
) -> tuple[np.ndarray, np.ndarray]:
    """Of forms, each with its bias or else a profile that the caller keeps; and their entries."""
    table, entries, first = np.zeros(len(forms), native.FORM), [np.zeros(0, native.ENTRY)], 0
    for k, (form, bias, profile) in enumerate(forms):
        entries.append(own := real_entries(form, parts))
        address = 0 if profile is None else profile.ctypes.data
        table[k], first = (first, len(own), form.strength, bias, address), first + len(own)
    return table, np.concatenate(entries)


def field_profile(
    name: str, form: Form, model: Model, axes: Sequence[np.ndarray], strict: bool
) -> np.ndarray:
    at = model.parameters | dict(zip("xyz", np.ix_(*axes), strict=False))
    profile = np.array(np.broadcast_to(values(form.bias, at), [len(x) for x in axes]), order="C")
    if strict:
        require_finite(f"spin.{name}: it", profile, axes)
    profile[~np.isfinite(profile)] = 0
    return profile


class SpinForms:
    """After the terms' forms comes one for each multiplier of a constraint beyond the norm."""

    def __init__(self, model: Model, axes: Sequence[np.ndarray], parts: int, strict: bool) -> None:
        held = [("", Form(np.diag(c.weights))) for c in model.constraints[model.components :]]
        named = [*model.spin_forms, *held]
        self.names = [name for name, _ in named]
        self._rows = [
            (form, 0.0, field_profile(name, form, model, axes, strict))
            if form.varies
            else (form, float(values(form.bias, model.parameters)), None)
            for name, form in named
        ]
        self.table, self.entries = tables(self._rows, parts)
        self.multipliers = self.table["bias"][len(model.spin_forms) :]  # each with its sign changed
        self._diagonals = np.zeros((len(named), model.spin_states * parts))
        for diagonal, (_, form) in zip(self._diagonals, named, strict=True):
            entries = real_entries(form, parts)
            own = entries[entries["row"] == entries["column"]]
            diagonal[own["row"]] = own["weight"]

    def level_spacings(self) -> np.ndarray:
        """How far each field's own level lies above the lowest, from the uniform fields."""
        levels = self.table["bias"] @ self._diagonals
        return levels - levels.min()


@dataclass(frozen=True)
class LevelShift:
    """The most that one field which varies in space moves a level. It acts as a V does."""

    model: Model
    form: Form
    on_grid = False
    extent = ((-np.inf, np.inf),) * 3

    def __call__(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        at = self.model.parameters | dict(zip("xyz", np.ix_(*axes), strict=False))
        shift = values(self.form.bias, at) * np.linalg.norm(self.form.matrix, 2)
        return np.broadcast_to(shift, [len(x) for x in axes])


def level_shifts(model: Model) -> list[LevelShift]:
    return [LevelShift(model, f) for _, f in model.spin_forms if f.varies]
