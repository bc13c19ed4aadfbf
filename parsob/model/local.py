"""The terms that are functions of the densities at each point, compiled for one block of points."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from parsob.inputs.formula.expression import Expr, derivative, replaced, total
from parsob.inputs.formula.interval import values
from parsob.kernels.program import Program
from parsob.model.convexity import VACUUM
from parsob.model.model import Model
from parsob.model.sampling import require_finite
from parsob.runtime.blocks import slabs, whole


@lru_cache(maxsize=16)
def _outputs(terms: tuple[Expr, ...], n: tuple[Expr, ...]) -> tuple[list[Expr], ...]:
    empty = dict.fromkeys(n, VACUUM)
    each = [
        part
        for e in terms
        for part in (e - replaced(e, empty), *(derivative(e, c.value) for c in n))
    ]
    fields = [derivative(total(terms), c.value) for c in n]
    return each, fields, fields + [derivative(w, c.value) for w in fields for c in n]


class LocalTerms:
    """Three programs, by their outputs, where w_c = de/dn_c is component c's mean field.

    energies: for each term, e(n) - e(0) and every w_c. fields: every w_c of their sum.
    responses: those, and then every dw_c/dn_d.
    """

    def __init__(self, model: Model) -> None:
        n = tuple(model.densities)
        self.energies, self.fields, self.responses = (
            Program(outputs, n) for outputs in _outputs(tuple(model.energy_densities.values()), n)
        )

    def bind(
        self,
        model: Model,
        axes: Sequence[np.ndarray],
        programs: Sequence[Program] = (),
        *,
        strict: bool = False,
    ) -> None:
        """Takes the coefficients of a model with these same terms, on the product of `axes`.

        If `strict`, raises InputError on this rank where one is not finite. Other grids have
        points that the user never chose, and there it counts as 0.
        """
        parameters, shape = model.parameters, [len(x) for x in axes]
        sampled: dict[Expr, np.ndarray] = {}

        def profile(formula: Expr) -> np.ndarray:
            if formula not in sampled:
                sampled[formula] = result = np.empty(shape)
                for slab in slabs(whole(shape), 2**16):
                    part = [x[cut] for x, cut in zip(axes, slab, strict=True)]
                    at = dict(zip("xyz", np.ix_(*part), strict=False))
                    result[slab] = values(formula, parameters | at)
                    if strict:
                        require_finite(f"{model.varying_key}: a factor in it", result[slab], part)
                    np.nan_to_num(result[slab], copy=False, posinf=0, neginf=0)
            return sampled[formula]

        for program in programs or (self.energies, self.responses):
            program.bind(lambda formula: float(values(formula, parameters)), profile)
