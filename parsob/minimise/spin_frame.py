"""A spinor's metric in the local frame of u: stiff along u, and soft across it.

Along u a change meets the mean field's response. Across it, the spin and the phase turn at a cost
that is often a hundred times less, so no one weight suits both.
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from parsob.grid.owner import Owner
from parsob.kernels import native
from parsob.minimise.iterate import Iterate
from parsob.minimise.multigrid import Multigrid
from parsob.model.model import Model

_FLOOR = 0.005  # of both weights, in s: about what turning the spin across the cloud costs


class SpinFrame(Owner):
    """`across` is the V-cycle with the weight of H - mu. This adds one for the density alone."""

    def __init__(self, state: Iterate, across: PETSc.KSP) -> None:
        self._state, self._across = state, across
        grids, grid = state.energy.grids.scalar(), state.grid
        self._grid = grids.grid(grid.axes)
        if self._grid.layout != grid.layout:
            self._grid = grids.grid(grid.axes, coarse=False)
        self._multigrid = self.keep(Multigrid(grids, self._grid))
        self._along = self.keep(PETSc.KSP().create(grid.comm))
        self._along.setType(PETSc.KSP.Type.PREONLY)
        self._along.setOperators(self._multigrid.operator)
        self._multigrid.configure(self.keep(self._along.getPC()))
        self._force, self._change = (self.keep(self._grid.vector()) for _ in range(2))
        self._work = self.keep(grid.vector())

    @staticmethod
    def suits(model: Model) -> bool:
        """Where u winds quickly, so does its frame, and what is smooth in it is not soft."""
        return model.spin is not None and not model.drifts

    def refresh(self) -> None:
        state, weights = self._state, []
        for bias in (0.0, 2.0):
            native.sobolev_weight(
                state.energy.described,
                state.mu,
                _FLOOR * state.measure.scale,
                state.u.array_r,
                np.array([bias]),
                np.zeros(1),
                self._work.array,
            )
            weights.append(state.grid.read(self._work)[0].copy())
        soft, stiff = weights
        # The frame fades out where the response does, so the noise in u's tails never enters it.
        self._left = np.sqrt(np.minimum(soft / stiff, 1))
        self._grid.view(self._multigrid.weight)[0] = stiff
        self._multigrid.spread_weight()

    def solve(self, r: PETSc.Vec, z: PETSc.Vec) -> None:
        grid = self._state.grid
        u, work, force = grid.read(self._state.u), grid.view(self._work), grid.read(r)
        inverse = 1 / (_pointwise(u, u) + 1e-300)
        removed, along = (1 - self._left) * inverse, np.sqrt((1 - self._left**2) * inverse)
        overlap = _pointwise(u, force)
        np.multiply(along, overlap, out=self._grid.view(self._force)[0])
        np.subtract(force, np.multiply(u, removed * overlap, out=work), out=work)
        self._across.solve(self._work, z)
        self._along.solve(self._force, self._change)
        amount = along * self._grid.read(self._change)[0] - removed * _pointwise(u, grid.read(z))
        grid.view(z)[...] += np.multiply(u, amount, out=work)


def _pointwise(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("f...,f...->...", x, y))
