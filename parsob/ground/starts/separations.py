"""Starts for a mixture that may separate: its components in layers or in shells."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import islice, permutations

import numpy as np

from parsob.ground.starts.trials import Source
from parsob.mesh import AXIS_NAMES
from parsob.minimise.iterate import Iterate
from parsob.model.model import Model
from parsob.observables.moments import moments


class Separations(Source):
    @staticmethod
    def applies(model: Model) -> bool:
        return model.may_separate

    def try_starts(self) -> None:
        trials, model = self.trials, self.run.model
        orders = 2 * self.case.solver.search * (model.components - 1)
        fills = {}
        for name, (direction, radial, order) in separations(
            model.dimension, model.components, orders
        ):
            zones = partial(separate, direction=direction, radial=radial, order=order)
            fills[name] = trials.shaped(zones, trials.winding)
        trials.attempt_all(fills)


def separations(dimension: int, components: int, most: int) -> Iterator[tuple[str, tuple]]:
    """Names and arguments for `separate`: layers along a direction, or shells, in each order."""
    directions = {f"layers along {AXIS_NAMES[a]}": np.eye(dimension)[a] for a in range(dimension)}
    shapes: dict[str, tuple[np.ndarray, bool]] = {k: (v, False) for k, v in directions.items()}
    shapes["shells"] = (np.ones(dimension), True)
    for a in range(dimension * (dimension > 1)):
        shapes[f"sandwich along {AXIS_NAMES[a]}"] = (np.eye(dimension)[a], True)
    for order in islice(permutations(range(components)), most):
        for name, shape in shapes.items():
            yield f"{name}, order {' '.join(str(c + 1) for c in order)}", (*shape, order)


def separate(state: Iterate, direction: np.ndarray, radial: bool, order: tuple[int, ...]) -> None:
    """Gives each component a zone of the cloud, in proportion to its atoms."""
    grid, parts, shape = state.grid, state.energy.parts, moments(state)
    share = state.energy.norm / state.energy.norm.sum()
    centre = share @ shape.mean
    spread = np.sqrt(np.maximum(share @ shape.square - centre**2, 1e-300))
    edges = np.concatenate([[-1], np.cumsum(share[list(order)])[:-1], [2]])
    values = grid.view(state.u)
    for slab, local in grid.slabs():
        scaled = np.ix_(
            *(
                d * (x - at) / s
                for d, x, at, s in zip(
                    direction, grid.coordinates(slab), centre, spread, strict=True
                )
            )
        )
        if radial:
            rank = 1 - np.exp(-0.7 * sum(x * x for x in scaled) / direction.sum())
        else:
            rank = (1 + np.tanh(0.7 * sum(scaled))) / 2
        for place, c in enumerate(order):
            zone = np.tanh(20 * (rank - edges[place])) - np.tanh(20 * (rank - edges[place + 1]))
            values[(slice(c * parts, (c + 1) * parts), *local)] *= zone + 0.02
