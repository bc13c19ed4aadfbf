"""When a start that lags behind the best one may be given up."""

from __future__ import annotations

from parsob.minimise.iterate import Iterate

# From recorded descents of random rotating gases and mixtures. Bolder values lose lowest states,
# which are often reached by a start that lingers near a saddle and then slides off it.
_FIRST = 16  # steps before any verdict
_CALM = 1e-3  # above this residual a pattern may still become any other
_SOFT = 1e-3  # of s: the curvature along which the residual is assumed to point
_HOPE = 3.0  # times what a trial has gained in the last half of its steps
_TIE = 1e-6  # of s: a trial that could gain no more on the leader is not worth the wait


class Race:
    """Called after each step: whether the trial can no longer get below the `leader`'s energy."""

    def __init__(self, leader: float, effort: int) -> None:
        self._leader, self._effort = leader, effort
        self._energies: list[float] = []

    def __call__(self, state: Iterate) -> bool:
        energies = self._energies
        energies.append(now := state.energy_per_particle)
        steps, residual = len(energies), state.residual * self._effort
        if steps < _FIRST or not residual < _CALM:
            return False
        half, later = energies[steps // 2 - 1], energies[3 * steps // 4 - 1]
        if not later - now < half - later:  # it is gathering speed
            return False
        reach = max(state.scale * residual**2 / _SOFT, _HOPE * self._effort * (half - now))
        return now - reach > self._leader - _TIE * state.scale
