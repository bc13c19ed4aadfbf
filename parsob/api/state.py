"""What `solve` and `load` return."""

from __future__ import annotations

import copy
import os
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import numpy as np

from parsob.errors import InputError
from parsob.report.table import grid_text, summary_table, with_uncertainty
from parsob.runtime.alone import Alone
from parsob.runtime.blocks import HeldField, fetch, nothing, whole
from parsob.runtime.collective import guarded
from parsob.runtime.log import Log
from parsob.solution import Field, Step
from parsob.storage.record import Record

if TYPE_CHECKING:
    from mpi4py import MPI


class State:
    """A wave function, spread over the ranks that made it, with its summary.

    Every field of the summary is an attribute; docs/commands.md lists them.
    """

    status: str
    chemical_potential: Any  # a float, or a list in a mixture
    energy: float
    energy_per_particle: float
    energy_terms: dict[str, float]
    rms: list[float]
    residual: float
    ground_state: str
    warnings: list[str]
    points: list[int]

    def __init__(
        self, comm: MPI.Comm, record: Record, field: Field, potential: Field | None
    ) -> None:
        """Not for users: `solve` and `load` make states."""
        self._comm, self._record, self._field, self._potential = comm, record, field, potential
        self._ranks = comm.size

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._record.summary:
            raise AttributeError(f"this state has no {name!r}; its `summary` holds all its fields")
        return copy.deepcopy(self._record.summary[name])

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._record.summary]

    def __reduce__(self) -> tuple[Any, ...]:
        if self._ranks > 1:
            raise InputError(
                f"This state is spread over {self._ranks} ranks, and a pickle would hold only one "
                "rank's share. Use `save` and `parsob.load`, or pass on its `summary`."
            )
        return State, (Alone(), self._record, self._field, self._potential)

    def __copy__(self) -> State:
        return self  # it never changes

    def __deepcopy__(self, memo: object) -> State:
        return self

    def __repr__(self) -> str:
        mu, error = self.chemical_potential, self.error_estimate
        text = f", μ = {with_uncertainty(mu, error)}" if isinstance(mu, float) else ""
        return f"<parsob.State: {self.status}{text}, {grid_text(self._field.mesh.points)} points>"

    def __str__(self) -> str:
        warnings = (f"warning: {text}" for text in self.warnings)
        return "\n".join([summary_table(self._record.summary), *warnings])

    @property
    def summary(self) -> dict[str, Any]:
        """What `parsob --json` prints."""
        return copy.deepcopy(self._record.summary)

    @property
    def case(self) -> dict[str, Any]:
        """The case with its defaults filled in, fit to change and to solve again."""
        return copy.deepcopy(self._record.document)

    @property
    def history(self) -> list[Step]:
        """Each step's stage, points, energy_per_particle and residual."""
        return list(self._record.history)

    @property
    def axes(self) -> tuple[np.ndarray, ...]:
        """The coordinates along each axis."""
        return self._field.mesh.axes

    def gather(self) -> np.ndarray | None:
        """Collective: u[x, y, z] on rank 0, None elsewhere. A mixture has a leading axis."""
        points = self._field.mesh.points
        with self._guarded() as comm:
            root = comm.rank == 0
            values = fetch(comm, self._field, whole(points) if root else nothing(points))
        if not root:
            return None
        return values if self._record.mixture else values[0]

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Collective: writes a result file. An earlier one is kept as NAME.1.h5, NAME.2.h5, …"""
        with self._guarded() as comm:
            from parsob.storage.destination import Destination

            fields = {"psi": self._field, "potential": self._potential}
            arrays = {name: HeldField(comm, field) for name, field in fields.items() if field}
            destination = Destination(path, comm, Log(speaks=comm.rank == 0), overwrite=overwrite)
            destination.write(self._record, arrays, lambda: self._record.summary)

    def _guarded(self) -> AbstractContextManager[MPI.Comm]:
        if not self._comm:
            raise InputError("The communicator that holds this state has been freed.")
        return guarded(self._comm)
