"""The fields of the summary that the solver leaves to its caller."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from parsob.case import Case, physical_summary, unit_warnings
from parsob.runtime.memory import peak_bytes

if TYPE_CHECKING:
    from mpi4py import MPI


def completed(
    summary: Mapping[str, Any], case: Case, comm: MPI.Comm, output_seconds: float
) -> dict[str, Any]:
    """Collective. The result is strict JSON, and the same on all ranks, timings included."""
    result = _strict(summary)
    result["warnings"] = [*(result.get("warnings") or []), *unit_warnings(case, result)]
    result["seconds"] = {**result["seconds"], "output": output_seconds}
    result["ranks"] = comm.size
    result["peak_memory_mb"] = comm.allreduce(peak_bytes(), op=max) / 1e6
    if case.units:
        result["physical"] = _strict(physical_summary(case, result))
    return comm.bcast(result)


def exit_status(summary: Mapping[str, Any]) -> int:
    return {"converged": 0, "interrupted": 75}.get(summary["status"], 3)


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
