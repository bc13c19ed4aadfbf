"""Cases in a line each."""

import warnings

import numpy as np
from hypothesis import HealthCheck, Phase, given, settings

import parsob
from parsob.runtime.startup import start_mpi

_SECTIONS = {
    "grid": "points half_width center boundary order scheme accuracy dimension",
    "trap": "potential frequencies rotation box",
    "gas": "g particles mass lhy quintic energy_density",
    "solver": "method tolerance start seed search max_steps",
}
_SECTION_OF = {key: name for name, keys in _SECTIONS.items() for key in keys.split()}

HAT = (
    "0.1 * (x^2 - 16)^2",
    "0.1 * (x^2 + (1.5*y)^2 - 16)^2",
    "0.1 * (x^2 + (1.5*y)^2 + (2*z)^2 - 16)^2",
)


def case(potential, points, half_width, g, particles=1.0, **keys):
    """What is None is left out."""
    keys.update(potential=potential, points=points, half_width=half_width, g=g, particles=particles)
    document = {name: {} for name in _SECTIONS}
    for key, value in keys.items():
        if value is not None:
            document[_SECTION_OF[key]][key] = value
    return document


def attempt(*args, comm=None, **keys):
    """A solve that may end in any status."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(not converged|collapsed|unbound): ", RuntimeWarning)
        return parsob.solve(case(*args, **keys), comm=comm)


def solve(*args, **keys):
    state = attempt(*args, **keys)
    assert state.status == "converged", state.reason
    assert state.residual <= keys.get("tolerance", 1e-8)
    return state


def sound(*args, **keys):
    """A solve that must converge with no warning."""
    state = solve(*args, **keys)
    assert state.warnings == []
    return state


def field(state):
    """The whole of u on every rank, so that all ranks make the same assertions."""
    return start_mpi().bcast(state.gather())


def lopsided(*xs):
    """A potential with no symmetry, so that no mix-up of axes or signs goes unseen."""
    return 3 + np.sin(sum((a + 1) * x for a, x in enumerate(xs))) + 0.2 * (xs[0] - 0.3) ** 2


def draws(strategy, count):
    """Seeded examples, drawn on one rank: ranks that shrank a failure apart would hang."""
    found = []

    @settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(strategy)
    def keep(example):
        found.append(example)

    world = start_mpi()
    if world.rank == 0:
        keep()
    found = world.bcast(found)
    assert len(found) >= count // 2
    return found
