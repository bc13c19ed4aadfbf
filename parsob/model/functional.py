"""The energy of a case on one grid. Its terms are fused in kernels/energy.c."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from parsob.case.spec import Case
from parsob.grid.cache import GridCache
from parsob.grid.exchange import Halo
from parsob.grid.owner import Owner
from parsob.grid.stencils import first_derivative, half_laplacian
from parsob.grid.vectors import Components
from parsob.kernels import native
from parsob.model.assembled import PaperKinetic
from parsob.model.sampling import Sampled

WIDEST = 2 * native.MAX_REACH  # the order against which others are judged
# In the kernel's order: each term's share of E over its share of mu.
TERMS = {
    "kinetic": 1.0,
    "potential": 1.0,
    "interaction": 1 / 2,
    "rotation": 1.0,
    "lhy": 2 / 5,
    "quintic": 1 / 3,
}
_FACTORS = np.array(list(TERMS.values()))
_AT_REST = np.array([name != "rotation" for name in TERMS])


@dataclass(frozen=True)
class Measure:
    """What one pass over u gives. Energies are measured from min V, and arrays by component."""

    norm: np.ndarray  # the plain sum of |u|^2
    shares: np.ndarray  # [component, term]: the parts of mu
    mu: np.ndarray
    scale: np.ndarray  # s, which is mu - min V for a repulsive gas at rest

    def share(self, term: str) -> np.ndarray:
        return self.shares[:, list(TERMS).index(term)]

    @property
    def terms(self) -> np.ndarray:
        """[component, term]: the parts of E/N."""
        return self.shares * _FACTORS

    @property
    def energy(self) -> float:
        """E/N."""
        return float(self.norm @ self.terms.sum(axis=1) / self.norm.sum())


class Energy(Owner):
    def __init__(self, case: Case, grids: GridCache, potential: Sampled, order: int = 0) -> None:
        """`order` replaces the case's own order or scheme."""
        self.case, self.grids, self.potential = case, grids, potential
        self.grid = grid = potential.grid
        gas = case.gas
        self.components = Components(grid, len(gas.particles))
        self.parts = grid.fields // len(gas.particles)
        self.mass = np.array(gas.mass)
        self.norm = np.array(gas.particles) / grid.cell_volume
        self.order = order or case.grid.order
        self.paper = None
        if case.grid.scheme == "paper" and not order:
            self.paper = self.keep(PaperKinetic(grid))
        self.halo = grids.halo(grid, self.order // 2)
        # The lowest kinetic energy between walls: a scale for a gas that has no other.
        widths = [axis.length for axis in grid.axes]
        self.box_energy = sum(math.pi**2 / (2 * w * w) for w in widths) / self.mass
        self._pointers = np.array([part.ctypes.data for part in potential.values], np.uintp)
        self.model = self._model(self.halo, self.order, case.trap.rotation or 0.0)

    def _model(self, halo: Halo, order: int, rotation: float) -> native.Model:
        gas, grid = self.case.gas, self.grid
        spacings = np.array([[axis.spacing] for axis in grid.axes])
        second = np.zeros((3, native.MAX_REACH + 1))
        second[3 - len(spacings) :] = half_laplacian(order) / spacings**2
        model = native.Model(
            block=halo.block,
            components=len(gas.particles),
            parts=self.parts,
            potential=self._pointers,
            mass=self.mass,
            g=np.array(gas.g, float),
            lhy=gas.lhy,
            quintic=gas.quintic,
            second=second,
        )
        if rotation:
            x, y = grid.coordinates()[:2]
            first = first_derivative(order) / spacings[:2]
            model.set(rotation=rotation, first=first, x=x, y=y, x_axis=3 - len(spacings))
        return model

    def _shares(self, model: native.Model, u: PETSc.Vec) -> dict[str, np.ndarray]:
        """This rank's part of each term's share of mu. The model's halo must be up to date."""
        sums = np.zeros((self.components.count, len(TERMS) + 3))
        native.gradient(model, np.zeros(len(sums)), u.array_r, None, sums)
        return dict(zip(TERMS, sums.T[1:] / self.norm, strict=False))

    def angular_momentum(self, u: PETSc.Vec) -> np.ndarray:
        """<L_z> per particle of each component."""
        self.halo.update(u)
        return -self.grid.sum(
            self._shares(self._model(self.halo, self.order, 1.0), u)["rotation"].copy()
        )

    def stencil_errors(self, u: PETSc.Vec) -> np.ndarray:
        """[axis, component]: how far the widest stencil would move E/N from the case's own."""
        dimension, rotation = len(self.grid.axes), self.case.trap.rotation or 0.0
        halo = self.grids.halo(self.grid, WIDEST // 2)
        halo.update(u)
        wide, own = (self._model(halo, order, rotation) for order in (WIDEST, self.case.grid.order))
        changes = []
        for a in range(dimension):
            chosen = (np.arange(3) == a + 3 - dimension)[:, None]
            model = self._model(halo, WIDEST, rotation * (a < 2))
            model.set(second=chosen * (wide.kept["second"] - own.kept["second"]))
            if rotation and a < 2:
                chosen = (np.arange(2) == a)[:, None]
                model.set(first=chosen * (wide.kept["first"] - own.kept["first"]))
            shares = self._shares(model, u)
            changes.append([shares["kinetic"], shares["rotation"]])
        errors = abs(self.grid.sum(np.array(changes))).sum(axis=1)
        if self.paper is not None:
            self._prepare(u)
            excess = self._shares(wide, u)["kinetic"] - self._shares(self.model, u)["kinetic"]
            errors += abs(self.grid.sum(excess)) / dimension
        return errors

    def _prepare(self, vector: PETSc.Vec) -> None:
        """The kernels apply the kinetic operator to this vector next."""
        if self.paper is not None:
            self.model.set(assembled=self.paper(vector))
        if self.paper is None or self.case.trap.rotation:
            self.halo.update(vector)

    def gradient(self, u: PETSc.Vec, r: PETSc.Vec, near: np.ndarray) -> tuple[Measure, np.ndarray]:
        """Sets r = Hu - mu u, and returns |r|^2 too. A `near` mu keeps digits in the difference."""
        sums = np.zeros((self.components.count, len(TERMS) + 3))
        self._prepare(u)
        native.gradient(self.model, near, u.array_r, r.array, sums)
        self.grid.sum(sums)
        norm = sums[:, 0]
        shares, shift = sums[:, 1:-2] / norm[:, None], sums[:, -2] / norm
        self.components.update(r, 1.0, r, -shift, u)
        square = sums[:, -1] - shift * shift * norm
        if np.any(square < 1e-8 * sums[:, -1]):  # too little is left of that difference
            (square,) = self.grid.sum(self.components.dots((r, r)))
        scale = np.maximum(abs(shares) @ _AT_REST, self.box_energy)
        return Measure(norm, shares, near + shift, scale), square

    def hessian(
        self, u: PETSc.Vec, mu: np.ndarray, h: PETSc.Vec, y: PETSc.Vec, *, frozen: bool = False
    ) -> np.ndarray:
        """Sets y to the change of Hu - mu u along h; returns [<u, y>, <h, y>] by component."""
        sums = np.zeros((self.components.count, 2))
        self._prepare(h)
        native.hessian(self.model, mu, u.array_r, h.array_r, y.array, frozen, sums)
        return self.grid.sum(sums).T

    def line_sums(
        self, u: PETSc.Vec, mu: np.ndarray, r: PETSc.Vec, h: PETSc.Vec
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sums that give the energy along u + t h, in one reduction; see `Line`."""
        n = self.components.count
        both = np.zeros(4 * n + 9 * n * n)
        sums, gram = both[: 4 * n], both[4 * n :]
        self._prepare(h)
        native.line_sums(self.model, mu, u.array_r, r.array_r, h.array_r, sums, gram)
        self.grid.sum(both)
        upper = gram.reshape(3 * n, 3 * n)
        return sums.reshape(n, 4).T, upper + upper.T - np.diag(upper.diagonal())

    def line_remainder(self, u: PETSc.Vec, h: PETSc.Vec, change: np.ndarray) -> float:
        total = np.zeros(1)
        native.line_remainder(self.model, u.array_r, h.array_r, change, total)
        return float(self.grid.sum(total)[0])
