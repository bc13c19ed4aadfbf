"""The grids that a motion and its witness need, as far as the case leaves them to parsob.

An end of the box that no atom nears is taken as periodic, for the speed of plain transforms.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI

from parsob.case.spec import Case
from parsob.dynamics.forecast import working_bytes
from parsob.dynamics.survey import Survey
from parsob.grid.axis import Axes, Axis
from parsob.grid.fourier import smooth_size
from parsob.runtime.limits import index_shortage, memory_shortage

# Amplitudes that are allowed, as shares of the accuracy.
_EDGE, _FIRST_TAIL = 0.1, 0.1
# In the waves that need not turn at their own rate. The trap drives those up the spectrum, so a
# smaller tail may be of their making, and no grid would be fine enough to end it.
CAPPED = 0.3
_OPEN = 0.15  # at an end that is taken as periodic
_OPEN_TURNING = 1e-3  # the same outright for a rotating gas, whose walls need the general path
_WITNESS_AIM, _WITNESS_LIMIT = 0.15, 0.5  # beyond the spectrum that the witness holds
_SMOOTH = 3.0  # a tail that falls more slowly than this power of the spacing comes from a jump
_STRIKES = {1: 3, 2: 2, 3: 2}  # such refinements, by dimension, before it is let be
_BEHIND_A_JUMP = {1: 1e-4, 2: 5e-4, 3: 2e-3}  # the tail that is let be where V or an absorber jumps
_UNRESOLVED = 0.1  # a larger tail says nothing about how fast it will fall
_MOST_POINTS = {1: 2**20, 2: 2**24, 3: 2**27}
_COLLAPSE_POINTS, _COLLAPSE_TAIL = {1: 2**12, 2: 2**16, 3: 2**21}, 1e-3  # enough for a verdict


@dataclass
class GridChoice:
    """Plain JSON types, with an entry for each axis."""

    may_grow: list[bool]
    may_refine: list[bool]
    is_trap: list[bool]  # its ends are meant to hold the gas
    strikes: list[int]
    tolerated: list[float]  # a tail that refining has failed to lower
    # The time, spacings and tails before the last refinement.
    last: list = field(default_factory=list)
    obstacle: str | None = None  # why the grid could not follow the motion

    @classmethod
    def of(cls, case: Case, on_grid: bool) -> GridChoice:
        grid, count = case.grid, case.grid.dimension
        free = grid.points is None and not on_grid
        grows = free and grid.half_width is None and not case.trap.box
        may_grow = [grows and end != "periodic" for end in grid.boundary]
        return cls(may_grow, [free] * count, [False] * count, [0] * count, [0.0] * count)

    def allow_for_jumps(self, tails: Sequence[float] = ()) -> None:
        """Behind a jump the tail falls so slowly that the usual aim would cost without end."""
        least = _BEHIND_A_JUMP[len(self.tolerated)]
        for a, free in enumerate(self.may_refine):
            self.tolerated[a] = (
                max(self.tolerated[a], least, *(2 * x for x in tails[a : a + 1])) * free
            )


class Regridder:
    def __init__(self, case: Case, comm: MPI.Comm, choice: GridChoice) -> None:
        assert case.evolve is not None
        self._case, self._comm, self.choice = case, comm, choice
        potentials = case.evolve.protocol.samples[0].model.potentials
        self._extent, self._on_grid = potentials[0].extent, potentials[0].on_grid

    def better(
        self, axes: Axes, seen: Survey, accuracy: float, t: float, *, collapsing: bool = False
    ) -> Axes:
        """Wider or finer axes, or these. Before the motion, at t < 0, both ends grow alike."""
        choice, wanted = self.choice, list(axes)
        self._count_strikes(axes, seen, t)
        most_tail = _COLLAPSE_TAIL if collapsing else (_FIRST_TAIL if t < 0 else CAPPED) * accuracy
        # What the spacing spoils will reach any edge, and a cut at the edge shows in the tail.
        most_edge = max(
            _EDGE * accuracy, min(max(choice.tolerated), seen.tails.max()), collapsing * most_tail
        )
        for a, axis in enumerate(axes):
            edges, tail = seen.edges[a], seen.tails[a]
            grows = choice.may_grow[a] and edges.max() > most_edge
            if grows:
                excess = np.full(2, edges.max()) if t < 0 else edges
                wanted[a] = self._grown(a, axis, excess / most_edge, t < 0)
            limit = max(most_tail, choice.tolerated[a], seen.edges.max() * grows)
            if choice.may_refine[a] and tail > limit:
                factor = min(1.15 + 0.05 * math.log(tail / limit), 1.6)
                wanted[a] = refined(wanted[a], max(factor, 1.3) if t >= 0 else factor)
        if tuple(wanted) == axes or not self.fits(tuple(wanted), collapsing):
            return axes
        choice.last = [t, [axis.spacing for axis in axes], seen.tails.tolist()]
        return tuple(wanted)

    def _count_strikes(self, axes: Axes, seen: Survey, t: float) -> None:
        choice = self.choice
        if choice.last and choice.last[0] == t:
            for a, (axis, spacing, tail) in enumerate(zip(axes, *choice.last[1:], strict=True)):
                gain = spacing / axis.spacing
                if gain > 1.01 and tail / gain**_SMOOTH < seen.tails[a] < _UNRESOLVED:
                    choice.strikes[a] += 1
        choice.last = []
        for a, strikes in enumerate(choice.strikes):
            if strikes >= _STRIKES[len(axes)] and seen.tails[a] < _UNRESOLVED:
                choice.tolerated[a] = max(choice.tolerated[a], float(seen.tails[a]))

    def fits(self, axes: Axes, collapsing: bool = False) -> bool:
        points, count = math.prod(axis.cells for axis in axes), len(axes)
        if collapsing and points > _COLLAPSE_POINTS[count]:
            return False
        model, comm = self._case.model, self._comm
        reason = index_shortage(2 * model.wave_functions * points) or memory_shortage(
            comm, working_bytes(model, points) / comm.size
        )
        if points > _MOST_POINTS[count]:
            reason = "are more than parsob takes unasked"
        if reason:
            shape = " × ".join(str(axis.cells) for axis in axes)
            self.choice.obstacle = f"{shape} points {reason.split(';')[0]}"
            self.choice.may_grow = self.choice.may_refine = [False] * count
        return not reason

    def _grown(self, a: int, axis: Axis, excess: np.ndarray, evenly: bool) -> Axis:
        """By whole cells, so that the field is carried over as it is."""
        least = 0.03 if evenly else 0.15
        shares = np.clip(least + 0.015 * np.log(np.maximum(excess, 1)), 0, 0.3) * (excess > 1)
        more = smooth_size(axis.cells * (1 + shares.sum())) - axis.cells
        below = round(more * shares[0] / shares.sum())
        grown = _widened(axis, below, more - below)
        low, high = self._extent[a]
        if grown.origin < low or grown.origin + grown.width > high:
            room = (axis.origin - low, high - axis.origin - axis.width)
            cells = [max(int(min(each / axis.spacing, more)), 0) for each in room]
            grown = _widened(axis, min(cells[0], below), min(cells[1], more - below))
            self.choice.may_grow[a] = grown.cells > axis.cells
        return grown

    def with_ends(self, axes: Axes, seen: Survey, accuracy: float, turning: bool) -> Axes:
        """Each with the case's own ends if the cloud is there, and else periodic."""
        ends = []
        for a, end in enumerate(self._case.grid.boundary):
            most = max(_OPEN * accuracy, _OPEN_TURNING * (turning and a < 2))
            ends.append(
                end if seen.edges[a].max() > most and not self.choice.may_grow[a] else "periodic"
            )
        return tuple(replace(axis, boundary=end) for axis, end in zip(axes, ends, strict=True))

    def for_witness(self, axes: Axes, seen: Survey, accuracy: float, spectral: bool) -> Axes:
        """No more points than the field needs, and between the motion's own."""
        if self._on_grid:
            return axes
        shares = seen.reach(_WITNESS_AIM * accuracy) * _margin(spectral)
        found = []
        for axis, share, is_trap in zip(axes, shares, self.choice.is_trap, strict=True):
            cells = smooth_size(max(share * axis.cells, 16))
            cells = cells if cells < 0.9 * axis.cells else axis.cells
            found.append(_beside(axis, cells, is_trap))
        return tuple(found)

    def holds(
        self, axes: Axes, witness: Axes, seen: Survey, accuracy: float, spectral: bool
    ) -> bool:
        """Whether the witness's grid is still fine enough."""
        shares = np.array([w.cells / a.cells for a, w in zip(axes, witness, strict=True)])
        lost = seen.beyond(shares / _margin(spectral))
        return not np.any((shares < 1) & (lost > _WITNESS_LIMIT * accuracy))


def _margin(spectral: bool) -> float:
    """Even the widest stencil is true to only a part of its spectrum."""
    return 1.0 if spectral else 1.5


def refined(axis: Axis, factor: float) -> Axis:
    cells = smooth_size(axis.cells * factor)
    if axis.boundary == "natural":
        return axis.divided(cells)
    return Axis(axis.boundary, cells, axis.origin, axis.width, cells)


def _widened(axis: Axis, below: int, above: int) -> Axis:
    cells, h = axis.cells + below + above, axis.spacing
    return Axis(axis.boundary, cells, axis.origin - below * h, cells * h, cells)


def _beside(axis: Axis, cells: int, is_trap: bool) -> Axis:
    """An end that is not meant to be there reflects with the other sign, so that it shows."""
    if axis.boundary == "periodic":
        return Axis("periodic", cells, axis.origin + axis.width / (2 * cells), axis.width, cells)
    if is_trap:
        return axis.divided(cells if cells < axis.cells else smooth_size(1.1 * cells))
    low = axis.ends[0]
    if axis.walled:
        return Axis("natural", cells, low + axis.width / (2 * cells), axis.width, cells)
    return Axis("wall", cells, low, axis.width, cells)
