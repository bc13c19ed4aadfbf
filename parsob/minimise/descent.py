"""Projected Sobolev gradient descent."""

from __future__ import annotations

from collections.abc import Generator

from parsob.grid.owner import Owner
from parsob.minimise.line import Line, Move
from parsob.minimise.sobolev import Metric

_STALE = 0.05  # the angle that u may turn before the metric's weight is renewed
_LONG = 0.01  # a shorter step cannot have turned the sign of a patch


def descend(
    metric: Metric, widest: float, *, plain: bool, positive: bool
) -> Generator[Move, None, None]:
    """Yields after each step. `plain` is the paper's steepest descent, else Polak-Ribiere."""
    state, update = metric.state, metric.components.update
    with Owner() as work:
        z, direction = work.keep(state.grid.vector()), work.keep(state.grid.vector())
        last_slope, pause, waited = 0.0, 1, 0
        while True:
            if metric.drift > (0 if plain else _STALE):
                if metric.drift == float("inf"):  # another metric, to which nothing is conjugate
                    last_slope = 0.0
                metric.refresh()
            cross = state.grid.sum(metric.components.dots((state.r, z))).sum()
            slope = metric.gradient(state.r, z, slope=True)
            beta = max((slope - cross) / last_slope, 0) if last_slope > 0 and not plain else 0.0
            update(direction, beta, direction, -1.0, z)
            move = Line(state, direction).best(widest, euler=plain)
            state.projection.blocks.update(state.u, move.keep, state.u, move.along, direction)
            state.evaluate()
            metric.drift += move.angle
            last_slope = slope if move.gain > 0 else 0.0
            if positive and move.angle > _LONG and (waited := waited + 1) >= pause:
                if state.try_modulus():
                    metric.drift = float("inf")
                elif not state.energy.model.is_convex:
                    pause *= 2  # beside a sharp interface u dips below zero for good
                waited = 0
            yield move
