"""The Sobolev operator a + W*W/2 as PETSc matrices, and one PCMG V-cycle for its inverse."""

from __future__ import annotations

from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
from petsc4py import PETSc

from parsob.grid.axis import coarsened
from parsob.grid.cache import GridCache
from parsob.grid.exchange import Halo
from parsob.grid.grid import Grid
from parsob.grid.owner import Owner
from parsob.grid.planes import scale_planes
from parsob.grid.transfer import Transfer
from parsob.kernels import native
from parsob.minimise import single

_PRODUCT, _RESIDUAL, _SWEEP, _FIRST_SWEEP = range(4)
# Two Jacobi sweeps with these weights are a Chebyshev polynomial for the rough half of the modes.
_DAMPING = (0.58, 1.3)
_TAIL = 2**13  # points: from here down, calls from Python would cost more than the levels' work
_DEEPEST = 0.3  # of the stencil's centre: with a lower a(x), the sweeps would amplify rough modes


def shell(context: object, rows: Grid, columns: Grid) -> PETSc.Mat:
    sizes = (rows.vector_sizes, columns.vector_sizes)
    matrix = PETSc.Mat().createPython(sizes, context, comm=rows.comm)
    matrix.setUp()
    return matrix


class SobolevOperator:
    """One level. W is the plain second-order gradient, whatever the energy's order."""

    def __init__(self, cache: GridCache, grid: Grid, work: PETSc.Vec) -> None:
        self.grid, self.work, self._cache = grid, work, cache
        self.weight = grid.empty(grid.fields, dtype=np.float32)
        self._coupling = [(axis.cells > 1) / (2 * axis.spacing**2) for axis in grid.axes]
        self.centre = 2 * sum(self._coupling)

    def described(self, halo: Halo) -> native.Level:
        coupling = [0.0] * (3 - len(self._coupling)) + self._coupling
        return native.Level(
            block=halo.block, weight=self.weight, coupling=coupling, damping=_DAMPING
        )

    @cached_property
    def _halo(self) -> Halo:
        return self._cache.halo(self.grid, 1)

    @cached_property
    def level(self) -> native.Level:
        return self.described(self._halo)

    def relax(self, mode: int, sweep: int, b: PETSc.Vec, x: PETSc.Vec, out: PETSc.Vec) -> None:
        if mode != _FIRST_SWEEP:
            self._halo.update(x)
        native.relax(self.level, mode, sweep, b.array_r, x.array_r, out.array)

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.relax(_PRODUCT, 0, x, x, y)

    def getDiagonal(self, matrix: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        self.grid.view(diagonal)[...] = self.weight + self.centre


class Interpolation:
    def __init__(self, transfer: Transfer) -> None:
        self._transfer = transfer

    def mult(self, matrix: PETSc.Mat, coarse: PETSc.Vec, fine: PETSc.Vec) -> None:
        self._transfer.interpolate(coarse, fine)

    def multAdd(self, matrix: PETSc.Mat, coarse: PETSc.Vec, to: PETSc.Vec, fine: PETSc.Vec) -> None:
        if to != fine:
            to.copy(fine)
        self._transfer.interpolate(coarse, fine, add=True)


class Restriction:
    def __init__(self, transfer: Transfer) -> None:
        self._transfer = transfer

    def mult(self, matrix: PETSc.Mat, fine: PETSc.Vec, coarse: PETSc.Vec) -> None:
        self._transfer.restrict(fine, coarse)


class _FixedWork:
    """A KSP that does the same work every time, so it needs no norm."""

    def __init__(self, operator: Any) -> None:
        self.operator = operator

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self.apply(b, x, ksp.getInitialGuessNonzero())
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)

    def apply(self, b: PETSc.Vec, x: PETSc.Vec, guess: bool) -> None:
        raise NotImplementedError


class JacobiSweeps(_FixedWork):
    def apply(self, b: PETSc.Vec, x: PETSc.Vec, guess: bool) -> None:
        operator = self.operator
        operator.relax(_SWEEP if guess else _FIRST_SWEEP, 0, b, x, operator.work)
        operator.relax(_SWEEP, 1, b, operator.work, x)


class SingleSweeps(_FixedWork):
    def apply(self, b: PETSc.Vec, x: PETSc.Vec, guess: bool) -> None:
        self.operator.finish(b, x)


