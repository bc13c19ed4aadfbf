"""Reads [solver]."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from parsob.errors import InputError
from parsob.inputs import files, values
from parsob.inputs.formula import sources
from parsob.inputs.messages import nearest, show
from parsob.inputs.types import Function
from parsob.inputs.units.scales import seconds

KEYS: dict[str, Any] = {
    "goal": None,  # "ground"; left out of a stored case, which older versions can then read
    "method": "fast",
    "tolerance": 1e-8,
    "start": "auto",
    "seed": 0,
    "search": 1,
    "max_steps": 10000,
    "time_limit": None,
    "checkpoint_every": 600,
}
_NAMED_STARTS = ("auto", "random")


@dataclass(frozen=True)
class SolverSpec:
    method: str  # "fast" or "paper"
    tolerance: float
    start: str | Path | tuple[Function, ...]  # "auto", "random", a result, or one per component
    seed: int
    search: int  # multiplies the number of starts that are tried where local minima compete
    max_steps: int
    time_limit: float | None
    checkpoint_every: float
    complex_start: bool = False  # the start makes the field complex
    stationary: bool = False  # the goal is the solution near the start, lowest or not
    # The case's own formulas, whose nodes and winding a sweep must keep as it replaces `start`.
    pattern: tuple[Function, ...] | None = None

    @property
    def own_start(self) -> bool:
        """parsob picks the start. The paper's method brings a random one of its own."""
        return self.start == "auto" and self.method == "fast"


def read_solver(
    table: dict[str, Any],
    folder: Path | None,
    *,
    dimension: int,
    components: int,
    constants: Mapping[str, float],
    length: float,
) -> SolverSpec:
    """Also makes the start fit to be stored. `length` is the unit of a formula's coordinates."""
    limit = table.get("time_limit")
    spec = SolverSpec(
        method=values.choice("solver.method", table["method"], ("fast", "paper")),
        tolerance=values.fraction("solver.tolerance", table["tolerance"]),
        seed=values.integer("solver.seed", table["seed"], 0),
        search=values.integer("solver.search", table["search"], 1),
        max_steps=values.integer("solver.max_steps", table["max_steps"], 1),
        time_limit=None if limit is None else seconds("solver.time_limit", limit),
        checkpoint_every=seconds("solver.checkpoint_every", table["checkpoint_every"]),
        start=_named_start(table, folder, constants)
        or _start_functions(table, dimension, components, constants, length),
    )
    goal = values.choice("solver.goal", table.get("goal", "ground"), ("ground", "stationary"))
    return _for_stationary_state(spec, dimension) if goal == "stationary" else spec


def _for_stationary_state(spec: SolverSpec, dimension: int) -> SolverSpec:
    if spec.method == "paper":
        raise InputError(
            'solver.method: "paper" only descends, so it cannot reach solver.goal = "stationary"; '
            'expected "fast"'
        )
    if not isinstance(spec.start, tuple):
        return replace(spec, stationary=True)
    complex_start = any(_is_complex(function, dimension) for function in spec.start)
    return replace(spec, stationary=True, pattern=spec.start, complex_start=complex_start)


def _is_complex(function: Function, dimension: int) -> bool:
    import numpy as np

    try:
        return np.iscomplexobj(function([np.array([0.3, 0.7])] * dimension))
    except InputError:
        return False  # the solver reports it, if it fails at points that matter


def _named_start(
    table: dict[str, Any], folder: Path | None, constants: Mapping[str, float]
) -> str | Path | None:
    start = table["start"]
    if not isinstance(start, str):
        return None
    if start in _NAMED_STARTS:
        return start
    if (
        start.lower().endswith((".h5", ".hdf5"))
        or os.path.isabs(start)
        or os.path.isfile(os.path.join(folder or "", start))
    ):
        path = files.absolute(start, folder)
        table["start"] = str(path)
        return path
    if start.isalpha() and len(start) > 2 and start not in constants:
        near = nearest(start, _NAMED_STARTS)
        raise InputError(
            f'solver.start: expected "auto", "random", a formula or the path of a result, '
            f"got {show(start)}" + (f" (did you mean {near}?)" if near else "")
        )
    return None


def _start_functions(
    table: dict[str, Any],
    dimension: int,
    components: int,
    constants: Mapping[str, float],
    length: float,
) -> tuple[Function, ...]:
    key, start = "solver.start", table["start"]
    given = values.each(key, start, components, "entry of gas.particles")
    parsed = [sources.read_source(key, item, constants, allow_complex=True) for item in given]
    for source in parsed:
        sources.check_coordinates(key, source, dimension)
    stored = [sources.marker() if callable(item) else item for item in given]
    table["start"] = stored if isinstance(start, list) else stored[0]

    from parsob.inputs.formula.functions import Expression

    return tuple(Expression(key, source, length, allow_complex=True) for source in parsed)
