"""The general path: classical Runge-Kutta on the stencil. It needs only H u, so any term works."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parsob.case.protocol import Instant
from parsob.dynamics.forces import stiffness
from parsob.dynamics.frame import Frame
from parsob.dynamics.schemes import RUNGE_KUTTA
from parsob.dynamics.space import Space
from parsob.dynamics.stepper import Energies, Equation, Pace, Stepper
from parsob.dynamics.survey import Survey
from parsob.grid.grid import Grid
from parsob.kernels import native
from parsob.model.functional import WIDEST, Energy
from parsob.model.model import Model
from parsob.model.sampling import Sampled
from parsob.terms.term import Convolution, Matrix, Term

# Each stage's time, its weight, and how far its slope carries the next stage.
_STAGES = ((0.0, 1 / 6, 0.5), (0.5, 1 / 3, 0.5), (0.5, 1 / 3, 1.0), (1.0, 1 / 6, 0.0))
_STABLE = 2.6  # the radius of the half disc in which no wave grows
_EMPTY = 1e-11  # where the field's share is below this, a lower V serves as well


class RungeKutta(Stepper):
    schemes, spectral = (RUNGE_KUTTA,), False

    def __init__(self, equation: Equation, space: Space, *, strict: bool) -> None:
        super().__init__(equation, space, strict=strict)
        grid = space.grid
        self._u, self._r, self._sum = (self.keep(grid.vector()) for _ in range(3))
        self._sampled = Sampled(grid, grid.empty(self.components), np.zeros(self.components), False)
        self._still, self._ceiling = Frame.still(len(space.axes)), math.inf
        self._energy: Energy | None = None
        self._model: Model | None = None
        self._far: _KeptConvolution | None = None

    def _advance(self, u: np.ndarray, begin: float, end: float, steps: int, pace: Pace) -> None:
        space, h, y = self.space, (end - begin) / steps, self.space.planar(u)
        shape = (len(u), 2, space.grid.owned)
        r, start, stage, total = (v.array.reshape(shape) for v in (self._r, self._u, y, self._sum))
        states, mu = len(u) // self.components, np.array(self.equation.mu)
        # Each component's own phase is taken out, and given back exactly at the end.
        shift = self._mean_frequencies(self._at(self.equation.instant(begin, begin, end)))
        for step in range(steps):
            start[...] = total[...] = stage
            for node, weight, ahead in _STAGES:
                instant = self.equation.instant(begin + (step + node) * h, begin, end)
                self._at(instant).apply(y, self._r, shift)
                decay, damping = self._decay(instant, stage), instant.damping
                for w in range(len(u)):
                    c = w // states
                    weights = [damping, damping * (shift[c] - mu[c]), weight * h, ahead * h]
                    arrays = (r[w], start[w], stage[w], total[w])
                    native.runge_kutta_stage(shape[2], np.array(weights), decay[c], *arrays)
            stage[...] = total
        space.from_planar(y, u)
        for wave, frequency in zip(u, shift.repeat(states), strict=True):
            wave *= np.exp(-1j * frequency * (end - begin))

    def _mean_frequencies(self, energy: Energy) -> np.ndarray:
        y = self.space.vector
        energy.apply(y, self._r, np.zeros(self.components))
        overlap, norm = self.space.grid.sum(energy.components.dots((y, self._r), (y, y)))
        return overlap / np.maximum(norm, 1e-300)

    def _decay(self, instant: Instant, y: np.ndarray) -> Sequence[np.ndarray | None]:
        """Each component's rate of loss of amplitude, point by point."""
        absorber, count = self.forces.absorber, self.components
        rates: Any = [None] * count if absorber is None else absorber.reshape(count, y.shape[2])
        if not any(instant.loss):
            return rates
        with np.errstate(all="ignore"):
            density = np.square(y).reshape(count, 2 * len(y) // count, y.shape[2]).sum(axis=1)
            lost = np.array(instant.loss)[:, None] / 2 * density**2
        return lost if absorber is None else lost + rates

    def _at(self, instant: Instant) -> Energy:
        if self.forces.update(instant, self._still):
            np.minimum(self.forces.potential, self._ceiling, out=self._sampled.values)
        model, old = instant.model, self._model
        if self._energy and old and old.terms is model.terms and old.time == model.time:
            return self._energy
        if self._energy:
            self._energy.destroy()
        self._model, space = model, self.space
        if model.long_range:
            self._far = self._far or self.keep(_KeptConvolution(model, space, self.equation))
            terms = (self._far.lent_to(t) if t is model.long_range else t for t in model.terms)
            model = replace(model, terms=tuple(terms))
        order = space.order or WIDEST
        self._energy = Energy(model, space.grids, self._sampled, order, strict=self.strict)
        return self._energy

    def stable_step(self, u: np.ndarray, t: float, pace: Pace, seen: Survey) -> float:
        space, instant = self.space, self.equation.instant(t, t, self.equation.duration)
        model, grid = instant.model, space.grid
        self._at(instant)
        kinetic = float(space.highest.sum() / space.masses.min())
        potential, absorber = self.forces.potential, self.forces.absorber
        extremes = [potential.max(initial=-np.inf), -potential.min(initial=np.inf)]
        extremes.append(0.0 if absorber is None else absorber.max(initial=0.0))
        highest, depth, absorbs = grid.max(np.array(extremes))
        # A steep trap would set the step from corners that no atom reaches.
        self._ceiling = 2 * kinetic - depth
        while self._ceiling < highest:
            high = (potential > self._ceiling).repeat(len(u) // len(potential), axis=0)
            beyond = grid.sum(np.array([np.vdot(u[high], u[high]).real]))[0] * grid.cell_volume
            if beyond <= (_EMPTY * seen.size) ** 2:
                break
            self._ceiling += 3 * (self._ceiling + depth)
        np.minimum(potential, self._ceiling, out=self._sampled.values)
        fastest = kinetic + min(highest, self._ceiling) + depth + 2 * stiffness(model, seen.peak)
        fastest += 2 * abs(model.level_shift) + _drift_bound(model, space)
        decay = absorbs + 2.5 * max(instant.loss) * seen.peak**2
        return _STABLE / math.hypot(fastest, instant.damping * fastest + decay)

    def energies(self, u: np.ndarray, t: float, frame: Frame) -> Energies:
        energy, space = self._at(self.equation.until(t)), self.space
        particles = space.norms(u).sum()
        each = energy.energy_of(space.planar(u), self._r) if particles else 0.0
        return Energies(None, each * particles, 0.0)

    def destroy(self) -> None:
        if energy := self.__dict__.get("_energy"):
            energy.destroy()
        super().destroy()


def _drift_bound(model: Model, space: Space) -> float:
    """What terms of first order can add to the fastest wave, whose own slope they see as 0."""
    total = 0.0
    for axis, matrix, across in (each for drifts in model.drifts.values() for each in drifts):
        lever = 1.0 if across is None else max(map(abs, space.axes[across].ends))
        size = np.linalg.norm(np.atleast_2d(matrix), 2)
        total += size * lever * 1.5 / space.axes[axis].spacing
    return float(total)


class _KeptConvolution:
    """Outlives each Energy, as planning is dear, and has images only where the case has them."""

    def __init__(self, model: Model, space: Space, equation: Equation) -> None:
        term: Any = model.long_range
        periodic = [each == "periodic" for each in equation.boundary]
        self._convolve, self._kernel = term.convolution(space.grid, periodic), term.kernel
        self.destroy = self._convolve.destroy

    def lent_to(self, term: Any) -> Term:
        if term.kernel != self._kernel:
            self._convolve.set_kernel(term.kernel)
            self._kernel = term.kernel
        return _Borrowed(term.long_range_coupling(), self._convolve)


@dataclass(frozen=True)
class _Borrowed(Term):
    name = "long range"

    coupling: Matrix
    convolve: Convolution

    def long_range_coupling(self) -> Matrix:
        return self.coupling

    def convolution(self, grid: Grid, *, box: object = None) -> Convolution:
        return self

    def __call__(self, density: np.ndarray, out: np.ndarray) -> None:
        self.convolve(density, out)

    def destroy(self) -> None:
        """Its lender does."""
