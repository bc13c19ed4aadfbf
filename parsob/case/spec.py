"""A checked case, in scaled units: all that the solver is told."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from parsob.case.solver import SolverSpec
from parsob.inputs.types import GridSpec, Potential

if TYPE_CHECKING:
    from parsob.case.evolve import EvolveSpec
    from parsob.case.modes import ModesSpec
    from parsob.model.model import Model


@dataclass(frozen=True)
class Trap:
    potentials: tuple[Potential, ...]  # one for each row of the stored arrays
    box: bool | None  # whether the box's boundary is part of the trap; None: judged from V


@dataclass(frozen=True)
class Gas:
    particles: tuple[float, ...]
    mass: tuple[float, ...]
    mixture: bool  # particles was a list, so results have a component axis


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
    model: Model  # the energy
    solver: SolverSpec
    units: Units | None
    document: Mapping[str, Any]  # the case as given, with defaults filled in; TOML can hold it
    self_contained: bool  # the document alone gives V: no file and no Python function
    notes: tuple[str, ...] = ()  # warnings about how the case was read
    modes: ModesSpec | None = None
    evolve: EvolveSpec | None = None

    @property
    def stacked(self) -> bool:
        """Its arrays have a leading axis: of a mixture's components, or of a spinor's states."""
        return self.gas.mixture or self.model.spin is not None
