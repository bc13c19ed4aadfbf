"""A checked case, in scaled units: all that the solver is told."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parsob.inputs.types import Function, GridSpec, Potential


@dataclass(frozen=True)
class Trap:
    potentials: tuple[Potential, ...]  # one for each component
    rotation: float | None  # None: at rest, with a real field
    box: bool | None  # whether the box's boundary is part of the trap; None: judged from V


@dataclass(frozen=True)
class Gas:
    particles: tuple[float, ...]
    g: tuple[tuple[float, ...], ...]
    mass: tuple[float, ...]
    lhy: float
    quintic: float
    mixture: bool  # particles was a list, so results have a component axis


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

    @property
    def own_start(self) -> bool:
        """parsob picks the start. The paper's method brings a random one of its own."""
        return self.start == "auto" and self.method == "fast"


@dataclass(frozen=True)
class Units:
    """The scaled units in SI."""

    length: float  # m
    energy: float  # J
    mass: float  # kg
    transverse: tuple[float, ...]  # the tight trap's frequencies, scaled; empty without one


@dataclass(frozen=True)
class Case:
    name: str
    grid: GridSpec
    trap: Trap
    gas: Gas
    solver: SolverSpec
    units: Units | None
    document: Mapping[str, Any]  # the case as given, with defaults filled in; TOML can hold it
    self_contained: bool  # the document alone gives V: no file and no Python function
