"""`parsob --dry-run`: what a solve would need, without MPI, PETSc or the grid."""

from __future__ import annotations

import math
from dataclasses import replace

from parsob.case import Case
from parsob.cli.streams import emit, emit_json
from parsob.dynamics import forecast as motion
from parsob.errors import InputError, MachineError
from parsob.ground.forecast import _INTERPRETER, Plan, plan
from parsob.report.table import aligned, box_text, bytes_text, grid_text
from parsob.runtime import limits
from parsob.runtime.launcher import launch
from parsob.runtime.log import Log
from parsob.runtime.memory import available_bytes, process_bytes

_MOST_RANKS = 2**24


def dry_run(case: Case, ranks: int | None, *, as_json: bool) -> int:
    ranks = launch().size if ranks is None else ranks
    if not 1 <= ranks <= _MOST_RANKS:
        raise InputError(f"--ranks: expected a number from 1 to {_MOST_RANKS}, got {ranks}")
    planned = plan(case, ranks)
    disk: dict[str, float] = {}
    if case.evolve:
        planned, disk = _with_motion(case, planned, ranks)
    unknowns = math.prod(planned.points) * case.model.fields
    unknowns *= len(planned.points) if case.grid.scheme == "paper" else 1
    bits, obstacle = limits.index_bits_needed(unknowns), _index_obstacle(unknowns)
    for note in (*case.notes, *[f"{grid_text(planned.points)} points {obstacle}"] * bool(obstacle)):
        Log(speaks=True).say(f"warning: {note}")
    if as_json:
        emit_json(
            {
                "points": planned.points,
                "half_width": planned.half_width,
                "automatic": planned.automatic,
                "ranks": ranks,
                "layout": planned.layout,
                "idle_ranks": planned.idle_ranks,
                "peak_memory_mb": planned.bytes_per_rank / 1e6,
                "worst_memory_mb": planned.bytes_at_most / 1e6,
                "total_memory_mb": planned.bytes_total / 1e6,
                "index_bits": bits,
                **disk,
            }
        )
        return 0
    grid = box_text(planned.points, planned.half_width, planned.center)
    idle = f", and {planned.idle_ranks} idle" if planned.idle_ranks else ""
    rows = [
        ("grid", grid + (" (a first choice; the solve may refine it)" * planned.automatic)),
        ("ranks", f"{ranks}, laid out as {grid_text(planned.layout)}{idle}"),
        ("memory", f"{bytes_text(planned.bytes_per_rank)} a rank"),
        ("", f"{bytes_text(planned.bytes_total)} in all"),
    ]
    if planned.bytes_at_most > 1.1 * planned.bytes_per_rank:
        worst = bytes_text(planned.bytes_at_most)
        rows.append(("", f"{worst} a rank must be free, in case the solve needs the whole box"))
    if disk:
        size, most = (bytes_text(1e6 * disk[key]) for key in ("disk_mb", "peak_disk_mb"))
        rows.append(("disk", f"{size} for the result, with {disk['frames']} frames"))
        rows.append(("", f"up to {most} while it is written"))
        if planned.automatic:
            rows.append(("", "more of memory and disk, if the motion needs a larger grid"))
    if bits > 32:
        rows.append(("indices", f"{unknowns:.3g} unknowns need a PETSc with {bits}-bit indices"))
    verdict = "the case is valid" + ", but not for the PETSc here" * bool(obstacle)
    emit(f"{case.name}: {verdict}\n{aligned(rows)}")
    if planned.bytes_at_most * (ranks - planned.idle_ranks) > available_bytes():
        emit("That is more than this machine has free, so it needs more nodes or larger ones.")
    elif planned.bytes_at_most > process_bytes():
        emit("That is more than `ulimit` leaves a process here, so it needs more ranks.")
    return 0


def _with_motion(case: Case, planned: Plan, ranks: int) -> tuple[Plan, dict[str, float]]:
    """The plan with the motion's memory where that is more than the solve's, and the disk's."""
    assert case.evolve is not None
    points = math.prod(planned.points)
    each = round(_INTERPRETER + motion.working_bytes(case.model, points) / ranks)
    planned = replace(
        planned,
        bytes_per_rank=max(planned.bytes_per_rank, each),
        bytes_at_most=max(planned.bytes_at_most, each),
        bytes_total=max(planned.bytes_total, each * ranks),
    )
    start, (added, at_most) = 8 * case.model.fields * points, motion.disk_bytes(case, points)
    sizes = {"disk_mb": (start + added) / 1e6, "peak_disk_mb": (2 * start + at_most) / 1e6}
    return planned, sizes | {"frames": case.evolve.frame_count}


def _index_obstacle(unknowns: int) -> str | None:
    """Only a grid that needs 64 bits loads PETSc, which a machine that plans may well lack."""
    try:
        return limits.index_shortage(unknowns)
    except (ImportError, ValueError, MachineError) as error:
        return f"need a PETSc with 64-bit indices, and none could be loaded here: {error}"
