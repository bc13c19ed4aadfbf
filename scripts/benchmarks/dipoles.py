"""The published dipolar trap: beside the same gas without dipoles, and beside a Fourier solver."""

from __future__ import annotations

import json
from typing import Any

import tomli_w

from benchmarks.launch import CORES, Bench, table
from benchmarks.problems import Case

FREQUENCIES, HALF_WIDTH, G, DIPOLAR = [0.5, 1.0, 1.5], [12.0, 8.0, 8.0], 332.4918, 441.2167


def published(points: int, dipolar: float = DIPOLAR) -> Case:
    return {
        "grid": {"points": [points] * 3, "half_width": HALF_WIDTH},
        "trap": {"frequencies": FREQUENCIES},
        "gas": {"particles": 1.0, "g": G, "dipolar": dipolar},
    }


def dipoles(bench: Bench) -> None:
    ours, plain = bench.parsob(published(128)), bench.parsob(published(128, 0.0))
    theirs = min((_fourier(bench, 128) for _ in range(bench.repeats)), key=lambda r: r["seconds"])
    rows = [
        (name, f"{run['chemical_potential']:.8f}", *map(run["seconds"].get, ("solve", "checks")))
        for name, run in (("parsob", ours), ("parsob, no dipoles", plain))
    ]
    rows.append(("Fourier solver", f"{theirs['chemical_potential']:.8f}", theirs["seconds"], ""))
    table(("128³", "μ", "solve, s", "checks, s"), rows)
    solve, whole = ours["seconds"]["solve"], _with_checks(ours)
    print(
        f"Dipoles cost {solve / plain['seconds']['solve']:.2f} times the solve without them, "
        f"or {whole / _with_checks(plain):.2f} with the checks (at most 6).\n"
        f"parsob is {theirs['seconds'] / solve:.2f} times as fast as the Fourier solver, "
        f"or {theirs['seconds'] / whole:.2f} with its checks (at least 5).\n"
    )
    _memory(bench, 256)


def _with_checks(summary: dict[str, Any]) -> float:
    return summary["seconds"]["solve"] + summary["seconds"]["checks"]


def _fourier(bench: Bench, points: int) -> dict[str, Any]:
    problem = {
        "points": [points] * 3,
        "half_width": HALF_WIDTH,
        "frequencies": FREQUENCIES,
        "g": G,
        "dipolar": DIPOLAR,
        "workers": CORES,
    }
    return json.loads(bench.python("-m", "benchmarks.dipoles_fourier", json.dumps(problem))[0])


def _memory(bench: Bench, points: int) -> None:
    (bench.folder / "plan.toml").write_text(tomli_w.dumps(published(points)))
    flags = ("--dry-run", "--json", "--ranks", CORES)
    planned = json.loads(bench.python("-m", "parsob", "plan.toml", *flags)[0])
    run = bench.parsob(published(points), repeats=1)
    used, foreseen = (1e6 * CORES * each["peak_memory_mb"] / points**3 for each in (run, planned))
    print(
        f"At {points}³ it takes {used:.0f} bytes a point (at most 250) and "
        f"{_with_checks(run):.1f} s; --dry-run foresees {foreseen:.0f}."
    )
