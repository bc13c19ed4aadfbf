"""All that the numerical tests know of the solver's insides.

Fields are whole arrays [field, x, y, z] of the unknowns, the same on every rank.
"""

from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import islice

import numpy as np

from parsob.runtime.startup import start_mpi, start_petsc

start_petsc()

from parsob.case import load_case  # noqa: E402
from parsob.grid.axis import axes_of  # noqa: E402
from parsob.grid.cache import GridCache  # noqa: E402
from parsob.grid.layout import layout  # noqa: E402, F401
from parsob.grid.owner import Owner  # noqa: E402
from parsob.grid.transfer import Transfer  # noqa: E402
from parsob.ground.mirrors import even_axes  # noqa: E402
from parsob.ground.starts import guesses  # noqa: E402
from parsob.mesh import Mesh  # noqa: E402
from parsob.minimise.descent import descend  # noqa: E402
from parsob.minimise.iterate import Iterate  # noqa: E402
from parsob.minimise.line import Line  # noqa: E402
from parsob.minimise.multigrid import Multigrid  # noqa: E402
from parsob.minimise.sobolev import AdaptedMetric, PaperMetric  # noqa: E402
from parsob.model.functional import Energy  # noqa: E402
from parsob.model.sampling import sample  # noqa: E402


class Bench(Owner):
    """A case's operators on its own grid. Energies are measured from min V."""

    def __init__(self, document, comm=None, mirrored=()):
        case = load_case(document)
        self.comm = comm or start_mpi()
        self.grids = self.keep(GridCache(self.comm, case.model.fields))
        spec = case.grid
        axes = axes_of(Mesh(spec.points, spec.half_width, spec.center, spec.boundary))
        axes = tuple(replace(axis, mirrored=a in mirrored) for a, axis in enumerate(axes))
        self.grid = self.grids.grid(axes, coarse=False)
        self.shape = (self.grid.fields, *self.grid.sizes)
        potential = sample(case.model.potentials, self.grid)
        energy = Energy(case.model, self.grids, potential, spec.order, paper=spec.scheme == "paper")
        self.state = self.keep(Iterate(energy))

    def vector(self, whole=0.0, grid=None):
        grid = grid or self.grid
        vector = self.keep(grid.vector())
        whole = np.broadcast_to(whole, (grid.fields, *grid.sizes))
        grid.view(vector)[...] = whole[(..., *grid.block)]
        return vector

    def whole(self, vector, grid=None):
        grid = grid or self.grid
        values = np.zeros((grid.fields, *grid.sizes))
        values[(..., *grid.block)] = grid.read(vector)
        return self.comm.allreduce(values)

    def place(self, u):
        """Makes u, normalised, the current field, and returns it."""
        self.vector(u).copy(self.state.u)
        self.state.settle()
        return self.whole(self.state.u)

    def energy(self, u):
        """E of any u, normalised or not."""
        measure, _ = self.state.energy.gradient(self.vector(u), self.vector(), 0 * self.state.mu)
        return measure.energy * measure.norm.sum() * self.grid.cell_volume

    def residual(self):
        """mu by component, and Hu - mu u."""
        return self.state.mu, self.whole(self.state.r)

    def hessian(self, h, frozen=False):
        """The change of Hu - mu u along h, with mu held; `frozen` holds the mean field too."""
        state, y = self.state, self.vector()
        state.energy.hessian(state.u, state.mu, self.vector(h), y, frozen=frozen)
        return self.whole(y)

    def line_search(self, h, widest=3.0):
        """The factors of u and h in the new field, by component, and the fall of E/N foreseen."""
        move = Line(self.state, self.vector(h)).best(widest)
        return move.keep, move.along, move.gain

    def sobolev_operator(self, weight, h):
        multigrid, y = self.keep(Multigrid(self.grids, self.grid)), self.vector()
        self.vector(weight).copy(multigrid.weight)
        multigrid.spread_weight()
        multigrid.operator.mult(self.vector(h), y)
        return self.whole(y)

    @contextmanager
    def metric(self, method):
        """At the current field: the maps r -> M r, r -> P M r, and the operator that M inverts."""
        kind = {"fast": AdaptedMetric, "paper": PaperMetric}[method]
        with kind(self.state, "") as metric:
            metric.ksp.setTolerances(rtol=1e-12)
            metric.refresh()
            operator = metric.ksp.getOperators()[0]
            yield tuple(map(self._as_map, (metric.ksp.solve, metric.gradient, operator.mult)))

    def paper_steps(self, count):
        """The field after each of the paper's Euler steps."""
        with (
            PaperMetric(self.state, "") as metric,
            closing(descend(metric, 3.0, plain=True, positive=False)) as steps,
        ):
            metric.ksp.setTolerances(rtol=1e-12)
            return [self.whole(self.state.u) for _ in islice(steps, count)]

    def transfer(self, cells, taps):
        """To the same box with other numbers of cells: interpolation, restriction, coordinates."""
        axes = tuple(axis.divided(n) for axis, n in zip(self.grid.axes, cells, strict=True))
        other = self.grids.grid(axes, coarse=False)
        transfer = self.keep(Transfer(self.grid, other, taps))
        return (
            self._as_map(transfer.interpolate, self.grid, other),
            self._as_map(transfer.restrict, other, self.grid),
            [axis.coordinates(np.arange(axis.size)) for axis in axes],
        )

    def even_axes(self):
        return even_axes(self.state.energy.potential)

    def random_start(self, seed, zero_boundary=False):
        guesses.random(self.state, seed, zero_boundary=zero_boundary)
        return self.whole(self.state.u)

    def _as_map(self, apply, source=None, target=None):
        def mapped(values):
            result = self.vector(grid=target)
            apply(self.vector(values, source), result)
            return self.whole(result, target)

        return mapped
