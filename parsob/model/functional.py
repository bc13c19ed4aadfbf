"""A model's energy on one grid. kernels/energy.c serves all its terms in one pass."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from parsob.grid.cache import GridCache
from parsob.grid.exchange import Halo
from parsob.grid.owner import Owner
from parsob.grid.planes import unfolding
from parsob.grid.stencils import first_derivative, half_laplacian
from parsob.grid.vectors import Components
from parsob.kernels import native
from parsob.model.constraints import HeldMean
from parsob.model.drift import drift_table
from parsob.model.local import LocalTerms
from parsob.model.long_range import LongRange
from parsob.model.measure import Measure
from parsob.model.model import Model
from parsob.model.paper_kinetic import PaperKinetic
from parsob.model.sampling import Sampled
from parsob.model.spin_forms import SpinForms
from parsob.runtime.collective import together
from parsob.terms.term import Drift

WIDEST = 2 * native.MAX_REACH  # the order against which others are judged

# The gradient kernel's sums. Each drift term then has one, and each local term two.
_NORM, _OVERLAP, _SQUARE, _KINETIC, _POTENTIAL, _PAIRS, _LONG_RANGE, _OTHERS = range(8)


class Energy(Owner):
    def __init__(
        self,
        model: Model,
        grids: GridCache,
        potential: Sampled,
        order: int,
        *,
        paper: bool = False,
        strict: bool = False,
    ) -> None:
        """`paper` takes the paper's W for the stencil. `strict` is for the grid of the result."""
        self.model, self.grids, self.potential, self.order = model, grids, potential, order
        self.grid = grid = potential.grid
        self.components = Components(grid, model.components)
        self.parts = grid.fields // model.wave_functions  # 2 if the field is complex
        self.mass = np.array(model.mass)
        self.norm = np.array(model.particles) / grid.cell_volume
        self.paper = self.keep(PaperKinetic(grid)) if paper else None
        self.halo = grids.halo(grid, order // 2)
        # The lowest kinetic energy between walls: a scale for a gas that has no other.
        widths = [axis.length for axis in grid.axes]
        self.box_energy = sum(math.pi**2 / (2 * w * w) for w in widths) / self.mass
        self._pointers = np.array([part.ctypes.data for part in potential.values], np.uintp)
        self._scratch = np.empty((grid.fields + 2) * native.TILE)
        self.described = self._linear(self.halo, order, model.drifts)
        self.described.set(pairs=model.pair_coupling, unfolding=unfolding(grid))
        self.local = self.long_range = None
        if model.energy_densities:
            self.local = local = LocalTerms(model)
            with together(grid.comm):
                local.bind(model, grid.coordinates(), strict=strict)
            self.described.set(
                local_terms=len(model.energy_densities),
                smooth=model.local.is_smooth_in_vacuum,
                energies=local.energies.described,
                responses=local.responses.described,
            )
        if model.long_range is not None:
            self.long_range = far = self.keep(LongRange(model.long_range, grid))
            self.described.set(far_field=far.field, far_response=far.response)
        self.wave_functions = Components(grid, model.wave_functions)
        self.held = HeldMean(*model.constraints) if model.constraints[model.components :] else None
        self.spin = None
        if model.spin is not None:
            with together(grid.comm):
                self.spin = spin = SpinForms(model, grid.coordinates(), self.parts, strict)
            self.described.set(forms=len(spin.table), form=spin.table, entry=spin.entries)
            spin.multipliers[:] = -model.uniform_spin.larmor
        self._lay_out_sums()

    def _linear(self, halo: Halo, order: int, drifts: Mapping[str, list[Drift]]) -> native.Model:
        """The kernels' description of the kinetic energy, V and these drifts."""
        model, grid = self.model, self.grid
        spacings, absent = np.array([[axis.spacing] for axis in grid.axes]), 3 - len(grid.axes)
        first, second = np.zeros((2, 3, native.MAX_REACH + 1))
        first[absent:] = first_derivative(order) / spacings
        second[absent:] = half_laplacian(order) / spacings**2
        described = native.Model(
            block=halo.block,
            components=model.components,
            parts=grid.fields // model.components,
            potential=self._pointers,
            mass=self.mass,
            pairs=np.zeros((model.components,) * 2),
            first=first,
            second=second,
            scratch=self._scratch,
        )
        if drifts:
            table = drift_table(drifts.values(), model.wave_functions, self.parts, len(grid.axes))
            x, y, z = [None] * absent + grid.coordinates()
            described.set(drift_terms=len(drifts), drifts=len(table), drift=table, x=x, y=y, z=z)
        return described

    def _lay_out_sums(self) -> None:
        """Matrices that take the gradient kernel's sums to each term's part of mu and of E."""
        model = self.model
        self.names = ("kinetic", "potential", *(term.name for term in model.terms if term.name))
        pairs = next((term.name for term in model.terms if term.pair_coupling()), None)
        columns: list[tuple[str | None, float, float]] = [(None, 0, 0)] * _KINETIC
        columns += [("kinetic", 1, 1), ("potential", 1, 1), (pairs, 1, 0.5)]
        columns += [(model.long_range.name if model.long_range else None, 1, 0.5)]
        columns += [(name, 1, 1) for name in model.drifts]
        columns += [(name, k, 1 - k) for name in model.energy_densities for k in (1, 0)]
        one_body = set(model.drifts)
        if self.spin is not None:
            for own, strength in zip(self.spin.names, self.spin.table["strength"], strict=True):
                columns.append((own or None, 1, 0.5 if strength else 1))
                one_body |= set() if strength else {own}
        self._to_shares, self._to_terms = np.zeros((2, len(columns), len(self.names)))
        for k, (name, share, term) in enumerate(columns):
            if name is not None:
                at = k, self.names.index(name)
                self._to_shares[at], self._to_terms[at] = share, term
        self._interactions = (self._to_shares != self._to_terms).any(axis=0) * 1.0
        self._sets_scale = np.array([name not in one_body for name in self.names]) * 1.0

    def _linear_shares(self, described: native.Model, u: PETSc.Vec) -> np.ndarray:
        """This rank's [kinetic, drift] part of each mu. The halo must be up to date."""
        sums = np.zeros((self.components.count, _OTHERS + described.drift_terms))
        native.gradient(described, np.zeros(len(sums)), u.array_r, None, sums)
        return np.array([sums[:, _KINETIC], sums[:, _OTHERS:].sum(axis=1)]) / self.norm

    def expectation(self, u: PETSc.Vec, drifts: list[Drift]) -> np.ndarray:
        """Of a sum of first-order operators, per particle of each component."""
        self.halo.update(u)
        described = self._linear(self.halo, self.order, {"": drifts})
        return self.grid.sum(self._linear_shares(described, u))[1]

    def stencil_errors(self, u: PETSc.Vec, order: int) -> np.ndarray:
        """[axis, component]: how far the widest stencil would move E/N from one of this order."""
        dimension, drifts = len(self.grid.axes), self.model.drifts
        halo = self.grids.halo(self.grid, WIDEST // 2)
        halo.update(u)
        wide, own = (self._linear(halo, each, {}) for each in (WIDEST, order))
        changes = []
        for a in range(dimension):
            chosen = (np.arange(3) == a + 3 - dimension)[:, None]
            change = self._linear(halo, WIDEST, drifts)
            change.set(**{k: chosen * (wide.kept[k] - own.kept[k]) for k in ("first", "second")})
            changes.append(self._linear_shares(change, u))
        errors = abs(self.grid.sum(np.array(changes))).sum(axis=1)
        if self.paper is not None:
            own.set(assembled=self.paper(u))
            excess = self._linear_shares(wide, u)[0] - self._linear_shares(own, u)[0]
            errors += abs(self.grid.sum(excess)) / dimension
        return errors

    def _prepare(self, vector: PETSc.Vec) -> None:
        """The kernels apply the kinetic operator to this vector next."""
        if self.paper is not None:
            self.described.set(assembled=self.paper(vector))
        if self.paper is None or self.model.drifts:
            self.halo.update(vector)

    def apply(self, u: PETSc.Vec, r: PETSc.Vec, shift: np.ndarray) -> np.ndarray:
        """Sets r = Hu - shift u, and returns this rank's part of the kernel's sums."""
        sums = np.zeros((self.components.count, len(self._to_shares)))
        self._prepare(u)
        if self.long_range is not None:
            self.long_range.set_field(self.described, u)
        native.gradient(self.described, shift, u.array_r, r.array, sums)
        return sums

    def gradient(self, u: PETSc.Vec, r: PETSc.Vec, near: np.ndarray) -> tuple[Measure, np.ndarray]:
        """Sets r = Hu - mu u, and returns |r|^2 too. A `near` mu keeps digits in the difference.

        Here and below, mu is measured from min V and the model's `level_shift`.
        """
        sums = self.grid.sum(self.apply(u, r, near + self.model.level_shift))
        norm = sums[:, _NORM]
        each = sums / norm[:, None]
        shares, shift = each @ self._to_shares, each[:, _OVERLAP]
        if self.held is None:
            self.components.update(r, 1.0, r, -shift, u)
            square = sums[:, _SQUARE] - shift * shift * norm
        else:
            shift, square = self._remove_multipliers(u, r), -np.ones(1)
        if np.any(square < 1e-8 * sums[:, _SQUARE]):  # too little is left of that difference
            (square,) = self.grid.sum(self.components.dots((r, r)))
        scale = np.maximum(abs(shares) @ self._sets_scale, self.box_energy)
        terms = each @ self._to_terms
        measure = Measure(self.names, norm, shares, terms, self._interactions, near + shift, scale)
        return measure, square

    def _remove_multipliers(self, u: PETSc.Vec, r: PETSc.Vec) -> np.ndarray:
        """Makes r tangent to a held spin, whose multiplier H keeps. Returns mu's change."""
        assert self.held is not None and self.spin is not None
        a, b = self.held.along(*self.grid.sum(self.wave_functions.dots((u, r), (u, u))))
        self.wave_functions.update(r, self.held.allowed, r, -(a + b * self.held.weights), u)
        self.spin.multipliers[:] -= b
        return np.array([a])

    def energy_of(self, u: PETSc.Vec, scratch: PETSc.Vec) -> float:
        """E/N, measured from min V."""
        sums = self.grid.sum(self.apply(u, scratch, np.zeros(self.components.count)))
        return float((sums @ self._to_terms).sum() / sums[:, _NORM].sum())

    def hessian(
        self,
        u: PETSc.Vec,
        mu: np.ndarray,
        h: PETSc.Vec,
        y: PETSc.Vec,
        *,
        frozen: bool = False,
        rough: bool = False,
    ) -> np.ndarray:
        """Sets y to the change of Hu - mu u along h; returns [<u, y>, <h, y>] by component.

        u is the field of the last `gradient`. If `frozen`, H does not respond to the change.
        If `rough`, a long-range term's response may leave out the cloud's thin tails.
        """
        sums = np.zeros((self.components.count, 2))
        self._prepare(h)
        if self.long_range is not None and not frozen:
            self.long_range.set_response(self.described, u, h, rough)
        mu = mu + self.model.level_shift
        native.hessian(self.described, mu, u.array_r, h.array_r, y.array, frozen, sums)
        return self.grid.sum(sums).T

    def line_sums(
        self, u: PETSc.Vec, mu: np.ndarray, r: PETSc.Vec, h: PETSc.Vec, rough: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sums that give the energy along u + t h, in one reduction; see `Line`.

        Of the two matrices, the first is exact, and the second expands the local terms.
        If `rough`, a long-range term's part of the first holds only for a short step.
        """
        n = self.components.count
        both = np.zeros(4 * n + 18 * n * n)
        sums, grams = both[: 4 * n], both[4 * n :].reshape(2, 3 * n, 3 * n)
        self._prepare(h)
        mu = mu + self.model.level_shift
        native.line_sums(self.described, mu, u.array_r, r.array_r, h.array_r, sums, grams)
        if self.long_range is not None:
            grams[0] += self.long_range.gram(self.described, u, h, rough)
        self.grid.sum(both)
        return sums.reshape(n, 4).T, grams[0], grams[1]

    def local_change(self, u: PETSc.Vec, h: PETSc.Vec, factors: np.ndarray) -> float:
        """Of the local terms, beyond first order in the densities' change; see `Line`."""
        total = np.zeros(1)
        native.local_change(self.described, u.array_r, h.array_r, factors, total)
        return float(self.grid.sum(total)[0])
