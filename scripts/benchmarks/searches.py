"""The whole command where minima compete, beside that of another checkout if one is given."""

from __future__ import annotations

from pathlib import Path

from benchmarks.launch import Bench, table
from benchmarks.problems import Case, rotating_lattice

_RUBIDIUM = "4.29919e-3 * ((32.2*x)^2 + (32.2*y)^2 + (3.89*z)^2)"
_CAESIUM = "6.57451e-3 * ((40.2*(x - 1))^2 + (40.2*y)^2 + (4.55*(z - 0.9))^2)"
CASES: dict[str, Case] = {
    "a lattice of vortices, 256²": rotating_lattice(),
    "rubidium and caesium, immiscible": {
        "gas": {
            "species": ["87Rb", "133Cs"],
            "scattering_length": [["100 a0", "650 a0"], ["650 a0", "280 a0"]],
            "particles": [15100, 6470],
        },
        "trap": {"units": {"length": "um", "energy": "Hz"}, "potential": [_RUBIDIUM, _CAESIUM]},
    },
    "the bent vortex": {
        "grid": {"points": [32, 30, 40], "half_width": [5.2, 4.8, 21.0]},
        "trap": {"frequencies": [1.0, 1.1, 0.2], "rotation": 0.53},
        "gas": {"particles": 1500, "g": 1.0},
    },
}
FAST_ROTATION: Case = {
    "gas": {"species": "87Rb", "scattering_length": "4.76 nm", "particles": 1e6},
    "trap": {"frequencies": ["1 Hz", "1 Hz"], "transverse": "1 Hz", "rotation": "0.95 Hz"},
}


def searches(bench: Bench, other: Path | None) -> None:
    rows = []
    for name, case in CASES.items():
        ours = bench.parsob(case, repeats=min(bench.repeats, 2))
        energy = ours["energy_per_particle"]
        rows.append([name, len(ours["search"]), ours["wall"], f"{energy:.7f}"])
        if other:
            theirs = bench.parsob(case, repeats=1, checkout=other)
            lower = f"{theirs['energy_per_particle'] - energy:.0e}"
            rows[-1] += [theirs["wall"], theirs["wall"] / ours["wall"], lower]
    table(
        ["", "starts", "s", "E/N", *["the other, s", "ratio", "E/N lower by"] * bool(other)], rows
    )
    fast = bench.parsob(FAST_ROTATION, repeats=1)
    print(
        f"Rotation at 0.95 of the trap's, with {fast['vortices']} vortices: {fast['wall']:.0f} s."
    )
