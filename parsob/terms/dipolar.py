"""The interaction of aligned dipoles: ½ ∫ n Φ, with Φ(k) = dipolar (3 cos²θ - 1) n(k)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.messages import expected, show
from parsob.inputs.units import magnetic
from parsob.terms.contact import read_matrix, transverse_overlap
from parsob.terms.reading import Reading
from parsob.terms.term import Key, Matrix, Term

if TYPE_CHECKING:
    import numpy as np

    from parsob.grid.convolution import Convolution, LineConvolution
    from parsob.grid.grid import Grid
    from parsob.grid.mirror_convolution import MirrorConvolution
    from parsob.solution import Block
    from parsob.terms.dipolar_kernel import DipolarKernel

_STRENGTH, _LENGTH, _MOMENT = SOURCES = ("gas.dipolar", "gas.dipolar_length", "gas.magnetic_moment")
_DIRECTION = "gas.dipole_direction"


@dataclass(frozen=True)
class Dipolar(Term):
    name = "dipolar"
    keys = {key: Key(dimensional=True) for key in SOURCES} | {_DIRECTION: Key()}

    strength: Matrix  # in the case's dimension, so that ε_dd = strength / g in each
    direction: tuple[float, ...]  # a unit vector in 3D
    tight: tuple[float, ...] = ()  # the oscillator lengths of trap.transverse
    assumed: tuple[str, ...] = ()  # the species whose moment rests on a guess of their state

    @classmethod
    def read(cls, case: Reading) -> Dipolar | None:
        given = [key for key in SOURCES if case.get(key) is not None]
        if len(given) > 1:
            raise InputError(
                f"{_STRENGTH}: is given twice, through {given[0]} and {given[1]}; keep one of them"
            )
        if not given:
            if case.get(_DIRECTION) is None:
                return None
            raise InputError(
                f'{_DIRECTION}: the gas has no dipoles; give {_STRENGTH} (a number, or "auto"), '
                f"{_LENGTH} or {_MOMENT}"
            )
        key, direction = given[0], _read_direction(case.get(_DIRECTION))
        strength, assumed = _read_strength(case, key)
        if not any(map(any, strength)):
            return None
        mass = _tight_mass(case, key, strength)
        overlap = transverse_overlap(mass, mass, case.transverse)
        name = f"{key}, as a scaled coupling"
        strength = tuple(tuple(values.number(name, s * overlap) for s in row) for row in strength)
        tight = tuple(1 / math.sqrt(mass * omega) for omega in case.transverse)
        return cls(strength, direction, tight, assumed)

    def meaning(self) -> list[Any]:
        """Turning all dipoles over changes nothing."""
        return [self.strength, [a * b for a in self.direction for b in self.direction], self.tight]

    @cached_property
    def kernel(self) -> DipolarKernel:
        """Equal for two terms that differ in strength alone."""
        from parsob.terms.dipolar_kernel import DipolarKernel

        return DipolarKernel(self.direction, self.tight)

    def long_range_coupling(self) -> Matrix:
        return self.strength

    def convolution(
        self, grid: Grid, periodic: Sequence[bool] | None = None, *, box: Block | None = None
    ) -> Convolution | LineConvolution | MirrorConvolution:
        """`periodic` says along which axes there are images, if not as the grid has it."""
        from parsob.grid.convolution import convolution
        from parsob.grid.mirror_convolution import MirrorConvolution
        from parsob.grid.padding import padded_axes
        from parsob.runtime.blocks import cropped, shape_of

        axes, block = padded_axes(grid.axes, periodic), grid.block
        if box is not None:
            axes = tuple(replace(a, size=n) for a, n in zip(axes, shape_of(box), strict=True))
            block = cropped(block, box)
        if not any(axis.mirrored for axis in grid.axes):
            return convolution(grid.comm, axes, block, self.kernel)
        shared = (axis.first_scale != 1 for axis in grid.axes)  # the plane, by both halves
        axes = tuple(replace(a, size=2 * a.size - n) for a, n in zip(axes, shared, strict=True))
        return MirrorConvolution(grid.comm, axes, block, self.kernel)

    def has_mirror(self, axis: int) -> bool:
        return self.kernel.is_even(axis)

    def least_coupling(self) -> Matrix:
        import numpy as np

        low, high = self.kernel.extremes()
        sizes, vectors = np.linalg.eigh(self.strength)
        if sizes[0] >= -1e-14 * sizes[-1]:  # spares a borderline case the rounding below
            least = low * np.array(self.strength)
        else:
            least = vectors * np.minimum(low * sizes, high * sizes) @ vectors.T
        return tuple(map(tuple, least.tolist()))

    def gaussian_energy(self, particles: np.ndarray, widths: np.ndarray) -> np.ndarray:
        return particles @ self.strength @ particles / 2 * self.kernel.of_gaussian(widths)

    def fluctuation_factor(self, g: Matrix) -> float:
        if len(g) > 1:
            raise InputError(
                'gas.lhy: "auto" is not for a mixture with dipoles, whose fluctuations have no '
                "closed form; write the term as gas.energy_density"
            )
        return lima_pelster(self.strength[0][0] / g[0][0])

    def warnings(self) -> list[str]:
        return [
            f'gas.dipolar = "auto" gives {name} one Bohr magneton, as in its stretched state. For '
            f"another state, give {_MOMENT}."
            for name in self.assumed
        ]


def lima_pelster(ratio: float) -> float:
    """Re ∫₀¹ (1 - ε + 3 ε s²)^(5/2) ds, for ε = dipolar / g."""
    a, b = 1 - ratio, 3 * ratio
    if a == 0 or b == 0:
        return (a + b) ** 2.5 / (1 + 5 * (a == 0))
    root = math.sqrt(abs(b / a))
    arc = math.acosh(root) if a < 0 else math.asinh(root) if b > 0 else math.asin(min(root, 1))
    rim = math.sqrt(max(a + b, 0)) * (8 * b * b + 26 * a * b + 33 * a * a) / 48
    return rim + 5 * a**3 / 16 * arc / math.sqrt(abs(b))


def _read_direction(given: Any) -> tuple[float, ...]:
    if given is None:
        return (0.0, 0.0, 1.0)
    what = "three numbers that are not all 0, such as [0, 0, 1], in 1D and 2D too"
    if not isinstance(given, list) or len(given) != 3:
        raise expected(_DIRECTION, what, given)
    vector = [values.number(_DIRECTION, each) for each in given]
    if not (length := math.hypot(*vector)):
        raise expected(_DIRECTION, what, given)
    return tuple(each / length for each in vector)


def _read_strength(case: Reading, key: str) -> tuple[Matrix, tuple[str, ...]]:
    """The 3D couplings, and the species whose state was assumed."""
    given, count = case.get(key), len(case.mass)
    if key == _STRENGTH and isinstance(given, str) and given.lower() == "auto":
        if (species := case.get("gas.species")) is None:
            raise InputError(
                f'{key}: "auto" takes the magnetic moment of gas.species, which is missing; give '
                f'a species such as "164Dy", or {_MOMENT}, or {_LENGTH}'
            )
        names = values.each("gas.species", species, count, "entry of gas.particles")
        moments = [magnetic.MOMENTS[magnetic.element(name)] for name in names]
        assumed = (name for name in names if magnetic.element(name) in magnetic.ALKALIS)
        return _of_moments(case, moments), tuple(dict.fromkeys(assumed))
    if key == _STRENGTH and isinstance(given, list) and any(isinstance(x, list) for x in given):
        return read_matrix(case, key, case.mass, _coupling), ()
    each = values.each(key, given, count, "entry of gas.particles")
    if key == _MOMENT:
        return _of_moments(case, [magnetic.read_moment(key, one) for one in each]), ()
    read = _coupling if key == _STRENGTH else _of_length
    own = [read(case, key, one, mass) for one, mass in zip(each, case.mass, strict=True)]
    if min(own) < 0 < max(own):
        raise InputError(
            f"{key}: {show(given)} has both signs, which leaves the coupling between the "
            f"components open; give {_STRENGTH} as a matrix, or {_MOMENT} with signs"
        )
    sign = -1 if min(own) < 0 else 1
    return tuple(tuple(a if a == b else sign * math.sqrt(a * b) for b in own) for a in own), ()


def _coupling(case: Reading, key: str, value: Any, *masses: float) -> float:
    if case.is_formula(value):
        raise expected(key, 'a number or "auto": dipoles cannot vary in space', value)
    return case.scales.energy(key, value, volume=3)


def _of_length(case: Reading, key: str, value: Any, mass: float) -> float:
    length = case.scales.length(key, value)
    if case.scales.laboratory and not isinstance(value, str) and abs(length) >= 1:
        raise InputError(
            f"{key}: a bare {show(value)} counts the trap's lengths, which is far too large; "
            f'give the unit, such as "{value} a0"'
        )
    return 4 * math.pi * length / mass


def _of_moments(case: Reading, moments: Sequence[float]) -> Matrix:
    unit = magnetic.PERMEABILITY * magnetic.BOHR_MAGNETON**2 / 3
    unit /= case.scales.joules * case.scales.metres**3
    return tuple(tuple(unit * (a * b) for b in moments) for a in moments)


def _tight_mass(case: Reading, key: str, strength: Matrix) -> float:
    """That which sets the width of the dipolar components across a 1D or 2D gas."""
    masses = [mass for mass, row in zip(case.mass, strength, strict=True) if any(row)]
    if case.dimension < 3 and not case.transverse:
        raise InputError(
            f"trap.transverse: is missing; in {case.dimension}D the interaction that {key} gives "
            'depends on the thickness of the gas, so on the tight frequency, such as "2 kHz"'
        )
    if case.dimension < 3 and not math.isclose(min(masses), max(masses), rel_tol=1e-9):
        raise InputError(
            f"{key}: in {case.dimension}D the components with dipoles must have one mass, and so "
            "one thickness; solve in 3D"
        )
    return masses[0]
