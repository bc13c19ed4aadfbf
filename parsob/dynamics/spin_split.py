"""The tuned path for a spinor gas. Uniform fields act with the kinetic energy, and exactly.

So a laboratory's Zeeman splitting, which is thousands of times μ, does not shorten the steps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from parsob.case.protocol import Instant
from parsob.dynamics.frame import Frame
from parsob.dynamics.space import Space
from parsob.dynamics.split import GAUSS, Split
from parsob.dynamics.stepper import Energies, Equation, Pace
from parsob.dynamics.survey import Survey
from parsob.inputs.formula.interval import values
from parsob.kernels import native
from parsob.kernels.motion import Forms
from parsob.model.model import Model
from parsob.model.spin_forms import field_profile, tables
from parsob.runtime.collective import together
from parsob.terms.term import Form

_MOST_TURN = 1.5  # radians in a step, of a precession that the splitting does not follow exactly
_ROUNDING = 1e-11
_GENERIC = np.random.default_rng(0).normal(size=(5, 2)) @ [1, 1j]
_Row = tuple[Form, float, np.ndarray | None]


class SpinSplit(Split):
    def __init__(self, equation: Equation, space: Space, *, strict: bool) -> None:
        super().__init__(equation, space, strict=strict)
        self._amplitude = space.grid.empty(1).astype(complex)
        self._density = space.grid.empty(1) if equation.protocol.is_lossy else None
        self._middle = {x: np.mean(axis.ends) for x, axis in zip("xyz", space.axes, strict=False)}
        self._local_forms: _LocalForms | None = None
        self._levels_of: tuple[Model, np.ndarray] | None = None
        self._diagonalised: tuple[Any, ...] = (None,)  # steady levels, and their eigensystem

    def kick(self, u: np.ndarray, instant: Instant, frame: Frame, duration: float) -> None:
        local = self._forms(instant.model)
        amplitude = self._amplitudes(u)
        self._prepare(instant, frame)
        self._points.duration = local.turning.duration = duration
        local.turning.dilution = 1 / frame.volume
        if self._density is None:
            native.kick(self._points, amplitude)
        else:
            native.lossy_kick(self._points, amplitude, self._density)
        native.spin_kick(local.turning, amplitude, self._density, u)
        for diagonal, profile in local.phases:
            for wave, share in zip(u, diagonal, strict=True):
                native.turn(wave.size, profile, np.array([-duration * share]), wave)

    def _amplitudes(self, u: np.ndarray) -> np.ndarray:
        native.spin_amplitudes(Forms(n=u[0].size, states=len(u)), u, self._amplitude)
        return self._amplitude

    def _drift(self, t: float, duration: float, pace: Pace, ends: tuple[float, float]) -> None:
        super()._drift(t, duration, pace, ends)
        first, second = (
            self._levels(self.equation.instant(t + node * duration, *ends).model) for node in GAUSS
        )
        if not (first.any() or second.any()):
            return
        if first is not second or first is not self._diagonalised[0]:
            # Magnus's series, to fourth order.
            mean = (first + second) / 2 + 1j * duration / math.sqrt(48) * _commutator(first, second)
            self._diagonalised = first if first is second else None, *np.linalg.eigh(mean)
        _, energies, states = self._diagonalised
        turn = states * np.exp(-1j * duration * energies) @ states.conj().T
        u = self.space.work
        for _, local in self.space.grid.slabs():
            part = u[(..., *local)]
            part[...] = (turn @ part.reshape(len(u), -1)).reshape(part.shape)

    def _levels(self, model: Model) -> np.ndarray:
        """The fields' Hamiltonian in the middle of the box."""
        if not (self._levels_of and _is_same(self._levels_of[0], model)):
            total = np.zeros((model.spin_states,) * 2, complex)
            for _, form in model.spin_forms:
                total += _middle_bias(form, model, self._middle) * form.matrix
            self._levels_of = model, total
        return self._levels_of[1]

    def _forms(self, model: Model) -> _LocalForms:
        if not (self._local_forms and _is_same(self._local_forms.model, model)):
            with together(self.space.comm):
                self._local_forms = _LocalForms(model, self.space, self._middle, self.strict)
        return self._local_forms

    @cached_property
    def _keeps_its_axis(self) -> bool:
        levels = np.array([self._levels(each.model) for each in self.equation.protocol.samples])
        size = abs(levels).max()
        return all(abs(_commutator(h, levels)).max() <= _ROUNDING * size**2 for h in levels)

    def stable_step(self, u: np.ndarray, t: float, pace: Pace, seen: Survey) -> float:
        model = self.equation.instant(t, t, self.equation.duration).model
        assert model.spin is not None
        local, levels, f = self._forms(model), self._levels(model), model.spin.matrices
        larmor = np.tensordot(np.einsum("aij,ji->a", f, levels) / np.trace(f[2] @ f[2]), f, 1)
        for part in (levels, larmor) * self._keeps_its_axis:
            if _respect(local.forms, part):
                levels = levels - part
                break
        rate = self.space.grid.max(np.array([local.fastest_turn(seen.peak)]))[0]
        rate += np.ptp(np.linalg.eigvalsh(levels))
        return 1 / (1 / super().stable_step(u, t, pace, seen) + rate / _MOST_TURN)

    def energies(self, u: np.ndarray, t: float, frame: Frame) -> Energies:
        scalar, grid, total = super().energies(u, t, frame), self.space.grid, np.zeros(1)
        forms = self._forms(self.equation.until(t).model).whole()
        forms.dilution = 1 / frame.volume
        native.spin_energy(forms, u, total)
        return scalar._replace(rest=scalar.rest + float(grid.sum(total)[0]) * grid.cell_volume)


