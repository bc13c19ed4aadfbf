"""A motion as groups of a result, and back from those of a checkpoint."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from mpi4py import MPI

from parsob.case.spec import Case
from parsob.dynamics import verdicts
from parsob.dynamics.budget import Errors
from parsob.dynamics.frame import Frame
from parsob.dynamics.grids import GridChoice
from parsob.dynamics.motion import Course, Motion
from parsob.dynamics.observe import Row, observe, vortices
from parsob.dynamics.pacing import Stride
from parsob.dynamics.stepper import Equation
from parsob.dynamics.twins import Twins
from parsob.dynamics.verdicts import Rise
from parsob.grid.axis import Axis
from parsob.solution import Field, Group, StoredField

WITNESS = "evolution_witness"  # the group that only a checkpoint has
_RESOLVED = 1.5  # radians from point to point, of the phase that the frame's flow adds


class Rows:
    """The observables, in room that is taken once."""

    def __init__(self, capacity: int, tables: Mapping[str, np.ndarray] | None = None) -> None:
        self._capacity, self._columns, self.count = capacity, dict(tables or {}), 0
        for name, table in self._columns.items():
            self._columns[name], self.count = (
                np.resize(table, (capacity, *table.shape[1:])),
                len(table),
            )

    def add(self, row: Row) -> None:
        for name, value in row.items():
            if name not in self._columns:
                first = np.asarray(value)
                self._columns[name] = np.zeros((self._capacity, *first.shape), first.dtype)
            self._columns[name][self.count] = value
        self.count += 1

    @property
    def tables(self) -> dict[str, np.ndarray]:
        return {name: column[: self.count].copy() for name, column in self._columns.items()}


def leading_of(case: Case) -> dict[str, int]:
    return {"component": case.model.wave_functions} if case.stacked else {}


def laboratory_field(motion: Motion) -> Field:
    main = motion.twins.main
    return main.space.field(main.u, motion.case.grid.boundary, motion.frame.at(motion.course.time))


def as_frame(motion: Motion) -> Group[Field]:
    space, frame = motion.twins.main.space, motion.frame.at(motion.course.time)
    flow = frame.flow([np.array(axis.ends) for axis in space.axes])
    spacings = frame.stretch * [axis.spacing for axis in space.axes]
    turn = float((abs(np.array(flow)).max(axis=1) * spacings).max() * space.masses.max())
    notes = {"time": motion.course.time, "resolved": turn < _RESOLVED}
    tables = {"time": np.array([motion.course.time])}
    return Group({"psi": laboratory_field(motion)}, leading_of(motion.case), tables, notes)


def as_groups(motion: Motion, rows: Rows, *, resumable: bool) -> dict[str, Group[Field]]:
    last = as_frame(motion)
    groups = {"evolution": Group(last.fields, last.leading, rows.tables, last.notes)}
    if resumable:
        witness = motion.twins.witness
        notes = {
            "course": asdict(motion.course),
            "choice": asdict(motion.choice),
            "frame": motion.frame.notes(),
            "axes": [[asdict(axis) for axis in track.space.axes] for track in motion.twins.tracks],
        }
        field = witness.space.field(witness.u, [axis.boundary for axis in witness.space.axes])
        groups[WITNESS] = Group({"psi": field}, last.leading, notes=notes)
    return groups


def restored(
    case: Case, comm: MPI.Comm, groups: Mapping[str, Group[StoredField]]
) -> tuple[Twins, Course, Frame, GridChoice]:
    assert case.evolve is not None
    notes = groups[WITNESS].notes
    parts = {"stride": Stride, "errors": Errors, "walls": Rise, "tails": Rise}
    given = notes["course"]
    course = Course(**given | {name: kind(**given[name]) for name, kind in parts.items()})
    frame = Frame.from_notes(notes["frame"])
    equation = Equation(
        case.evolve.protocol, case.evolve.duration, case.grid.boundary, tuple(course.mu)
    )
    axes, witness_axes = (tuple(Axis(**axis) for axis in each) for each in notes["axes"])
    twins = Twins(comm, equation, axes, witness_axes, course.order)
    for track, name in zip(twins.tracks, ("evolution", WITNESS), strict=True):
        track.u = track.space.read(groups[name].fields["psi"])
    if not frame.is_still:
        main, now = twins.main, frame.at(course.time)
        main.space.turn(main.u, now.phases(main.space.coordinates), -1.0)
        main.u *= np.sqrt(now.volume)
    return twins, course, frame, GridChoice(**notes["choice"])


def summary_of(motion: Motion, field: Field) -> dict[str, Any]:
    """The summary's `evolution`."""
    main, course, mixture = motion.twins.main, motion.course, motion.case.gas.mixture
    frame, errors = motion.frame.at(course.time), course.errors
    row = observe(main.stepper, main.u, course.time, frame, mixture)
    summary = {
        "time": course.time,
        "steps": course.steps,
        "seconds": motion.effort.seconds,
        "error_estimate": motion.estimate,
        **{name: value for name, value in row.items() if not name.startswith("component_")},
    }
    if "vortices" in row:
        found = vortices(main.stepper, main.u, frame, motion.seen.norms)
        summary["vortex_positions"] = [[each.x, each.y] for each in found]
        summary["vortex_charges"] = [each.charge for each in found]
    if mixture:
        summary["components"] = [
            {"particles": atoms}
            | {name: row[f"component_{name}"][c] for name in ("center_of_mass", "rms", "width")}
            for c, atoms in enumerate(row["particles"])
        ]
    mesh = field.mesh
    return summary | {
        "points": list(mesh.points),
        "half_width": list(mesh.half_width),
        "center": list(mesh.center),
        "method": course.stride.scheme or main.stepper.schemes[0].name,
        "passes": len(motion.effort.failures) + 1 + motion.effort.survives,
        "frames": course.frames,
        "error_parts": {
            "witness": errors.worst,
            "start": errors.start,
            "unseen": errors.unseen - errors.start,
        },
    }


def warnings_of(motion: Motion) -> list[str]:
    course = motion.course
    return verdicts.warnings(
        motion.case,
        course.time,
        motion.estimate,
        course.errors,
        motion.choice,
        course.walls,
        course.tails,
    )
