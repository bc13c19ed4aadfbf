"""What choosing the grid costs, beside a run that is given the grid on which that ends."""

from __future__ import annotations

from typing import Any

import tomllib

from benchmarks.launch import Bench, table
from benchmarks.problems import Case


def _trap(potential: str, dimension: int, **gas: float) -> Case:
    gas = {"particles": 1.0, **gas}
    return {"grid": {"dimension": dimension}, "trap": {"potential": potential}, "gas": gas}


def _bump(height: float, x: float, y: float, width: float) -> str:
    return f"{height} * exp(-((x - {x})^2 + (y + {y})^2) / {width}^2)"


_BUMPS = [_bump(200, 1, 0.2, 0.02), _bump(200, 2, 2, 0.03), _bump(-100, 0.3, 1, 0.03)]
CASES = {
    "thin shell": _trap("1000 * (r - 10)^2", 3, g=3000),
    "dressed shell, sagging": _trap("sqrt((r^2 / 2 - 30)^2 + 4) + 0.1 * z", 3, g=100),
    "droplet in a pancake": _trap("50 * z^2 + (x^2 + y^2) / 200", 3, particles=3e3, g=-3, lhy=2.5),
    "narrow bumps, 2D": _trap(" + ".join(["r^2 / 2", *_BUMPS]), 2, g=500),
}


def _work(summary: dict[str, Any]) -> float:
    """All but the start-up and the output."""
    return float(summary["seconds"]["solve"] + summary["seconds"]["checks"])


def automatic(bench: Bench) -> None:
    rows, repeats = [], min(bench.repeats, 2)
    for name, case in CASES.items():
        chosen = bench.parsob(case, repeats=repeats)
        given = bench.parsob({**case, "grid": tomllib.loads(chosen["chosen"])}, repeats=repeats)
        times = _work(chosen), _work(given), given["seconds"]["solve"]
        grid = "×".join(map(str, chosen["points"]))
        rows.append((name, grid, *times, times[0] / times[1], times[0] / times[2]))
    heads = "automatic, s", "given, s", "given without checks, s", "ratio", "ratio without"
    table(("trap", "ends on", *heads), rows)
