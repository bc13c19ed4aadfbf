"""What can be said of an energy density e(n) without a grid. Knows nothing of MPI or PETSc."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from parsob.errors import InputError
from parsob.inputs.formula.expression import Expr, derivative, replaced, total, variable
from parsob.inputs.formula.interval import every_value, values
from parsob.model.convexity import VACUUM, is_convex, is_semidefinite, never_falls

_LADDER = np.geomspace(1e-30, 1e60, 721)  # of total densities: all that a case's numbers can give
_HUGE = 1e150  # a product of two larger numbers overflows
_PLACES = 64  # at which a coefficient that varies in space is looked at


def _grows(part: Expr) -> bool:
    """An infinity from it is an overflow, and no pole."""
    rising_power = part.operation == "^" and (part.operands[1].constant or 1) > 0
    return rising_power or part.operation in ("exp", "sinh", "cosh")


class LocalEnergy:
    """½ Σ g_jk n_j n_k, and the other terms. Densities are arrays [component, ...]."""

    def __init__(
        self,
        coupling: np.ndarray,
        terms: Mapping[str, Expr],
        parameters: Mapping[str, float],
        particles: np.ndarray,
        region: Sequence[tuple[float, float]],
    ) -> None:
        self._coupling, self._share, self._region = coupling, particles / particles.sum(), region
        self._names = [f"n{c + 1}" for c in range(len(particles))]
        numbers = {variable(name): value for name, value in parameters.items()}
        self._terms = {name: replaced(term, numbers) for name, term in terms.items()}
        self._rest = total(self._terms.values())
        self.varies = bool(self._rest.variables & set("xyz"))

    def energy(self, n: np.ndarray, at: Sequence[Any] | None = None) -> np.ndarray:
        """At the given coordinates; by default at a typical place."""
        rest = self._values(self._rest, n, at) - self._values(self._rest, 0 * n, at)
        return (n * np.tensordot(self._coupling, n, 1)).sum(axis=0) / 2 + rest

    def mean_field(self, n: np.ndarray, at: Sequence[Any] | None = None) -> np.ndarray:
        pairs = np.tensordot(self._coupling, n, 1)
        if not self._terms:
            return pairs
        fields = [own + self._values(w, n, at) for own, w in zip(pairs, self._fields, strict=True)]
        return np.array(np.broadcast_arrays(*fields))

    def deepest_field(self, density: float) -> float:
        """The most that a mean field falls below 0, at this density in any mix."""
        return float(-self.mean_field(self._mixes * density).min(initial=0))

    def uniform(self, density: np.ndarray) -> np.ndarray:
        """The components' densities, if the total is shared as the atoms are."""
        return np.multiply.outer(self._share, density)

    @cached_property
    def _fields(self) -> list[Expr]:
        return [derivative(self._rest, name) for name in self._names]

    def _values(self, formula: Expr, n: np.ndarray, at: Sequence[Any] | None) -> np.ndarray:
        return values(formula, self._variables(n, self._typical if at is None else at))

    def _variables(self, n: np.ndarray, at: Sequence[Any]) -> dict[str, Any]:
        return dict(zip([*self._names, *"xyz"], [*(n + VACUUM), *at], strict=False))

    @cached_property
    def _typical(self) -> np.ndarray:
        """Near the middle, but off it, where a formula may have a pole or a zero."""
        return self._places[:, 0]

    @cached_property
    def _places(self) -> np.ndarray:
        """[axis, place], from the middle of the region outwards."""
        count = _PLACES if self.varies else 1
        turns = np.outer(np.sqrt([2, 3, 5])[: len(self._region)], np.arange(1, count + 1)) % 1
        rows = []
        for (low, high), turn in zip(self._region, turns, strict=True):
            middle, reach = ((low + high) / 2, (high - low) / 2) if high < np.inf else (0.0, 30.0)
            rows.append(middle + reach * (2 * turn - 1) * np.geomspace(0.01, 1, count) ** 0.75)
        return np.array(rows)

    @cached_property
    def _mixes(self) -> np.ndarray:
        """[component, mix]: the case's own shares, each component alone, and blends of two."""
        alone = np.eye(len(self._share))
        blends = np.linspace(0, 1, 42 if len(alone) == 2 else 4)[1:-1]
        pairs = [s * a + (1 - s) * b for a, b in combinations(alone, 2) for s in blends]
        return np.array([self._share, *alone[: len(alone) * (len(alone) > 1)], *pairs]).T

    @cached_property
    def _survey(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The densities [component, step, mix, 1], the places, and the steps' total densities.

        The steps end where a formula such as exp(n) overflows.
        """
        ladder = _LADDER[:: 4 if self.varies or len(self._share) > 1 else 1]
        n = (self._mixes[:, None, :] * ladder[:, None])[..., None]
        steps = len(ladder)
        for formula in (self._rest, *self._fields):
            for part, found in every_value(formula, self._variables(n, self._places)).items():
                if _grows(part) and np.ndim(found) == 3:
                    huge = (abs(found) > _HUGE).any(axis=(1, 2)) & (ladder > 1e-20)
                    steps = min(steps, int(np.argmax(np.append(huge, True))))
        return n[:, :steps], self._places, ladder[:steps]

    def check(self, keys: Mapping[str, str]) -> None:
        """Refuses a term that is not finite for every density. `keys` has each term's key."""
        for name, formula in self._terms.items():
            n, at, ladder = self._survey
            parts = [formula, *(derivative(formula, each) for each in self._names)]
            found = np.array([self._values(part, n, at) + 0 * n[0] + 0 * at[0] for part in parts])
            bad = ~np.isfinite(found).all(axis=(0, 2))
            # One that fails at some places only is judged at the grid's points.
            if bad.any(axis=0).all():
                step = np.argmax(bad[:, 0])
                raise InputError(
                    f"{keys[name]}: is not finite at the scaled density n = {ladder[step]:.3g}; "
                    "expected a formula with a finite value and slope for every n > 0"
                )
            thin, empty = (self._values(formula, self._mixes * s, None) for s in (VACUUM**0.5, 0))
            if np.any(abs(empty) > 1.5 * abs(thin) + 1e-30) or np.isinf(empty).any():
                raise InputError(
                    f"{keys[name]}: is not finite at n = 0, where it has no "
                    f"{'lower' if np.min(empty) < 0 else 'upper'} bound; expected a formula that "
                    "tends to a limit as the gas thins out, as n * log(n) does"
                )

    def warnings(self) -> list[str]:
        empty = self._values(self._rest, np.zeros((len(self._share), 1)), self._places)
        if not np.any(abs(empty) > 1e-30):
            return []
        return [
            "The energy density is not 0 at n = 0. That constant would count the box's volume, "
            "so the energies leave it out."
        ]

    @cached_property
    def is_convex(self) -> bool:
        """Shown, not sampled."""
        if not self._terms:
            return is_semidefinite(self._coupling)
        return is_convex(self._coupling, self._rest, self._names, self._region)

    @cached_property
    def attracts(self) -> bool:
        """Somewhere, adding atoms lowers the mean field."""
        if not self._terms:
            return bool(self._coupling.min() < 0)
        n, at, _ = self._survey
        field = self.mean_field(n, at)
        with np.errstate(all="ignore"):
            pressure = (field * self._mixes[:, None, :, None]).sum(axis=0)
            return bool(np.any(np.diff(pressure, axis=0) < -1e-9 * abs(pressure[1:])))

    @cached_property
    def repels_across(self) -> bool:
        across = self._coupling - np.diag(self._coupling.diagonal())
        # An attraction that outweighs the other terms, as in a droplet, mixes the components.
        return bool(across.max() > 0 or (self._terms and not across.min() < 0))

    @cached_property
    def _growth(self) -> tuple[np.ndarray, np.ndarray]:
        """At the highest densities, e for each mix and place, and its power of n."""
        n, at, ladder = self._survey
        with np.errstate(all="ignore"):
            before, last = self.energy(n[:, -2:], at)
            return last, np.log(last / before) / np.log(ladder[-1] / ladder[-2])

    @cached_property
    def attraction_power(self) -> float:
        """p, if e falls as -n^p for dense enough gases; else 0."""
        if not self._terms:
            return 2.0 * self.attracts
        energy, power = self._growth
        return float(np.nan_to_num(power[energy < 0]).max(initial=0))

    @cached_property
    def saturates(self) -> bool:
        return bool(self._terms) and bool(np.all(self._growth[0] > 0))

    @cached_property
    def vanishes_in_vacuum(self) -> bool:
        """The mean field does; that of n log n does not."""
        field = self.mean_field(np.zeros((len(self._share), 1)), self._places)
        return bool(np.all(abs(field) < 1e-12))

    @cached_property
    def is_smooth_in_vacuum(self) -> bool:
        """The second derivatives stay bounded as n goes to 0."""
        curvatures = [derivative(w, name) for w in self._fields for name in self._names]
        thin, empty = (
            abs(np.array([self._values(each, self._share * s, None) for each in curvatures]))
            for s in (VACUUM**0.5, 0)
        )
        return bool(np.all(empty <= 1.5 * thin))

    @cached_property
    def never_binds(self) -> bool:
        """No mean field is negative."""
        if self._coupling.min() < 0:
            return False
        return not self._terms or never_falls(self._fields, self._names, self._region)
