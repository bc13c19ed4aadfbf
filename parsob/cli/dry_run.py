"""`parsob --dry-run`: what a solve would need, without MPI, PETSc or the grid."""

from __future__ import annotations

from parsob.case import Case
from parsob.cli.streams import emit, emit_json
from parsob.errors import InputError
from parsob.ground.forecast import plan
from parsob.report.table import aligned, box_text, bytes_text, grid_text
from parsob.runtime.launcher import launch
from parsob.runtime.memory import available_bytes

_MOST_RANKS = 2**24


def dry_run(case: Case, ranks: int | None, *, as_json: bool) -> int:
    ranks = launch().size if ranks is None else ranks
    if not 1 <= ranks <= _MOST_RANKS:
        raise InputError(f"--ranks: expected a number from 1 to {_MOST_RANKS}, got {ranks}")
    planned = plan(case, ranks)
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
            }
        )
        return 0
    grid = box_text(planned.points, planned.half_width, case.grid.center)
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
    emit(f"{case.name}: the case is valid\n{aligned(rows)}")
    if planned.bytes_at_most * (ranks - planned.idle_ranks) > available_bytes():
        emit("That is more than this machine has free, so it needs more nodes or larger ones.")
    return 0
