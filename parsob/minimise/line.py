"""The exact line search that descent and Newton share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from parsob.grid.owner import Owner
from parsob.minimise.iterate import Iterate

_LADDER = 2.0 ** (np.arange(-24, 121) / 3)
_FINE = np.linspace(0, 1, 17)
_NEAR = np.array([0.95, 1.0, 1.05])
_HALVINGS = 40
# Below this residual most steps are within this angle, where a long-range term's fourth order is
# too small to repay its convolution.
_NEARLY_THERE, _SMALL_TURN = 2e-2, 0.04
# Steepest descent with exactly the best steps locks into a zigzag. Steps this much shorter gain
# 99.96% as much, and need a quarter as many: the paper's counts.
_SHORT = 0.98
_STRAIGHT = 0.02  # a bend of this share of the step changes its gain by little
_MEASURABLE = 1e-13  # of s: a smaller gain drowns in a difference of energies, and is quadratic


class Move(NamedTuple):
    """The new u is keep * u + along * h, by the projection's blocks."""

    keep: np.ndarray
    along: np.ndarray
    gain: float  # the fall of E/N; never negative
    angle: float


class Line:
    """The energy of u + t h, with each component normalised again.

    Its change is written in terms of r and of the densities' change, so it keeps its digits when
    it is far below the rounding error of the energy itself.
    """

    def __init__(self, state: Iterate, h: PETSc.Vec) -> None:
        self._state, self._h = state, h
        self._take_sums(state.energy.long_range is not None and state.residual < _NEARLY_THERE)

    def _take_sums(self, rough: bool) -> None:
        state, h, self._rough = self._state, self._h, rough
        sums, exact, self._local = state.energy.line_sums(state.u, state.mu, state.r, h, rough)
        self._gram = exact + self._local
        self._slope, self._curvature, self._overlap, self._square = sums[:, :, None]
        self._norm = state.measure.norm[:, None]
        self._cubic = 0.0  # stands for what is beyond second order in the density
        self._straight = False

    def _densities(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The squared normalisation, and the factors of |u|^2, u h and |h|^2 in rho's change."""
        growth = t * (2 * self._overlap + t * self._square) * (not self._straight)
        sigma = self._norm / (self._norm + growth)
        return sigma, np.concatenate([-sigma * growth / self._norm, 2 * t * sigma, t * t * sigma])

    def change(self, t: np.ndarray) -> np.ndarray:
        return self._change(t, *self._densities(t))

    def _change(self, t: np.ndarray, sigma: np.ndarray, v: np.ndarray) -> np.ndarray:
        linear = sigma * t * (2 * self._slope + t * self._curvature)
        return linear.sum(axis=0) + 0.5 * (v * (self._gram @ v)).sum(axis=0) + self._cubic * t**3

    def best(self, widest: float, *, euler: bool = False) -> Move:
        """The first minimum within an angle of about `widest`; t may have either sign.

        The paper's `euler` step is nearly the best one along the tangent, before normalising.
        """
        reach = float(np.sqrt(np.max(self._square / self._norm)))
        if not 0 < reach < np.inf:
            return Move(np.ones(len(self._norm)), np.zeros(len(self._norm)), 0.0, 0.0)
        t = self._first_minimum(widest / reach)
        if self._rough and abs(t[0]) * reach > _SMALL_TURN:
            self._take_sums(rough=False)
            t = self._first_minimum(widest / reach)
        if euler:
            t = _SHORT * min(t, self._along_tangent(widest / reach), key=abs)
        sigma, factors = self._densities(t)
        change = float(self._change(t, sigma, factors)[0])
        if self._state.energy.local is not None:
            t, change = self._with_remainder(t, widest / reach)
            sigma, _ = self._densities(t)
        if not change < 0:
            t, change, sigma = 0 * t, 0.0, np.ones_like(sigma)
        if not self._state.projection.is_spherical:
            return self._retracted(float(t[0]), reach)
        keep = np.sqrt((sigma / self._norm).ravel() * self._state.energy.norm)
        return Move(keep, keep * t, -change / self._norm.sum(), float(abs(t[0])) * reach)

    def _retracted(self, t: float, reach: float) -> Move:
        """Further constraints bend the line, so a step that they bend much is tried first."""
        state, h, blocks = self._state, self._h, self._state.projection.blocks
        norm, overlap, square = state.grid.sum(
            blocks.dots((state.u, state.u), (state.u, h), (h, h))
        )
        for _ in range(_HALVINGS):
            norms = np.maximum(norm + t * (2 * overlap + t * square), 0)
            if (keep := state.projection.factors(norms)) is not None:
                gain = -float(self.change(np.array([t]))[0]) / norm.sum()
                bend = np.sqrt((keep - np.sqrt(norm.sum() / norms.sum())) ** 2 @ norms / norm.sum())
                if bend > _STRAIGHT * abs(t) * reach and gain > 100 * _MEASURABLE * state.scale:
                    gain = self._measured_gain(keep, keep * t)
                if gain > 0:
                    return Move(keep, keep * t, gain, abs(t) * reach)
            t /= 2
        return Move(np.ones(len(norm)), np.zeros(len(norm)), 0.0, 0.0)

    def _measured_gain(self, keep: np.ndarray, along: np.ndarray) -> float:
        state = self._state
        with Owner() as work:
            trial, scratch = (work.keep(state.grid.vector()) for _ in range(2))
            state.projection.blocks.update(trial, keep, state.u, along, self._h)
            return state.measure.energy - state.energy.energy_of(trial, scratch)

    def _along_tangent(self, longest: float) -> np.ndarray:
        on_sphere = self._curvature
        self._straight, self._curvature = True, on_sphere + self._state.mu[:, None] * self._square
        t = self._first_minimum(longest)
        self._straight, self._curvature = False, on_sphere
        return t

    def _first_minimum(self, longest: float) -> np.ndarray:
        n, slope = len(self._norm), self._slope.sum()
        stiffness = self._curvature.sum() + 2 * self._gram[n : 2 * n, n : 2 * n].sum()
        if stiffness > 0 and 0 < abs(slope) < 0.05 * longest * stiffness:
            t = -slope / stiffness * _NEAR  # a short step's energy is nearly a parabola
            values = self.change(t)
            if values[1] < min(values[0], values[2], 0):
                return _vertex(t, values, 1)
        guess = min(abs(slope / stiffness), longest) if stiffness else longest
        steps = max(guess, 1e-6 * longest * (stiffness <= 0)) * _LADDER
        t = np.concatenate([[0], steps[steps < longest], [longest]]) * (-1 if slope > 0 else 1)
        rising = np.flatnonzero(np.diff(self.change(t)) > 0)
        if not rising.size:
            return t[-1:]
        low, high = t[max(rising[0] - 1, 0)], t[rising[0] + 1]
        t = low + (high - low) * _FINE
        values = self.change(t)
        return _vertex(t, values, min(max(int(np.argmin(values)), 1), t.size - 2))

    def _with_remainder(self, t: np.ndarray, longest: float) -> tuple[np.ndarray, float]:
        """Local terms are no polynomial: measure what the sums leave out."""
        for attempt in range(_HALVINGS):
            self._cubic = 0.0
            model = float(self.change(t)[0])
            factors = self._densities(t)[1].ravel()
            if abs(model) < _MEASURABLE * self._state.scale * self._norm.sum():
                return t, model
            remainder = self._state.energy.local_change(self._state.u, self._h, factors)
            remainder -= factors @ self._local @ factors / 2
            if not np.isfinite(remainder):
                t, change = t / 2, np.inf
                continue
            change = model + remainder
            if not t[0] or change < 0 and (attempt or abs(remainder) < 0.05 * -change):
                break
            self._cubic = remainder / t[0] ** 3
            t = t / 2 if attempt else self._first_minimum(longest)
        return t, change


def _vertex(t: np.ndarray, values: np.ndarray, k: int) -> np.ndarray:
    """Of the parabola through sample k and its neighbours, which are equally spaced."""
    bend = values[k - 1] - 2 * values[k] + values[k + 1]
    shift = (values[k - 1] - values[k + 1]) / (2 * bend) if bend > 0 else 0.0
    return t[k : k + 1] + min(max(shift, -1.0), 1.0) * (t[1] - t[0])
