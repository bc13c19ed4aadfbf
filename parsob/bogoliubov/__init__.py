"""The Bogoliubov modes of a stationary state. docs/modes.md has the method.

`linearised` is the problem, `symmetries` its zero modes, and `subspace` (with `ritz` and
`descents`) the eigensolver. `spectrum` runs it on a grid, `errors` and `box` judge the result, and
`find` makes an answer of it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from parsob.runtime.startup import start_slepc

if TYPE_CHECKING:
    from parsob.case.spec import Case


def may_be_saddle(case: Case) -> bool:
    """A full magnetization keeps the other spin states empty, even where filling them gains."""
    spin = case.model.spin
    polarised = spin is not None and abs(spin.magnetization or 0) == max(spin.projections)
    return case.solver.stationary or polarised


def prepare(case: Case) -> None:
    """Comes before the solve, so that a missing SLEPc costs no work."""
    if may_be_saddle(case):
        start_slepc()


def __getattr__(name: str) -> Any:
    if name != "find_modes":
        raise AttributeError(name)
    from parsob.bogoliubov.find import find_modes

    return find_modes
