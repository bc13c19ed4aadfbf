"""The tuned path: the kinetic energy acts on the spectrum, in turn with all that is local."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from parsob.case.protocol import Instant
from parsob.dynamics.forces import stiffness
from parsob.dynamics.frame import Frame
from parsob.dynamics.kinetic import Kinetic
from parsob.dynamics.mirrors import FoldedSpace, Planes, even_planes
from parsob.dynamics.schemes import FOURTH, LOSSY, MIDDLING, SECOND, SHORT, SIXTH
from parsob.dynamics.space import Space
from parsob.dynamics.stepper import Energies, Equation, Pace, Stepper
from parsob.dynamics.survey import Survey
from parsob.kernels import native
from parsob.kernels.motion import Points
from parsob.model.local import LocalTerms
from parsob.model.model import Model
from parsob.runtime.collective import together

GAUSS = 0.5 + np.array([-1, 1]) / math.sqrt(12)
_MOST_TURN = 0.5  # radians of the frame's rotation in a step: shears then keep the cloud in its box
_MOST_GAIN = 6.0  # damping × energy × step, since some substeps run backwards and amplify
# Of the highest kinetic energy: an odd part of V that is rounding; fitting a frame leaves more.
_NOISE = {True: 1e-14, False: 1e-10}


class Split(Stepper):
    spectral = True

    def __init__(self, equation: Equation, space: Space, *, strict: bool) -> None:
        super().__init__(equation, space, strict=strict)
        protocol = equation.protocol
        self._lossy, self._rotates = protocol.is_lossy, equation.rotates
        self._damped = protocol.is_damped
        self.schemes = (LOSSY, SECOND) if self._lossy else (FOURTH, SECOND, SHORT, MIDDLING, SIXTH)
        self._points = Points(
            n=space.grid.owned,
            components=self.components,
            potential=self.forces.potential,
            mu=np.array(equation.mu),
            dilution=1.0,
        )
        self._instant: Instant | None = None
        self._bound: Model | None = None
        self._local: LocalTerms | None = None
        self._far: FarField | None = None
        self._kinetic = self.keep(Kinetic(space))
        self._folded: tuple[FoldedSpace, Split] | None = None
        self._checked: tuple[Frame | None, list] = (None, [])

    def even_forces(self, planes: Planes, t: float, frame: Frame) -> list:
        """Those of `planes` about which the forces are even, for as long as the frame is kept."""
        if self._checked[0] is not frame or self._checked[1] != planes:
            self._prepare(self.equation.instant(t, t, self.equation.duration), frame.at(t))
            forces, found = self.forces, [None if self.forces.has_jumps else p for p in planes]
            noise = _NOISE[frame.is_still] * float(self.space.highest.max())
            for values in (forces.potential, forces.absorber):
                found = found if values is None else even_planes(self.space, found, values, noise)
            self._checked = frame, found
        return self._checked[1]

    def _advance(self, u: np.ndarray, begin: float, end: float, steps: int, pace: Pace) -> None:
        if all(plane is None for plane in pace.planes):
            return self._step(u, begin, end, steps, pace)
        if self._folded is None or self._folded[0].planes != pace.planes:
            for part in reversed(self._folded or ()):
                part.destroy()
            half = self.keep(FoldedSpace(self.space, pace.planes))
            self._folded = half, self.keep(Split(self.equation, half, strict=self.strict))
        half, stepper = self._folded
        stepper._step(half.half_of(u), begin, end, steps, pace)
        half.complete(u)

    def _step(self, u: np.ndarray, begin: float, end: float, steps: int, pace: Pace) -> None:
        values, scheme, h = self.space.work, pace.scheme, (end - begin) / steps
        kicks, times, instant = scheme.kicks, scheme.times, self.equation.instant
        values[...] = u
        if self.equation.protocol.trap_varies:
            self._instant = None  # the search for steps may have sampled another V
        owed = kicks[0]  # the last kick of a step and the first of the next are one
        for step in range(steps):
            for stage, share in enumerate(scheme.drifts):
                t = begin + (step + times[stage]) * h
                self.kick(values, instant(t, begin, end), pace.frame.at(t), owed * h)
                self._drift(t, share * h, pace, (begin, end))
                owed = kicks[stage + 1]
            owed += kicks[0] * (step + 1 < steps)
        self.kick(values, instant(end, begin, end), pace.frame.at(end), owed * h)
        u[...] = values

    def kick(self, u: np.ndarray, instant: Instant, frame: Frame, duration: float) -> None:
        points, model = self._points, instant.model
        self._prepare(instant, frame)
        points.duration = duration
        far = self._far if model.long_range else None
        if not self._lossy:
            if far or points.far_field:
                points.set(far_field=far and far.of_field(u, model, frame))
            native.kick(points, u)
            return
        native.lossy_kick(points, u, far and far.density)
        if far:  # it is linear in the density, so that of the mean density is its mean
            for wave, field in zip(u, far.of_density(model, frame), strict=True):
                native.turn(wave.size, field, np.array([-duration]), wave)

    def _amplitudes(self, u: np.ndarray) -> np.ndarray:
        """One field for each component, with its density."""
        return u

    def _prepare(self, instant: Instant, frame: Frame) -> None:
        if instant is self._instant and frame.is_still:
            return
        self._instant = instant if frame.is_still else None
        points, model, bound = self._points, instant.model, self._bound
        self.forces.update(instant, frame)
        points.dilution, points.damping = 1 / frame.volume, instant.damping
        if self._lossy:
            points.set(absorber=self.forces.absorber, loss=np.array(instant.loss))
        if bound is not None and bound.terms is model.terms and bound.time == model.time:
            return
        if bound is None or bound.energy_densities != model.energy_densities:
            self._local = LocalTerms(model) if model.energy_densities else None
        self._bound, local = model, self._local
        if local:
            with together(self.space.comm):
                programs = [local.fields, local.energies]
                local.bind(model, self.space.coordinates, programs, strict=self.strict)
        points.set(pairs=model.pair_coupling, local=local and local.fields.described)
        if model.long_range and not self._far:
            self._far = self.keep(FarField(model, self.space, self.equation.boundary))

    def _drift(self, t: float, duration: float, pace: Pace, ends: tuple[float, float]) -> None:
        damping, shares = 0.0, None
        if self._rotates or self._damped:
            both = [self.equation.instant(t + node * duration, *ends) for node in GAUSS]
            damping = (both[0].damping + both[1].damping) / 2
            if angle := duration * sum(each.model.frame_rotation for each in both) / 2:
                self._kinetic.rotate(angle)
        if not pace.frame.is_still:
            shares = pace.frame.flight(t, t + duration) / duration
        self._kinetic.drift(-(1j + damping) * duration, pace.cap, shares)

    def stable_step(self, u: np.ndarray, t: float, pace: Pace, seen: Survey) -> float:
        instant = self.equation.instant(t, t, self.equation.duration)
        highest = float(self.space.highest @ pace.frame.stretch**-2.0)
        kinetic = min(pace.cap, highest) / self.space.masses.min()
        mean_field = stiffness(instant.model, seen.peak)
        fastest = math.sqrt(kinetic * (kinetic + 2 * mean_field))  # Bogoliubov's frequency
        limits = [pace.scheme.largest_turn(mean_field * self.equation.duration) / fastest]
        if instant.damping:
            limits.append(_MOST_GAIN / (instant.damping * (kinetic + 2 * mean_field)))
        if instant.model.frame_rotation:
            limits.append(_MOST_TURN / abs(instant.model.frame_rotation))
        return min(limits)

    def energies(self, u: np.ndarray, t: float, frame: Frame) -> Energies:
        space, points, instant = self.space, self._points, self.equation.until(t)
        model, count, zero = instant.model, len(space.axes), 0 * frame.swell
        self._prepare(instant, replace(frame, acceleration=zero, swell=zero))
        far, local, sums = self._far if model.long_range else None, self._local, np.zeros(count + 4)
        points.set(far_field=far and far.of_field(u, model, frame))
        points.set(
            local=local and local.energies.described, local_terms=len(model.energy_densities)
        )
        native.point_energies(points, self._amplitudes(u), sums)
        points.set(far_field=None, local=local and local.fields.described)
        space.transform.values[...] = u
        space.transform.forward()
        marginals, _ = space.marginals(space.transform.spectrum)
        sums[2:4] = np.vdot(u, u).real, marginals[0].sum()
        sums[4:] = [
            m @ e @ (1 / space.masses) for m, e in zip(marginals, space.energies, strict=True)
        ]
        sums = space.grid.sum(sums) * space.grid.cell_volume
        kinetic = sums[4:] * (sums[2] / max(sums[3], 1e-300))
        return Energies(kinetic, float(sums[0] + sums[1]) * frame.volume, model.frame_rotation)


class FarField:
    """The potential that a long-range term makes, [component, x, y, z]."""

    def __init__(self, model: Model, space: Space, boundary: tuple[str, ...]) -> None:
        term: Any = model.long_range
        self._convolve = term.convolution(space.grid, [each == "periodic" for each in boundary])
        self._spacings = np.array([axis.spacing for axis in space.axes])
        self._set_for = (term.kernel, (1.0,) * len(space.axes))
        self._space, self.density = space, space.grid.empty(model.components)

    def of_field(self, u: np.ndarray, model: Model, frame: Frame) -> np.ndarray:
        for _, local in self._space.grid.slabs():
            part = u[(..., *local)]
            self.density[(..., *local)] = (part.real**2 + part.imag**2) / frame.volume
        return self.of_density(model, frame)

    def of_density(self, model: Model, frame: Frame) -> np.ndarray:
        """Of what `density` holds, which it replaces."""
        term: Any = model.long_range
        if (wanted := (term.kernel, tuple(frame.stretch.tolist()))) != self._set_for:
            self._convolve.set_kernel(term.kernel, (self._spacings * frame.stretch).tolist())
            self._set_for = wanted
        for density in self.density:
            self._convolve(density, density)
        coupling = np.array(term.long_range_coupling())
        if len(coupling) == 1:
            self.density *= coupling[0, 0]
        else:
            self.density[...] = np.tensordot(coupling, self.density, 1)
        return self.density

    def destroy(self) -> None:
        self._convolve.destroy()
