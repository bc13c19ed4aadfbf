"""The sum of a case's terms, and the questions that the stages ask of it. It has no grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from parsob.inputs.formula.expression import Expr, variable
from parsob.inputs.types import Potential
from parsob.model.constraints import Constraint, norms
from parsob.model.local_traits import LocalEnergy
from parsob.model.uniform_spin import UniformSpin
from parsob.terms.contact import Contact
from parsob.terms.spin.spinor import Spinor
from parsob.terms.term import Drift, Form, Term

TOWNES = -5.850448  # in 2D, no ground state exists for m g N below this


@dataclass(frozen=True, eq=False)
class Model:
    dimension: int
    particles: tuple[float, ...]  # of each component
    mass: tuple[float, ...]
    potentials: tuple[Potential, ...]
    terms: tuple[Term, ...]
    box_is_trap: bool | None = None  # None: judged from V
    region: tuple[tuple[float, float], ...] | None = None  # the box, if the case fixes it
    complex_start: bool = False
    time: float = 0.0  # the t of its formulas, in their own unit

    # The unknowns.

    @property
    def components(self) -> int:
        """Densities, each with its own mass, trap and number of atoms."""
        return len(self.particles)

    @property
    def spin_states(self) -> int:
        """The wave functions that make up one component."""
        return 1 if self.spin is None else len(self.spin.projections)

    @cached_property
    def spin(self) -> Spinor | None:
        return next(filter(None, (term.spinor() for term in self.terms)), None)

    @property
    def wave_functions(self) -> int:
        return self.components * self.spin_states

    @cached_property
    def is_complex(self) -> bool:
        if self.complex_start or any(term.needs_complex for term in self.terms):
            return True
        if self.spin is None:
            return False
        return self.common_spinor is None or bool(self.uniform_spin.levels.imag.any())

    @property
    def fields(self) -> int:
        """Real numbers at each point."""
        return self.wave_functions * (1 + self.is_complex)

    @cached_property
    def constraints(self) -> list[Constraint]:
        held = norms(self.particles, self.spin_states)
        if self.spin is not None and (mean := self.spin.magnetization) is not None:
            # Written so, its multiplier adds nothing to mu even where it is itself ill defined.
            held.append(Constraint(tuple(m - mean for m in self.spin.projections), 0.0))
        return held

    # The energy, by the form that the kernels take.

    @cached_property
    def pair_coupling(self) -> np.ndarray:
        """The part of the energy density that is ½ Σ g_jk n_j n_k with a constant g."""
        return self._sum([term.pair_coupling() for term in self.terms])

    @cached_property
    def densities(self) -> list[Expr]:
        return [variable(f"n{c + 1}") for c in range(self.components)]

    @cached_property
    def energy_densities(self) -> dict[str, Expr]:
        """The rest of it, by the term's name."""
        found = {term.name: term.energy_density(self.densities) for term in self.terms}
        return {name: energy for name, energy in found.items() if energy is not None}

    @property
    def varying_key(self) -> str:
        """Of the terms whose coefficients vary in space."""
        varying = (k for k, e in self.energy_densities.items() if e.variables & set("xyz"))
        return " or ".join({term.name: term.key() for term in self.terms}[k] for k in varying)

    @cached_property
    def parameters(self) -> dict[str, float]:
        given = (item for term in self.terms for item in term.parameters().items())
        return {"t": self.time, **dict(given)}

    @cached_property
    def drifts(self) -> dict[str, list[Drift]]:
        return {term.name: drifts for term in self.terms if (drifts := term.drifts())}

    @cached_property
    def long_range(self) -> Term | None:
        return next((term for term in self.terms if term.long_range_coupling()), None)

    @cached_property
    def spin_forms(self) -> list[tuple[str, Form]]:
        """With the name of each one's term."""
        return [(term.name, form) for term in self.terms for form in term.spin_forms()]

    @cached_property
    def uniform_spin(self) -> UniformSpin:
        """Of a spinor gas, with its fields as they are in the middle of the box."""
        assert self.spin is not None
        middle = np.mean(self.region or [(0, 0)] * self.dimension, axis=1)
        return UniformSpin(
            self.spin,
            [form for _, form in self.spin_forms],
            [drift for each in self.drifts.values() for drift in each],
            self.parameters | dict(zip("xyz", middle, strict=False)),
            self.mass[0],
            self.dimension,
        )

    @cached_property
    def level_shift(self) -> float:
        """The least energy of one atom where V = 0. Measured from it, mu compares with V."""
        if self.spin is None:
            return 0.0
        return self.uniform_spin.floor + self.uniform_spin.larmor * (self.spin.magnetization or 0.0)

    @cached_property
    def common_spinor(self) -> np.ndarray | None:
        """The one that all atoms of a spinor gas take, if no phases compete."""
        return self.uniform_spin.undisputed(self._least_coupling[0, 0])

    @cached_property
    def _least_coupling(self) -> np.ndarray:
        return self._sum([term.least_coupling() for term in self.terms])

    @cached_property
    def local(self) -> LocalEnergy:
        """All of the energy density, to evaluate for estimates."""
        return self._local(self.pair_coupling)

    @cached_property
    def softest(self) -> LocalEnergy:
        """The same with the other interactions at their most attractive: a bound from below."""
        if not self._least_coupling.any():
            return self.local
        return self._local(self.pair_coupling + self._least_coupling)

    def _local(self, coupling: np.ndarray) -> LocalEnergy:
        region = self.region or ((-math.inf, math.inf),) * self.dimension
        return LocalEnergy(
            coupling, self.energy_densities, self.parameters, np.array(self.particles), region
        )

    def _sum(self, matrices: Sequence[Any]) -> np.ndarray:
        return sum(map(np.array, filter(None, matrices)), np.zeros((self.components,) * 2))

    def at_rest(self) -> Model:
        return replace(self, terms=tuple(t for t in self.terms if not t.frame_rotation))

    def without_spin(self) -> Model:
        """The scalar gas whose energy, but for `level_shift`, no spinor of its density is below."""
        assert self.common_spinor is not None
        coupling = self.pair_coupling[0, 0] + self.uniform_spin.coupling(self.common_spinor)
        others = [t for t in self.terms if t.name in self.energy_densities]
        return replace(self, terms=(Contact(((coupling,),)), *others), complex_start=False)

    # Traits.

    @property
    def frame_rotation(self) -> float:
        return sum(term.frame_rotation for term in self.terms)

    @property
    def is_repulsive(self) -> bool:
        """The interaction is shown to be convex in the densities."""
        return self.softest.is_convex

    @property
    def is_convex(self) -> bool:
        """Then one descent finds the global minimum, and that can be proved.

        A spinor gas counts if no phases compete: it is then a scalar gas in disguise.
        """
        one_phase = self.spin is None or self.common_spinor is not None
        return self.is_repulsive and not self.drifts and one_phase

    @property
    def is_attractive(self) -> bool:
        return not self.is_repulsive and self.softest.attracts

    @property
    def may_separate(self) -> bool:
        """Some components push each other away harder than a convex energy allows."""
        return self.components > 1 and not self.is_repulsive and self.local.repels_across

    @property
    def can_collapse(self) -> bool:
        """Squeezing the cloud can gain interaction energy as fast as it costs kinetic energy."""
        return self.is_attractive and self._squeezing > -1e-3

    @property
    def is_unbounded(self) -> bool:
        """It can gain it faster, so that any state is at best metastable."""
        return self.is_attractive and self._squeezing > 1e-3

    @property
    def _squeezing(self) -> float:
        return (self.softest.attraction_power - 1) * self.dimension - 2

    @property
    def saturates(self) -> bool:
        """An attraction gives way to repulsion at high density, as in a droplet."""
        return self.is_attractive and self.softest.saturates

    @property
    def is_scale_free(self) -> bool:
        """The 2D contact gas, whose threshold of collapse is known."""
        others = self.energy_densities or self.long_range or self.spin_forms
        return self.dimension == 2 and not others

    @property
    def past_townes(self) -> bool:
        strengths = np.diagonal(self.pair_coupling) * self.mass * self.particles
        return bool(self.is_scale_free and strengths.min() < TOWNES)

    @property
    def is_uniform(self) -> bool:
        """The interaction is the same everywhere."""
        return not self.local.varies and not (self.spin and self.uniform_spin.varies)

    @property
    def stays_within_trap(self) -> bool:
        """The mean field is nowhere negative, so V alone bounds how far the cloud reaches."""
        if self.drifts or self.long_range is not None or (self.spin and self.uniform_spin.varies):
            return False
        return self.softest.never_binds

    @property
    def has_thomas_fermi_profile(self) -> bool:
        """One that follows from V point by point."""
        if not (self.is_repulsive and self.is_uniform) or self.long_range or self.spin:
            return False
        if self.energy_densities:
            return self.components == 1 and self.local.vanishes_in_vacuum
        return bool(np.linalg.eigvalsh(self.pair_coupling)[0] > 0)

    @property
    def has_positive_minimum(self) -> bool:
        """Taking |u| never raises the energy."""
        return not self.is_complex and self.spin is None

    @property
    def wavenumbers(self) -> np.ndarray:
        """Along each axis, that of a wave which even an atom at rest may carry."""
        return np.zeros(self.dimension) if self.spin is None else self.uniform_spin.wavenumbers

    @property
    def generators(self) -> list[np.ndarray]:
        """A basis of the Hermitian matrices over the wave functions that may be symmetries."""
        if self.spin is None:
            return [np.diag(row) + 0j for row in np.eye(self.components)]
        units = np.eye(self.spin_states**2).reshape(-1, self.spin_states, self.spin_states)
        return [e + e.T + 0j if np.triu(e).any() else 1j * (e - e.T) for e in units]

    def warnings(self) -> list[str]:
        own = [text for term in self.terms for text in term.warnings()]
        return own + self.local.warnings()
