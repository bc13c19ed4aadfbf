"""What a term of the energy can be asked. It overrides only what applies to it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

from parsob.inputs.formula.expression import Expr, number

if TYPE_CHECKING:
    import numpy as np

    from parsob.grid.grid import Grid
    from parsob.solution import Block
    from parsob.terms.reading import Reading
    from parsob.terms.spin.spinor import Spinor

Matrix = tuple[tuple[float, ...], ...]


class Key(NamedTuple):
    default: Any = None
    dimensional: bool = False  # a unit in its value puts the case in laboratory units


class Drift(NamedTuple):
    """The operator matrix × x[across] × p[axis], with p = -i∇. Without `across`, no x."""

    axis: int
    matrix: Any  # Hermitian, over the wave functions; a number multiplies the identity
    across: int | None = None


class Form(NamedTuple):
    """The energy density ½ strength ρ² or bias ρ, where ρ = u† matrix u over a spinor's states."""

    matrix: Any
    strength: float = 0.0
    bias: Expr = number(0)  # of x, y and z
    pairing: bool = False  # then ρ = Re(uᵀ matrix u)

    @property
    def varies(self) -> bool:
        """In space."""
        return not self.bias.variables.isdisjoint("xyz")


class Convolution(Protocol):
    def __call__(self, density: np.ndarray, out: np.ndarray) -> None:
        """Collective: this rank's block of the kernel applied to a density."""

    def destroy(self) -> None: ...


class Term:
    name: ClassVar[str]  # in the summary's energy_terms
    keys: ClassVar[Mapping[str, Key]]  # as "section.key"

    @classmethod
    def read(cls, case: Reading) -> Term | None:
        """None if the case does not have this term."""
        raise NotImplementedError

    @classmethod
    def key(cls) -> str:
        """The one that messages name."""
        return next(iter(cls.keys), cls.name)

    def meaning(self) -> list[Any]:
        """Equal for two cases with the same term, however it is spelt."""
        return [getattr(self, each.name) for each in fields(self)]  # type: ignore[arg-type]

    # Its energy, in one or more of these forms. The gradient and the Hessian follow from them.

    def pair_coupling(self) -> Matrix | None:
        """g in ½ Σ g_jk n_j n_k: the commonest energy density, which has a faster path."""
        return None

    def energy_density(self, n: Sequence[Expr]) -> Expr | None:
        """Of the components' densities, of x, y and z, and of `parameters`."""
        return None

    def parameters(self) -> dict[str, float]:
        """Coefficients stay variables in `energy_density`, so they can change without compiling."""
        return {}

    def drifts(self) -> list[Drift]:
        return []

    def spin_forms(self) -> list[Form]:
        return []

    def long_range_coupling(self) -> Matrix | None:
        """s in ½ Σ s_jk ∫ n_j (K * n_k), where `convolution` applies K."""
        return None

    def convolution(self, grid: Grid, *, box: Block | None = None) -> Convolution:
        """On the whole grid, or on this box of its points."""
        raise NotImplementedError

    def has_mirror(self, axis: int) -> bool:
        """A reflection of this axis leaves its long-range energy as it is."""
        return False

    # Its traits. Those of an energy density are worked out from it, in model/local_traits.py.

    def spinor(self) -> Spinor | None:
        """The spin that it gives the atoms."""
        return None

    @property
    def needs_complex(self) -> bool:
        return False

    @property
    def frame_rotation(self) -> float:
        """The angular speed about z of the frame in which it makes the gas stationary."""
        return 0.0

    def least_coupling(self) -> Matrix | None:
        """Of a long-range or a spin term: the least pair coupling that it can act as."""
        return None

    def gaussian_energy(self, particles: np.ndarray, widths: np.ndarray) -> np.ndarray | float:
        """Of a long-range term, for densities ∝ exp(-Σ (x / width)²); widths is [..., axis]."""
        return 0.0

    def fluctuation_factor(self, g: Matrix) -> float:
        """By how much it changes the zero-point energy of the phonons of a contact gas."""
        return 1.0

    def warnings(self) -> list[str]:
        return []
