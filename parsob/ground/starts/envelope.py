"""Lowers a start's energy while its nodes, cores and phase stay where they are.

The field is a fixed pattern, which vanishes at the nodes as a soliton or a vortex does, times a
smooth positive envelope. Descent on the envelope gives the cloud its size, which Newton's method
does badly from afar, and cannot slide to the ground state.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from parsob.grid.cache import interpolate
from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.minimise.iterate import Iterate
from parsob.minimise.line import Line
from parsob.minimise.schedule import Observer
from parsob.minimise.sobolev import AdaptedMetric

_ROUNDS = 3  # the pattern is renewed as the healing length becomes known
_STEPS = 25  # in each round, at the most
_SETTLED = 1e-5  # of s: a step that gains less ends a round
_WIDEST, _CAUTIOUS = 1.0, 0.15  # the turn of u in a step; the second where the gas can collapse


def relax_envelope(state: Iterate, observer: Observer) -> None:
    widest = _CAUTIOUS if state.energy.model.can_collapse else _WIDEST
    with Owner() as work:
        metric = work.keep(AdaptedMetric(state, "coarse_"))
        start, step, scratch = (work.keep(state.grid.vector()) for _ in range(3))
        state.u.copy(start)
        for _ in range(_ROUNDS):
            pattern = _pattern(state, start, scratch)
            for _ in range(_STEPS):
                metric.refresh()
                _direction(state, metric, pattern, step, scratch)
                move = Line(state, step).best(widest)
                state.projection.blocks.update(state.u, move.keep, state.u, move.along, step)
                u = _by_wave(state, state.u)
                u *= np.where((u * pattern).sum(axis=1, keepdims=True) < 0, -1, 1)
                state.settle()
                observer.iterations["descent"] += 1
                observer.report("descent", state)
                if move.gain < _SETTLED * state.scale:
                    break


def _by_wave(state: Iterate, vector: PETSc.Vec) -> np.ndarray:
    """A view [wave function, real or imaginary part, x, y, z]."""
    grid, parts = state.grid, state.energy.parts
    return grid.view(vector).reshape(grid.fields // parts, parts, *grid.shape)


def _direction(
    state: Iterate, metric: AdaptedMetric, pattern: np.ndarray, step: PETSc.Vec, scratch: PETSc.Vec
) -> None:
    """The Sobolev gradient with respect to the envelope, on the constraints' tangent space."""
    for source, target in ((state.r, step), (state.u, metric.normal)):
        _by_wave(state, scratch)[...] = (_by_wave(state, source) * pattern).sum(1, keepdims=True)
        metric.ksp.solve(scratch, target)
        _by_wave(state, target)[...] *= pattern
    state.projection.project(step, state.u, metric.normal)


def _pattern(state: Iterate, start: PETSc.Vec, scratch: PETSc.Vec) -> np.ndarray:
    """start / √(|start|² + ξ²|∇start|²), with ξ the healing length."""
    grid, values = state.grid, _by_wave(state, start)
    healing = 1 / np.sqrt(state.energy.mass.min() * state.scale)
    size = np.hypot.reduce(abs(values), axis=1, keepdims=True)
    for a, axis in enumerate(grid.axes):
        nudge = 1e-3 * axis.spacing
        axes = (*grid.axes[:a], replace(axis, origin=axis.origin + nudge), *grid.axes[a + 1 :])
        with Grid(grid.comm, axes, grid.fields, grid.layout) as moved:
            interpolate(grid, start, moved, scratch, taps=2)
        slope = abs(_by_wave(state, scratch) - values) * (healing / nudge)
        size = np.hypot(size, np.hypot.reduce(slope, axis=1, keepdims=True))
    return np.asarray(values / np.maximum(size, 1e-300))
