"""The contact interaction, ½ Σ g_jk n_j n_k, where g may vary in space."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from parsob.errors import InputError
from parsob.inputs import values
from parsob.inputs.formula.expression import Expr, total, variable
from parsob.inputs.messages import expected, show
from parsob.terms.reading import Reading
from parsob.terms.term import Form, Key, Matrix, Term

Entry = float | Expr
_LENGTH = "gas.scattering_length"


@dataclass(frozen=True)
class Contact(Term):
    name = "interaction"
    keys = {"gas.g": Key(dimensional=True), "gas.scattering_length": Key(dimensional=True)}

    g: tuple[tuple[Any, ...], ...]  # of `Entry`
    # For two states that share a norm: what is left of their matrix, as couplings of n, n↑ and n↓.
    by_state: tuple[float, ...] = ()

    @classmethod
    def read(cls, case: Reading) -> Contact:
        g, length = case.get("gas.g"), case.get("gas.scattering_length")
        if g is not None and length is not None:
            raise InputError(
                "gas.g: is given twice, as gas.g and through gas.scattering_length; "
                "keep one of them"
            )
        if g is None and length is None:
            # A real atom's case that lacks its scattering length has more likely forgotten it.
            if case.get("gas.energy_density") and not case.get("gas.species"):
                return cls(((0.0,) * len(case.mass),) * len(case.mass))
            raise InputError(
                "gas.g: is missing; expected the strength of the interaction (0 for none), "
                "or gas.scattering_length"
            )
        if isinstance(length, dict):
            return cls(((from_channels(case, {1: (1 / 3, 2 / 3), 2: (0, 4 / 7, 3 / 7)}),),))
        key, entry = ("gas.g", from_coupling) if length is None else (_LENGTH, from_length)
        if case.spin is None or not isinstance(case.get(key), list):
            return cls(read_matrix(case, key, case.mass, entry))
        if case.spin.total != 0.5:
            raise expected(key, "one value, as a matrix is for spin.total = 0.5", case.get(key))
        (up, across), (_, down) = matrix = read_matrix(case, key, case.mass * 2, entry)
        if cls(matrix)._varies:
            raise InputError(f"{key}: with [spin], the entries of a matrix cannot vary in space")
        mean = (up + down) / 2
        return cls(((mean,),), (across - mean, up - across, down - across))

    @property
    def _varies(self) -> bool:
        return any(isinstance(entry, Expr) for row in self.g for entry in row)

    def pair_coupling(self) -> Matrix | None:
        return None if self._varies else self.g

    def parameters(self) -> dict[str, float]:
        entries = ((j, k, g) for j, row in enumerate(self.g) for k, g in enumerate(row))
        return {f"g {j} {k}": g for j, k, g in entries if self._varies and not isinstance(g, Expr)}

    def energy_density(self, n: Sequence[Expr]) -> Expr | None:
        if not self._varies:
            return None
        return total(
            (g if isinstance(g, Expr) else variable(f"g {j} {k}"))
            * (n[j] * n[k] if k < j else 0.5 * n[j] ** 2)
            for j, row in enumerate(self.g)
            for k, g in enumerate(row[: j + 1])
        )

    def spin_forms(self) -> list[Form]:
        if not self.by_state:
            return []
        import numpy as np

        pairs = zip(([1, 1], [1, 0], [0, 1]), self.by_state, strict=True)
        return [Form(np.diag(states), strength=g) for states, g in pairs if g]

    def least_coupling(self) -> Matrix | None:
        if not self.by_state:
            return None
        both, up, down = self.by_state
        mixed = [up * down / (up + down)] if min(up, down) > 0 else []
        return ((both + min(up, down, *mixed),),)


def from_channels(case: Reading, shares: Mapping[int, Sequence[float]]) -> float:
    """A sum of the couplings of pairs of total spin 0, 2 and 4, with these shares for each F."""
    lengths, total = case.get(_LENGTH), case.spin.total if case.spin else 0
    if total not in (1, 2):
        raise expected(_LENGTH, "a length; a table of them is for spin.total = 1 or 2", lengths)
    names = ("a0", "a2", "a4")[: int(total) + 1]
    if set(lengths) != set(names):
        raise expected(_LENGTH, f"{', '.join(names)} for spin.total = {total:g}", lengths)
    (m,) = case.mass
    return sum(
        share * from_length(case, f"{_LENGTH}.{name}", lengths[name], m, m)
        for name, share in zip(names, shares.get(int(total), ()), strict=False)
    )


def spin_coupling(case: Reading, key: str, shares: Mapping[int, Sequence[float]]) -> float:
    """Given as `key`, or by the scattering lengths as in `from_channels`."""
    given = from_coupling(case, key, case.get(key), *case.mass * 2)
    if isinstance(given, Expr):
        raise expected(key, "a number, as it cannot vary in space", case.get(key))
    if not isinstance(case.get(_LENGTH), dict):
        return given
    if given:
        raise InputError(f"{key}: is given twice, as {key} and through {_LENGTH}; keep one")
    return from_channels(case, shares)


def transverse_overlap(m1: float, m2: float, transverse: tuple[float, ...]) -> float:
    """The integral of the product of two atoms' ground-state densities in the tight trap."""
    return math.prod(math.sqrt(w / (math.pi * (1 / m1 + 1 / m2))) for w in transverse)