class _LocalForms:
    """The collisions, and each field less its value in the middle of the box."""

    def __init__(self, model: Model, space: Space, middle: dict[str, float], strict: bool) -> None:
        self.model, self._points = model, space.grid.owned
        self.forms = [form for _, form in model.spin_forms if form.strength or form.varies]
        self.phases: list[tuple[np.ndarray, np.ndarray]] = []  # fields that only shift levels
        self._profiles = [
            field_profile(name, form, model, space.coordinates, strict) if form.varies else None
            for name, form in model.spin_forms
        ]
        self._turning: list[_Row] = []
        for (_, form), profile in zip(model.spin_forms, self._profiles, strict=True):
            if profile is None:
                self._turning += [(form, 0.0, None)] * bool(form.strength)
                continue
            diagonal, rest = (
                form.matrix.diagonal().real,
                profile - _middle_bias(form, model, middle),
            )
            if np.array_equal(np.diag(diagonal), form.matrix) and _respect(self.forms, form.matrix):
                self.phases.append((diagonal, rest))
            else:
                self._turning.append((form, 0.0, rest))
        self.turning = self._described(self._turning)

    def whole(self) -> Forms:
        """With all of each field."""
        pairs = zip(self.model.spin_forms, self._profiles, strict=True)
        return self._described(
            [
                (f, 0.0 if f.varies else float(values(f.bias, self.model.parameters)), profile)
                for (_, f), profile in pairs
            ]
        )

    def fastest_turn(self, peak: float) -> float:
        """On this rank, of those that are not exact, where the density is at most `peak`."""
        total = 0.0
        for form, _, profile in self._turning:
            size = np.linalg.norm(form.matrix, 2)
            field = form.strength * size * peak if profile is None else abs(profile).max(initial=0)
            total += size * abs(field)
        return total

    def _described(self, rows: list[_Row]) -> Forms:
        (form, entry), states = tables(rows, 2), self.model.spin_states
        return Forms(n=self._points, states=states, forms=len(rows), form=form, entry=entry)


def _middle_bias(form: Form, model: Model, middle: dict[str, float]) -> float:
    if form.bias.constant is not None:
        return form.bias.constant
    bias = float(values(form.bias, model.parameters | middle))
    return bias if math.isfinite(bias) or not form.varies else 0.0


def _is_same(one: Model, other: Model) -> bool:
    return one.terms is other.terms and one.time == other.time


def _commutator(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a @ b - b @ a


def _respect(forms: Sequence[Form], generator: np.ndarray) -> bool:
    """Whether the turn that it generates leaves their energy as it is, at a generic spinor."""
    z = _GENERIC[: len(generator)]
    moved = -1j * generator @ z
    change, size = 0.0, 0.0
    for k, form in enumerate(forms):
        left = z if form.pairing else z.conj()
        value, slope = ((left @ form.matrix @ each).real for each in (z, moved))
        factor = form.strength * value if form.strength else math.sqrt(k + 0.3)
        change, size = change + factor * slope, size + abs(factor) * abs(moved).sum()
    return bool(abs(change) <= _ROUNDING * size)