class SerialCycle(_FixedWork):
    """The rest of the V-cycle, down to one point, on the one rank that holds these levels."""

    def apply(self, b: PETSc.Vec, x: PETSc.Vec, guess: bool) -> None:
        if self.operator.grid.owned:
            native.cycle(self.operator.level, b.array_r, x.array)


class Multigrid(Owner):
    def __init__(self, cache: GridCache, grid: Grid) -> None:
        self._cache, grids = cache, [grid]
        while len(grids) == 1 or grids[-1].points > 1:
            grids.append(cache.grid(coarsened(grids[-1].axes)))
        self._levels = [SobolevOperator(cache, grid, self.keep(grid.vector())) for grid in grids]
        self._transfers = [
            cache.linear_transfer(coarse, fine)
            for fine, coarse in zip(grids, grids[1:], strict=False)
        ]
        self._tail = next(
            n for n, grid in enumerate(grids) if n > 0 and grid.ranks == 1 and grid.points <= _TAIL
        )
        for n in range(self._tail, len(grids) - 1):
            coarser = self._levels[n + 1]
            down, up = self._transfers[n].kernels
            work = self._levels[n].work.array
            self._levels[n].level.set(coarser=coarser.level, down=down, up=up, work=work)
            size = coarser.grid.vector_sizes[0]
            coarser.level.set(b=np.empty(size), x=np.empty(size))
        self.weight = self._levels[0].work
        self.operator = self.keep(shell(self._levels[0], grid, grid))

    def spread_weight(self, least: np.ndarray | None = None) -> None:
        """Takes a(x) from `self.weight` to all levels.

        If it is negative anywhere, `least` gives it a floor on the last level, for each field.
        The cycle is then still positive definite, whether or not each level's operator is.
        """
        for n, level in enumerate(self._levels):
            if n:
                self._transfers[n - 1].restrict(self._levels[n - 1].work, level.work)
            level.weight[...] = values = level.grid.view(level.work)
            # The transfers are for unknowns, which a mirror's plane scales.
            scale_planes(level.grid, *((level.weight, -1) if n else (values, 1)))
            if least is not None:
                last = level is self._levels[-1]
                floor = least.reshape(-1, *[1] * len(level.grid.axes)) if last else None
                lowest = floor if last else -_DEEPEST * level.centre
                np.maximum(level.weight, lowest, out=level.weight)

    def configure(self, pc: PETSc.PC) -> None:
        pc.setType(PETSc.PC.Type.MG)
        pc.setMGLevels(self._tail + 1)
        pc.setUseAmat(False)
        finest = self._levels[0]
        in_single = finest.grid.points > _TAIL and single.suits(finest.grid, finest.centre, pc)
        if in_single:
            pc.setMGType(PETSc.PC.MGType.KASKADE)
        for n, level in enumerate(self._levels[: self._tail + 1]):
            depth, grid = self._tail - n, level.grid  # PCMG counts from the coarsest
            matrix = self.keep(shell(level, grid, grid)) if n else self.operator
            if n:
                pc.setMGRhs(depth, self.keep(grid.vector()))
                pc.setMGX(depth, self.keep(grid.vector()))
            if depth == 0:
                self._install(pc.getMGCoarseSolve(), SerialCycle(level), matrix)
                continue
            transfer = self._transfers[n]
            down: object
            up: object
            if in_single:
                halo = self._cache.halo(grid, 1, np.float32)
                half = single.Level(level.described(halo), halo, transfer, level.work, scales=not n)
                down, up = SimpleNamespace(mult=half.down), SimpleNamespace(mult=half.up)
                self._install(pc.getMGSmoother(depth), SingleSweeps(half), matrix)
            else:
                down, up = Restriction(transfer), Interpolation(transfer)
                for smoother in (pc.getMGSmootherDown(depth), pc.getMGSmootherUp(depth)):
                    self._install(smoother, JacobiSweeps(level), matrix)
            pc.setMGInterpolation(depth, self.keep(shell(up, grid, transfer.source)))
            pc.setMGRestriction(depth, self.keep(shell(down, transfer.source, grid)))
            pc.setMGR(depth, level.work)  # free between the smoother's calls

    def _install(self, ksp: PETSc.KSP, context: Any, matrix: PETSc.Mat) -> None:
        self.keep(ksp).setType(PETSc.KSP.Type.PYTHON)
        ksp.setPythonContext(context)
        ksp.setNormType(PETSc.KSP.NormType.PRECONDITIONED)  # some versions refuse NONE here
        self.keep(ksp.getPC()).setType(PETSc.PC.Type.NONE)
        ksp.setOperators(matrix)