def reduced(case: Reading, key: str, g: float, m1: float, m2: float) -> float:
    """A 3D coupling in the case's dimension."""
    if g and case.dimension < 3 and not case.transverse:
        raise InputError(
            f"trap.transverse: is missing; {key} describes a 3D gas, and reducing it to "
            f'{case.dimension}D needs the frequency of the tight trap, such as "2 kHz"'
        )
    return values.number(f"{key}, as a scaled g", g * transverse_overlap(m1, m2, case.transverse))


def from_length(case: Reading, key: str, value: Any, m1: float, m2: float) -> float:
    a = case.scales.length(key, value)
    if case.scales.laboratory and not isinstance(value, str) and abs(a) >= 1:
        raise InputError(
            f"{key}: a bare {show(value)} counts the trap's lengths, which is far too large; "
            f'give the unit, such as "{value} a0"'
        )
    return reduced(case, key, 2 * math.pi * a * (1 / m1 + 1 / m2), m1, m2)


def from_coupling(case: Reading, key: str, value: Any, m1: float, m2: float) -> Entry:
    dimension, scales = case.dimension, case.scales
    if case.is_formula(value):
        length, energy = case.formula_units(key)
        g = energy * length**dimension * case.formula(key, value)
        return g if g.constant is None else values.number(key, g.constant)
    if dimension < 3 and scales.is_energy_times_volume(key, value):
        return reduced(case, key, scales.energy(key, value, volume=3), m1, m2)
    number = scales.energy(key, value, volume=dimension)
    if number and case.transverse and not isinstance(value, str):
        remedy = "leave that key out, or give gas.scattering_length instead"
        if any(case.get(f"gas.{k}") for k in ("dipolar", "dipolar_length", "magnetic_moment")):
            remedy = (
                "the dipoles need that key and are given as in 3D, so give gas.scattering_length "
                "instead, which is the 3D g times m / 4π"
            )
        raise InputError(
            f"{key}: a bare number is already the {dimension}D coupling, so trap.transverse "
            f"would not reduce it; {remedy}"
        )
    return number


def read_matrix(
    case: Reading, key: str, mass: Sequence[float], entry: Callable[..., Entry]
) -> tuple[tuple[Any, ...], ...]:
    given, count = case.get(key), len(mass)
    rows = [values.listed(row) for row in values.listed(given)]
    if len(rows) != count or any(len(row) != count for row in rows):
        what = f"a symmetric {count} × {count} matrix, for the {count} components"
        raise expected(key, what if count > 1 else "one value, as gas.particles is one", given)
    g = [
        [entry(case, key, rows[j][k], mass[j], mass[k]) for k in range(count)] for j in range(count)
    ]
    for j in range(count):
        for k in range(j):
            if not _same(g[j][k], g[k][j]):
                raise InputError(
                    f"{key}: expected a symmetric matrix, but row {k + 1}, column {j + 1} is "
                    f"{show(rows[k][j])} and row {j + 1}, column {k + 1} is {show(rows[j][k])}"
                )
            g[j][k] = g[k][j]
    return tuple(map(tuple, g))


def _same(a: Entry, b: Entry) -> bool:
    if isinstance(a, Expr) or isinstance(b, Expr):
        return a is b
    return math.isclose(a, b, rel_tol=1e-12)
