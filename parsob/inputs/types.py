"""What the readers of input make: functions of position, and the grid that was asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    import numpy as np

    from parsob.inputs.tables.noise import Noise

LEAST_POINTS = 4


class Function(Protocol):
    def __call__(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        """The values on the tensor product of one 1D array of coordinates per axis.

        The result has the full shape, but may be a read-only broadcast view. It may hold inf or
        NaN, without a warning: the caller knows whether those points matter.
        """


class Jumping(Function, Protocol):
    def at(self, points: np.ndarray) -> np.ndarray:
        """The values at scattered points, [axis, point]."""


class Potential(Function, Protocol):
    """One component's V: formula, frequencies and file added up."""

    @property
    def extent(self) -> tuple[tuple[float, float], ...]:
        """Where V is known along each axis; infinite without a file. Beyond it a call raises."""

    @property
    def on_grid(self) -> bool:
        """True if V includes an array that holds values at the case's grid points alone."""

    @property
    def jumping(self) -> tuple[Jumping, ...]:
        """The terms of V that may have true discontinuities."""

    @property
    def noise(self) -> Noise | None:
        """That of a measured table, if V has one."""


@dataclass(frozen=True, eq=False)
class GivenArray:
    """V as a NumPy array in a case's dict."""

    values: np.ndarray
    unit: str  # of a pint quantity; otherwise empty


@dataclass(frozen=True)
class Placement:
    """Where a file's values lie and what they mean, in scaled units."""

    length: float = 1.0  # of its coordinates
    energy: float = 1.0  # V is offset + energy × value
    offset: float = 0.0
    axes: tuple[str, ...] = ()  # such as ("-y", "x"); empty: as the file has them
    pixel: tuple[float, ...] = ()  # this and the next: along its axes, in the order x, y, z
    center: tuple[float, ...] = ()
    outside: float | None = None
    noise: str = "auto"
    alone: bool = False  # the rest of the trap would be the same with the file turned or mirrored


@dataclass(frozen=True)
class GridSpec:
    dimension: int
    points: tuple[int, ...] | None  # None: parsob chooses
    half_width: tuple[float, ...] | None  # None: parsob chooses
    center: tuple[float, ...] | None  # None only if half_width is None too
    boundary: tuple[str, ...]  # "wall", "periodic" or "natural"
    order: int
    scheme: str  # "standard" or "paper", whose boundary is "natural"
    accuracy: float
