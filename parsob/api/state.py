"""What `solve` and `load` return."""

from __future__ import annotations

import copy
import os
import tempfile
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from parsob.api import notebook
from parsob.case.stored import stored_case
from parsob.errors import InputError
from parsob.report.table import grid_text, summary_table, with_uncertainty
from parsob.runtime.alone import Alone
from parsob.runtime.blocks import HeldField, nothing, whole
from parsob.runtime.collective import guarded, on_root, together
from parsob.runtime.log import Log
from parsob.runtime.startup import start_mpi
from parsob.solution import Field, Step, StoredField
from parsob.storage.atomic import explained, staged
from parsob.storage.record import Record
from parsob.storage.stored import SampledPotential
from parsob.terms.contact import Contact

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mpi4py import MPI

    from parsob.case import Case
    from parsob.storage.result import Result

Point = str | Sequence[float] | None
_ABSENT = {
    "axes_um": "this case has no laboratory units; `axes` are scaled",
    "rows": "this state has no motion; `parsob.evolve` gives it one",
}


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
        self,
        comm: MPI.Comm,
        record: Record,
        field: Field,
        potential: Field | None,
        case: Case | None = None,
    ) -> None:
        """Not for users: `solve` and `load` make states."""
        self._comm, self._record, self._field, self._potential = comm, record, field, potential
        self._ranks = comm.size
        self._case = case  # with its functions and arrays; None once loaded or unpickled

    def __getattr__(self, name: str) -> Any:
        if name in _ABSENT:
            raise AttributeError(f"{name}: {_ABSENT[name]}")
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
        lines = (f"warning: {text}" for text in self.warnings)
        return "\n".join([summary_table(self._record.summary), *lines])

    def _repr_html_(self) -> str:
        return notebook.summary_html(self._record.summary)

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

    @property
    def axes_um(self) -> tuple[np.ndarray, ...]:
        """The coordinates along each axis in µm, for a case with laboratory units."""
        if self._record.units is None:
            raise AttributeError  # which __getattr__ explains
        return tuple(1e6 * self._record.units.length * axis for axis in self.axes)

    @property
    def g(self) -> Any:
        """The scaled coupling, however the case gave it. A matrix if there are several
        components; None for an entry that is a formula of position.
        """
        terms = (self._case or stored_case(self._record.document)).model.terms
        contact = next(term for term in terms if isinstance(term, Contact))
        rows = [[g if isinstance(g, float | int) else None for g in row] for row in contact.g]
        return rows if len(rows) > 1 else rows[0][0]

    @property
    def rows(self) -> dict[str, np.ndarray]:
        """A motion's `time`, and each observable with a row for each time."""
        if "evolution" not in self._record.groups:
            raise AttributeError  # which __getattr__ explains
        return copy.deepcopy(dict(self._record.groups["evolution"].tables))

    def gather(self) -> np.ndarray | None:
        """Collective: u[x, y, z] on rank 0, None elsewhere. A mixture has a leading axis."""
        with self._guarded() as comm:
            return self._gathered(comm, HeldField(comm, self._field))

    def density(self) -> np.ndarray | None:
        """Collective: |u|², as `gather` gives u."""
        with self._guarded() as comm:
            with together(comm):
                density = replace(self._field, values=np.abs(self._field.values) ** 2)
            return self._gathered(comm, HeldField(comm, density))

    def potential(self) -> np.ndarray | None:
        """Collective: V, as `gather` gives u."""
        with self._guarded() as comm:
            if self._potential:
                return self._gathered(comm, HeldField(comm, self._potential))
            with together(comm):
                if "file" in self._record.document["trap"]:
                    raise InputError("This checkpoint is on a grid on which trap.file gives no V.")
                case = stored_case(self._record.document)
            return self._gathered(comm, SampledPotential(comm, case, self._field.mesh))

    def last(self) -> tuple[tuple[np.ndarray, ...], np.ndarray | None]:
        """Collective: the axes of a motion's last field, and that field as `gather` gives u."""
        if "evolution" not in self._record.groups:
            raise InputError(f"last: {_ABSENT['rows']}")
        field = self._record.groups["evolution"].fields["psi"]
        with self._guarded() as comm:
            return field.mesh.axes, self._gathered(comm, HeldField(comm, field))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Collective: writes a result file. An earlier one is kept as NAME.1.h5, NAME.2.h5, …"""
        with self._guarded() as comm:
            from parsob.storage.destination import Destination

            destination = Destination(path, comm, Log(speaks=comm.rank == 0), overwrite=overwrite)
            destination.write(self._record, self._arrays(comm), lambda: self._record.summary)

    def export(self, path: str | os.PathLike[str], *, through: Point = None) -> None:
        """Collective: writes .vti, .npy, .mat, .csv or .pvd, as `parsob export` does."""
        with self._guarded() as comm:
            from parsob.report.export import caveat, export, export_path

            point = _as_text(through)
            target = on_root(comm, lambda: export_path("export", os.fsdecode(path), point))
            with explained(target):
                self._on_file(comm, target, lambda result: export(result, target, point))
        if (text := caveat(self._record.summary, target)) and self._comm.rank == 0:
            warnings.warn(f"this state {text}", RuntimeWarning, stacklevel=2)

    def plot(self, *, only: str | Sequence[str] = (), through: Point = None) -> Figure | None:
        """Collective: the figure of `parsob plot` on rank 0, None elsewhere."""
        with self._guarded() as comm:
            from parsob.report.plot import result_figure

            kinds, point = [only] if isinstance(only, str) else list(only), _as_text(through)
            scratch = Path(tempfile.gettempdir(), "parsob-plot")
            figure = self._on_file(comm, scratch, lambda r: result_figure(r, kinds or None, point))
        return figure and notebook.displayable(figure)

    def _on_file(self, comm: MPI.Comm, beside: Path, use: Callable[[Result], Any]) -> Any:
        """Rank 0 reads the state from a temporary file, a slab at a time, as the commands do."""
        from parsob.storage.result import open_result
        from parsob.storage.write import write_result

        record, arrays = self._record, self._arrays(comm)
        with ExitStack() as stack:
            draft = on_root(comm, stack.enter_context, staged(beside)).with_name("state")
            write_result(draft, comm, record, arrays, lambda: record.summary, serial=True)
            with together(comm):
                if comm.rank == 0:
                    return use(stack.enter_context(open_result(draft, verify=False)))
        return None

    def _arrays(self, comm: MPI.Comm) -> dict[str, HeldField]:
        fields = {"psi": self._field, "potential": self._potential}
        return {name: HeldField(comm, field) for name, field in fields.items() if field}

    def _gathered(self, comm: MPI.Comm, field: StoredField) -> np.ndarray | None:
        points = field.mesh.points
        values = field.read(nothing(points) if comm.rank else whole(points))
        if comm.rank:
            return None
        return values if self._record.mixture else values[0]

    def _guarded(self) -> AbstractContextManager[MPI.Comm]:
        if not self._comm:
            raise InputError("The communicator that holds this state has been freed.")
        return guarded(self._comm)


def _as_text(point: Point) -> str | None:
    """As --through has it."""
    return point if point is None or isinstance(point, str) else ",".join(map(str, np.ravel(point)))


def holders(state: State) -> MPI.Comm:
    """The ranks that go on from a state. One that was loaded without MPI starts it."""
    from parsob.api.arguments import communicator

    if not isinstance(state, State):
        raise InputError(f"state: expected a State, got {type(state).__name__}")
    if not isinstance(state._comm, Alone):
        return communicator(state._comm)
    start_mpi()
    from mpi4py import MPI

    return MPI.COMM_SELF
