"""A spinor's couplings on one block of points, as the tables that kernels/spin.h reads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parsob.inputs.formula.interval import values
from parsob.kernels import native
from parsob.model.drift import as_real
from parsob.model.model import Model
from parsob.model.sampling import require_finite
from parsob.terms.term import Form


def real_form(form: Form, parts: int) -> np.ndarray:
    """Symmetric, over the real and imaginary parts."""
    matrix = np.asarray(form.matrix, complex)
    if form.pairing and parts == 2:
        return np.kron(matrix.real, [[1, 0], [0, -1]]) - np.kron(matrix.imag, [[0, 1], [1, 0]])
    return as_real(matrix, parts)


class SpinForms:
    """After the terms' forms comes one for each multiplier of a constraint beyond the norm."""

    def __init__(self, model: Model, axes: Sequence[np.ndarray], parts: int, strict: bool) -> None:
        held = [("", Form(np.diag(c.weights))) for c in model.constraints[model.components :]]
        named = [*model.spin_forms, *held]
        self.names = [name for name, _ in named]
        self.table = np.zeros(len(named), native.FORM)
        self.multipliers = self.table["bias"][len(model.spin_forms) :]  # each with its sign changed
        self._profiles, self._diagonals = [], np.zeros((len(named), model.spin_states * parts))
        entries: list[tuple[int, int, float]] = []
        at = model.parameters | dict(zip("xyz", np.ix_(*axes), strict=False))
        for k, (name, form) in enumerate(named):
            matrix = real_form(form, parts)
            own = [(f, g, matrix[f, g]) for f, g in np.argwhere(abs(matrix) > 1e-15)]
            bias, address = values(form.bias, at), 0
            if form.bias.variables & set("xyz"):
                profile = np.array(np.broadcast_to(bias, [len(x) for x in axes]), order="C")
                if strict:
                    require_finite(f"spin.{name}: it", profile, axes)
                self._profiles.append(np.nan_to_num(profile, copy=False, posinf=0, neginf=0))
                bias, address = np.zeros(()), profile.ctypes.data
            self.table[k] = (len(entries), len(own), form.strength, bias, address)
            self._diagonals[k] = matrix.diagonal()
            entries += own
        self.entries = np.array(entries, native.ENTRY)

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
    return [LevelShift(model, f) for _, f in model.spin_forms if f.bias.variables & set("xyz")]
