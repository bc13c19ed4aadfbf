"""The motion and its witness: the same motion on another grid, with other steps.

Whatever error either makes, and whatever the motion then makes of it, shows as their difference.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from mpi4py import MPI

from parsob.dynamics.runge_kutta import RungeKutta
from parsob.dynamics.space import EXACT, Bridge, Space, carried
from parsob.dynamics.spin_split import SpinSplit
from parsob.dynamics.split import Split
from parsob.dynamics.stepper import Equation, Stepper, can_split
from parsob.grid.axis import Axes
from parsob.grid.owner import Owner
from parsob.model.functional import WIDEST

_TAPS = 32  # of the interpolation by which they are compared


class Track(Owner):
    """A field on a grid, and the means to move it."""

    u: np.ndarray

    def __init__(self, space: Space, equation: Equation, *, split: bool, strict: bool) -> None:
        self.space = self.keep(space)
        tuned = SpinSplit if equation.protocol.samples[0].model.spin else Split
        kind = tuned if split else RungeKutta
        self.stepper: Stepper = self.keep(kind(equation, space, strict=strict))
        self._saved = space.empty()

    def save(self) -> None:
        self._saved[...] = self.u

    def restore(self) -> None:
        self.u[...] = self._saved


class Twins(Owner):
    """Makes both tracks; their fields are still to be given."""

    def __init__(
        self, comm: MPI.Comm, equation: Equation, axes: Axes, witness_axes: Axes, order: int
    ) -> None:
        self._made_from = comm, equation, order
        split = is_split(equation, axes, order) and is_split(equation, witness_axes, EXACT)
        model = equation.protocol.samples[0].model
        masses = np.repeat(model.mass, model.spin_states).tolist()
        best = EXACT if split else WIDEST
        self.main, self.witness = (
            self.keep(Track(Space(comm, on, masses, own), equation, split=split, strict=strict))
            for on, own, strict in ((axes, order or best, True), (witness_axes, best, False))
        )
        self.tracks = (self.main, self.witness)

    @cached_property
    def bridge(self) -> Bridge:
        return self.keep(Bridge(self.main.space, self.witness.space, _TAPS))

    def _gap(self) -> np.ndarray:
        gap = self.bridge(self.main.u)
        return np.subtract(self.witness.u, gap, out=gap)

    def difference(self) -> float:
        """In the L2 norm."""
        with np.errstate(all="ignore"):
            return math.sqrt(abs(self.witness.space.norms(self._gap()).sum()))

    def regridded(self, axes: Axes, witness_axes: Axes) -> Twins:
        """The same two fields on other grids."""
        comm, equation, order = self._made_from
        new = Twins(comm, equation, axes, witness_axes, order)
        same = axes == self.main.space.axes
        new.main.u = self.main.u if same else carried(self.main.space, self.main.u, new.main.space)
        # The witness's grid only just holds it, so it is the gap that is interpolated.
        new.witness.u = new.bridge(new.main.u)
        new.witness.u += carried(self.witness.space, self._gap(), new.witness.space)
        return new

    def normalise(self, particles: Sequence[float]) -> None:
        for track in self.tracks:
            track.space.normalise(track.u, particles)


def is_split(equation: Equation, axes: Axes, order: int) -> bool:
    return can_split(equation, [axis.boundary == "periodic" for axis in axes], order)
