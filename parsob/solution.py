"""What passes between the solver and the rest: fields, solutions, and news of each step."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from parsob.mesh import Mesh

Block = tuple[slice, ...]
Kind = TypeVar("Kind", covariant=True)


@dataclass(frozen=True)
class Field:
    """One rank's block of u. The blocks of all ranks tile the mesh; some may be empty."""

    mesh: Mesh
    block: Block
    values: np.ndarray  # [component, x, y, z], float64 or complex128


class StoredField(Protocol):
    """An earlier u, of which each rank can have any block."""

    @property
    def mesh(self) -> Mesh: ...

    def read(self, block: Block) -> np.ndarray:
        """[component, x, y, z]. All ranks call it together, each with a block that may be empty."""


@dataclass(frozen=True)
class Group(Generic[Kind]):
    """A further group of a result: fields on one mesh, and small tables that all ranks share.

    Its fields are Fields in memory, and StoredFields in an open file. Their first axis runs over
    all `leading` axes, the last fastest, and has length 1 if there are none.
    """

    fields: Mapping[str, Kind]
    leading: Mapping[str, int] = dataclasses.field(default_factory=dict)  # {"mode": 6}
    tables: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    notes: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # plain JSON types


class Step(NamedTuple):
    stage: str  # "start", "descent" or "newton"
    points: tuple[int, ...]
    energy_per_particle: float
    residual: float


@dataclass
class Solution:
    field: Field
    summary: dict[str, Any]  # plain JSON types, the same on all ranks
    history: list[Step]
    progress: dict[str, Any]  # plain JSON types: what the solver needs, besides u, to go on
    groups: Mapping[str, Group[Field]] = dataclasses.field(default_factory=dict)


@dataclass(frozen=True)
class Checkpoint:
    """An unfinished Solution as it comes back from a file."""

    field: StoredField
    history: list[Step]
    progress: dict[str, Any]
    groups: Mapping[str, Group[StoredField]] = dataclasses.field(default_factory=dict)


class Watcher(Protocol):
    """Logs, checkpoints and stops a solve from outside. All ranks make the same calls."""

    def step(self, step: Step, snapshot: Callable[[], Solution]) -> None:
        """Follows every step. `snapshot` is collective and has the status "interrupted"."""

    def should_stop(self) -> bool:
        """Collective; asked after every step and linear iteration. Once true, it stays true."""

    def note(self, text: str) -> None:
        """Tells the user of a choice that the solver made."""
