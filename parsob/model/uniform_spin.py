"""A spinor gas where its fields are uniform: its levels, its dispersion and its phases."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations, product

import numpy as np

from parsob.inputs.formula.interval import values
from parsob.model.constraints import tilt
from parsob.terms.spin.spinor import Spinor
from parsob.terms.term import Drift, Form

_EQUAL = 1e-11  # relative: energies that differ by less differ by rounding


class UniformSpin:
    def __init__(
        self,
        spin: Spinor,
        forms: Sequence[Form],
        drifts: Sequence[Drift],
        at: Mapping[str, float],
        mass: float,
        dimension: int,
    ) -> None:
        """`at` has the place, and the time, at which fields that vary are taken."""
        self.spin, self._forms, self.mass = spin, forms, mass
        self._m = np.array(spin.projections)
        self.varies = any(form.varies for form in forms)
        self.orbit = np.zeros((dimension, self._m.size, self._m.size), complex)
        for drift in drifts:
            if drift.across is None:
                self.orbit[drift.axis] += drift.matrix
        self.levels = np.zeros_like(self.orbit[0])
        for form in forms:
            self.levels += np.nan_to_num(values(form.bias, at)) * form.matrix
        # A field along z costs a held magnetization the same in every state.
        self.larmor = 0.0
        if spin.magnetization is not None and not self.is_saturated:
            self.larmor = float(self.levels.diagonal().real @ self._m / (self._m @ self._m))
            self.levels -= self.larmor * np.diag(self._m)

    @property
    def is_saturated(self) -> bool:
        """The held magnetization leaves only one state."""
        held = self.spin.magnetization
        return held is not None and abs(held) == self.spin.total

    @property
    def wavenumbers(self) -> np.ndarray:
        """Along each axis, the most that spin-orbit coupling can shift a band's minimum."""
        return self.mass * abs(np.linalg.eigvalsh(self.orbit)).max(axis=1)

    def band(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest level of an atom of wave vector k[..., axis], and its spinor."""
        energies, spinors = np.linalg.eigh(self.levels + np.tensordot(k, self.orbit, 1))
        return energies[..., 0] + (k * k).sum(axis=-1) / (2 * self.mass), spinors[..., 0]

    def band_minimum(self, k: np.ndarray) -> np.ndarray:
        """The one that lies downhill of each k: there the group velocity is zero."""
        for _ in range(200):
            spinor, before = self.band(k)[1], k
            k = (
                -self.mass
                * np.einsum("...i,aij,...j->...a", spinor.conj(), self.orbit, spinor).real
            )
            if abs(k - before).max() < 1e-9 * self.wavenumbers.max():
                break
        return k

    @cached_property
    def directions(self) -> np.ndarray:
        """Wave vectors along the coupled axes and their diagonals, one of each opposite pair."""
        signs = [(1, 0, -1) if k else (0,) for k in self.wavenumbers]
        steps = np.array(
            sorted((s for s in product(*signs) if s > (0,) * len(s)), key=np.count_nonzero)
        )
        return steps * self.wavenumbers / np.linalg.norm(steps, axis=1, keepdims=True)

    @cached_property
    def floor(self) -> float:
        """The least energy of one atom."""
        if self.is_saturated:
            at = 0 if (self.spin.magnetization or 0) > 0 else -1
            speed = self.orbit[:, at, at].real
            return float(self.levels[at, at].real - self.mass * speed @ speed / 2)
        if not self.orbit.any():
            return float(np.linalg.eigvalsh(self.levels)[0])
        return float(
            self.band(self.band_minimum(np.r_[self.directions, -self.directions]))[0].min()
        )

    def coupling(self, spinor: np.ndarray) -> float:
        """What the spin's interactions add to g, for atoms that all have this unit spinor."""
        return sum(
            form.strength
            * ((spinor if form.pairing else spinor.conj()) @ form.matrix @ spinor).real ** 2
            for form in self._forms
        )

    def one_body(self, spinor: np.ndarray) -> float:
        return float((spinor.conj() @ self.levels @ spinor).real)

    @cached_property
    def phases(self) -> dict[str, np.ndarray]:
        """The unit spinors from which every phase of the uniform gas is reached."""
        total, states, found = self.spin.total, np.eye(self._m.size), {}
        for m, state in zip(self._m, states, strict=True):
            name = "ferromagnetic" if abs(m) == total else "polar" if m == 0 else "axial"
            found[f"{name}, m = {m:g}"] = state
        across = abs(np.linalg.eigh(self.spin.matrices[0])[1][:, -1])
        found["broken-axisymmetric" if total > 0.5 else "transverse"] = across
        for (a, one), (b, other) in combinations(zip(self._m, states, strict=True), 2):
            if a - b > 1 or self.spin.magnetization is not None:
                name = "antiferromagnetic" if a == -b else "cyclic" if a - b == 3 else "mixed"
                balanced = a * b < 0
                found[f"{name}, m = {a:g} and {b:g}"] = (
                    abs(b) ** 0.5 * one + a**0.5 * other if balanced else one + other
                )
        if total == 2:
            found["cyclic"] = np.array([1, 0, 2**0.5, 0, -1])
        if abs(self.levels - np.diag(self.levels.diagonal())).any():
            lowest = np.linalg.eigh(self.levels)[1][:, 0]
            lowest = lowest / lowest[np.argmax(abs(lowest))]
            found = {"along the field": lowest, **found}
        allowed = {
            name: self.magnetized(each / np.linalg.norm(each)) for name, each in found.items()
        }
        return {name: each for name, each in allowed.items() if each is not None}

    def magnetized(self, spinor: np.ndarray) -> np.ndarray | None:
        """Tilted to the held magnetization; None if its states cannot make that."""
        if self.spin.magnetization is None:
            return spinor
        factors = tilt(abs(spinor) ** 2, self._m, self.spin.magnetization)
        return None if factors is None else spinor * factors

    def undisputed(self, least_coupling: float) -> np.ndarray | None:
        """A spinor that has both the lowest level and the least interaction, if there is one.

        Then no phases compete: all atoms take it, and their density is that of a scalar gas.
        """
        if self.varies or self.orbit.any():
            return None
        level, strength = abs(self.levels).max(), sum(abs(form.strength) for form in self._forms)
        for spinor in self.phases.values():
            lowest = self.one_body(spinor) <= self.floor + _EQUAL * level
            if (
                self.is_saturated
                or lowest
                and self.coupling(spinor) <= least_coupling + _EQUAL * strength
            ):
                return spinor
        return None
