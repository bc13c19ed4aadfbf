"""Measurements inside the solver, under mpiexec. Rank 0 prints one JSON object."""

from __future__ import annotations

import json
import os
import sys
import time
from collections.abc import Callable
from typing import Any

os.environ.setdefault("OMP_NUM_THREADS", "1")

from parsob.runtime.startup import start_petsc

start_petsc()

import numpy as np  # noqa: E402
from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

from benchmarks.problems import Case  # noqa: E402
from parsob.case import load_case  # noqa: E402
from parsob.grid.traffic import tally  # noqa: E402
from parsob.ground import find_ground_state, nested  # noqa: E402
from parsob.ground.autogrid.first_grid import first_mesh  # noqa: E402
from parsob.ground.run import Run  # noqa: E402
from parsob.ground.starts import guesses  # noqa: E402
from parsob.kernels import native  # noqa: E402
from parsob.minimise.descent import descend  # noqa: E402
from parsob.minimise.hessian import TangentSolver  # noqa: E402
from parsob.minimise.sobolev import AdaptedMetric  # noqa: E402

WORLD = MPI.COMM_WORLD


class Polling:
    """A watcher that costs what the command's does: one reduction a question."""

    def step(self, *news: object) -> None:
        pass

    note = step

    def should_stop(self) -> bool:
        tally["reductions"] += WORLD.size > 1
        return WORLD.allreduce(False, op=MPI.LOR)


def fastest(work: Callable[[], object], repeats: int = 7) -> float:
    times = []
    for _ in range(repeats):
        WORLD.Barrier()
        began = time.perf_counter()
        work()
        times.append(WORLD.allreduce(time.perf_counter() - began, op=MPI.MAX))
    return min(times)


def triad() -> dict[str, float]:
    """STREAM's a = b + s c, on arrays far larger than any cache, counted as 24 bytes a point."""
    n, one = 2**25 // WORLD.size, np.ones(1)
    a, b, c = (np.full(n, 1.0) for _ in range(3))
    seconds = fastest(lambda: native.update(1, n, a, one, b, 3 * one, c))
    return {"bytes_per_second": 24 * n * WORLD.size / seconds}


def prepared(run: Run) -> AdaptedMetric:
    run.aim(first_mesh(run.case))
    state = run.keep(run.iterate(run.space.target.grid))
    guesses.thomas_fermi(state)
    state.settle()
    metric = run.keep(AdaptedMetric(state, ""))
    metric.refresh()
    return metric


def kernels(case: Case) -> dict[str, tuple[int, float]]:
    """For each: the bytes a point that it must move, and its seconds a point."""
    with Run(load_case(case), WORLD, Polling(), None) as run:
        metric = prepared(run)
        state = metric.state
        energy, u, r, mu = state.energy, state.u, state.r, state.mu
        h, y = run.keep(u.copy()), run.keep(u.copy())
        works = {
            "gradient": (48, lambda: energy.gradient(u, r, mu)),
            "Hessian": (32, lambda: energy.hessian(u, mu, h, y)),
            "line sums": (32, lambda: energy.line_sums(u, mu, r, h)),
            "Sobolev operator": (20, lambda: metric.multigrid.operator.mult(h, y)),
            "V-cycle": (130, lambda: metric.ksp.solve(r, y)),
            "triad": (24, lambda: energy.components.update(y, 1.0, h, 2.0, r)),
        }
        # In rounds, so that a slow spell of the host cannot favour one of them.
        rounds = [[fastest(work, 2) for _, work in works.values()] for _ in range(6)]
        best = np.min(rounds, axis=0) / state.grid.points
        return {name: (works[name][0], float(each)) for name, each in zip(works, best, strict=True)}


def whole_grid(case: Case) -> dict[str, float]:
    """The solve with neither the cloud's window nor mirrors."""
    nested.has_windows = lambda case: False
    return find_ground_state(load_case(case), WORLD, Polling()).summary["seconds"]


def traffic(case: Case) -> dict[str, Any]:
    """Of the busiest rank, for one descent step and one of Newton's linear iterations."""
    PETSc.Log.begin()

    def counted(name: str, work: Callable[[], object]) -> np.ndarray:
        tally.clear()
        with (event := PETSc.Log.Event(name)):
            work()
        own = [
            tally["reductions"] + event.getPerfInfo()["numReductions"],
            tally["messages"],
            tally["bytes"],
        ]
        return np.array(own, float)

    with Run(load_case(case), WORLD, Polling(), None) as run:
        metric = prepared(run)
        state = metric.state
        steps = descend(metric, 3.0, plain=False, positive=True)
        for _ in range(4):  # the first steps also renew the metric
            next(steps)
        descent = counted("step", lambda: (next(steps), run.journal.should_stop()))
        steps.close()
        solver = run.keep(TangentSolver(PETSc.KSP().create(WORLD), metric, run.journal.should_stop))
        x, totals = run.keep(state.u.duplicate()), []
        for most in (1, 3, 9):
            solver.ksp.setTolerances(rtol=1e-30, max_it=most)
            totals.append(counted(f"linear {most}", lambda: solver.ksp.solve(state.r, x)))
        counts = np.array([descent, (totals[2] - totals[1]) / 6])
        WORLD.Allreduce(MPI.IN_PLACE, counts, op=MPI.MAX)
        return {"descent": counts[0].tolist(), "linear": counts[1].tolist()}


if __name__ == "__main__":
    measure: Any = {f.__name__: f for f in (triad, kernels, whole_grid, traffic)}[sys.argv[1]]
    result = measure(*json.loads(sys.argv[2]))
    if WORLD.rank == 0:
        print(json.dumps(result))
