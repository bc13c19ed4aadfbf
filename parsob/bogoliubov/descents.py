"""The directions in which a saddle's energy falls: K's negative eigenvectors, by SLEPc."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from parsob.bogoliubov.linearised import Linearised
from parsob.grid.owner import Owner
from parsob.grid.traffic import agreed
from parsob.minimise.multigrid import shell
from parsob.runtime.startup import start_slepc

_BLOCK = 3  # eigenvectors that the Davidson method improves at a time
_STARTS = 8  # random vectors: more than the members of a degenerate level
_DENSE = 400  # unknowns: up to this many LAPACK is faster, and Davidson's basis may not fit
# Of s. Only the signs matter, and a direction too flat to tell belongs to a slow mode, which the
# eigensolver meets by itself.
_RESIDUAL = 1e-3
_MOST_STEPS = 10000
_FIRST = 24  # the most eigenvectors of a first search, which ends at the first positive one


class _Restricted:
    """K or its V-cycle on one sector, away from the normals, along which it is the scale s."""

    def __init__(self, problem: Linearised, sector: int, normals: np.ndarray, work: PETSc.Vec):
        self._problem, self._sector, self._normals, self._work = problem, sector, normals, work

    def _act(self, operator: Callable[..., None], level: float, x: PETSc.Vec, y: PETSc.Vec) -> None:
        grid, normals = self._problem.grid, self._normals
        shares = grid.sum(normals @ x.array_r)
        np.subtract(x.array_r, shares @ normals, out=self._work.array)
        operator(self._sector, self._work, y)
        y.array[...] += (level * shares - grid.sum(normals @ y.array_r)) @ normals

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._act(self._problem.hessian, self._problem.state.scale, x, y)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._act(self._problem.cycle, 1 / self._problem.state.scale, x, y)


def find_descents(
    problem: Linearised, normals: np.ndarray, should_stop: Callable[[], bool]
) -> np.ndarray | None:
    """Rows that span them; None if the search was stopped or did not converge."""
    found = []
    for sector in range(problem.sectors):
        rows, wanted = np.zeros((0, problem.length)), 0
        while len(rows) == wanted:
            wanted = max(3 * wanted, _FIRST)
            lowest = _negative(problem, sector, normals[sector], rows, wanted, should_stop)
            if lowest is None:
                return None
            rows = lowest
        found.append(rows)
    result = problem.rows(max(map(len, found)))
    for into, rows in zip(result, found, strict=True):
        into[: len(rows)] = rows
    return result


def _negative(
    problem: Linearised,
    sector: int,
    normals: np.ndarray,
    known: np.ndarray,
    wanted: int,
    should_stop: Callable[[], bool],
) -> np.ndarray | None:
    """Those of the lowest `wanted` eigenvectors whose eigenvalues are negative."""
    start_slepc()
    from slepc4py import SLEPc

    grid, scale = problem.grid, problem.state.scale
    unknowns = grid.vector_sizes[1]
    with Owner() as work:
        vector = work.keep(grid.vector())
        operator = _Restricted(problem, sector, normals, work.keep(grid.vector()))
        matrix = work.keep(shell(operator, grid, grid))
        eps = work.keep(SLEPc.EPS().create(grid.comm))
        eps.setOptionsPrefix("modes_")
        eps.setOperators(matrix)
        eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.SMALLEST_REAL)
        eps.setDimensions(min(wanted, unknowns))
        if unknowns <= max(_DENSE, 6 * wanted):
            eps.setType(SLEPc.EPS.Type.LAPACK)
        else:
            eps.setType(SLEPc.EPS.Type.GD)  # LOBPCG stalls once it has locked many vectors
            eps.setGDBlockSize(_BLOCK)
            eps.setGDKrylovStart(False)
            eps.setGDInitialSize(len(known) + _STARTS)
            eps.setConvergenceTest(SLEPc.EPS.Conv.ABS)
            eps.setTolerances(_RESIDUAL * scale, _MOST_STEPS)
            transform = work.keep(eps.getST())
            transform.setType(SLEPc.ST.Type.PRECOND)
            transform.setPreconditionerMat(matrix)
            ksp = work.keep(transform.getKSP())
            ksp.setType(PETSc.KSP.Type.PREONLY)
            pc = work.keep(ksp.getPC())
            pc.setType(PETSc.PC.Type.PYTHON)
            pc.setPythonContext(operator)
            starts = problem.rows(problem.rows_per_mode * _STARTS)
            problem.fill_random(starts, seed=wanted)
            starts = starts[:, :: problem.rows_per_mode]
            first = [work.keep(grid.vector()) for _ in range(len(known) + _STARTS)]
            for each, row in zip(first, [*known, *starts[sector]], strict=False):
                each.array[...] = row
            eps.setInitialSpace(first)

            positive = [False]

            def watch(eps: object, step: int, converged: int, values: list, errors: list) -> None:
                positive[0] = any(value.real > 0 for value in values[:converged])

            def stop(eps: object, step: int, most: int, converged: int, asked: int) -> int:
                reason = SLEPc.EPS.ConvergedReason
                if should_stop() or step >= most:
                    return int(reason.DIVERGED_ITS)
                done = agreed(grid.comm, converged >= asked or positive[0])
                return int(reason.CONVERGED_USER if done else reason.ITERATING)

            eps.setMonitor(watch)
            eps.setStoppingTest(stop)
        eps.setFromOptions()
        grid.require_room(5 * wanted + 2 * _STARTS)
        eps.solve()
        if eps.getConvergedReason() < 0:
            return None
        rows = []
        for k in range(min(wanted, eps.getConverged())):
            if agreed(grid.comm, eps.getEigenpair(k, vector).real) < -problem.noise:
                rows.append(vector.array_r.copy())
        return np.reshape(rows, (len(rows), problem.length))
