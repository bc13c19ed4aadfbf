"""The exact line search that descent and Newton share."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from parsob.solver.iterate import Iterate

_LADDER = 2.0 ** (np.arange(-24, 121) / 3)
_FINE = np.linspace(0, 1, 17)


class Move(NamedTuple):
    """The new u is keep * u + along * h, by component."""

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
        sums, self._gram = state.energy.line_sums(state.u, state.mu, state.r, h)
        self._slope, self._curvature, self._overlap, self._square = sums[:, :, None]
        self._norm = state.measure.norm[:, None]
        self._cubic = 0.0  # stands for what is beyond second order in the density

    def _densities(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The squared normalisation, and the factors of |u|^2, u h and |h|^2 in rho's change."""
        growth = t * (2 * self._overlap + t * self._square)
        sigma = self._norm / (self._norm + growth)
        return sigma, np.concatenate([-sigma * growth / self._norm, 2 * t * sigma, t * t * sigma])

    def change(self, t: np.ndarray) -> np.ndarray:
        sigma, v = self._densities(t)
        linear = sigma * t * (2 * self._slope + t * self._curvature)
        return linear.sum(axis=0) + 0.5 * (v * (self._gram @ v)).sum(axis=0) + self._cubic * t**3

    def best(self, widest: float) -> Move:
        """The first minimum within an angle of about `widest`; t may have either sign."""
        reach = float(np.sqrt(np.max(self._square / self._norm)))
        if not 0 < reach < np.inf:
            return Move(np.ones(len(self._norm)), np.zeros(len(self._norm)), 0.0, 0.0)
        t = self._first_minimum(widest / reach)
        change = float(self.change(t)[0])
        gas = self._state.energy.case.gas
        if gas.lhy or gas.quintic:
            t, change = self._with_remainder(t, widest / reach)
        if not change < 0:
            t, change = 0 * t, 0.0
        keep = np.sqrt(self._densities(t)[0] / self._norm).ravel() * np.sqrt(
            self._state.energy.norm
        )
        return Move(keep, keep * t, -change / self._norm.sum(), float(abs(t[0])) * reach)

    def _first_minimum(self, longest: float) -> np.ndarray:
        slope = self._slope.sum()
        n = len(self._norm)
        stiffness = abs(self._curvature).sum() + 2 * abs(self._gram[n : 2 * n, n : 2 * n]).sum()
        guess = min(abs(slope) / stiffness, longest) if stiffness else longest
        steps = max(guess, 1e-12 * longest * (slope == 0 or self._curvature.sum() < 0)) * _LADDER
        t = np.concatenate([[0], steps[steps < longest], [longest]]) * (-1 if slope > 0 else 1)
        rising = np.flatnonzero(np.diff(self.change(t)) > 0)
        if not rising.size:
            return t[-1:]
        low, high = t[max(rising[0] - 1, 0)], t[rising[0] + 1]
        t = low + (high - low) * _FINE
        values = self.change(t)
        k = min(max(int(np.argmin(values)), 1), t.size - 2)
        bend = values[k - 1] - 2 * values[k] + values[k + 1]
        shift = (values[k - 1] - values[k + 1]) / (2 * bend) if bend > 0 else 0.0
        return t[k : k + 1] + min(max(shift, -1.0), 1.0) * (t[1] - t[0])

    def _with_remainder(self, t: np.ndarray, longest: float) -> tuple[np.ndarray, float]:
        """Terms beyond the mean field are no polynomial: measure what the sums leave out."""
        for attempt in range(40):
            self._cubic = 0.0
            model = float(self.change(t)[0])
            factors = self._densities(t)[1].ravel()
            remainder = self._state.energy.line_remainder(self._state.u, self._h, factors)
            change = model + remainder
            if not t[0] or change < 0 and (attempt or abs(remainder) < 0.05 * -change):
                break
            self._cubic = remainder / t[0] ** 3
            t = t / 2 if attempt else self._first_minimum(longest)
        return t, change
