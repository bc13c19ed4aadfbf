"""A quench beside scripts/split_step.py, which needs Numba, and beside PyGPE; time of flight."""

from __future__ import annotations

import json
import math
import time
from typing import Any

import numpy as np

from benchmarks.launch import CORES, HERE, Bench, table
from benchmarks.problems import Case

RMS = [1.82404842, 2.24334925, 1.14491221]  # at the end, without the error of grid or steps
POINTS, HALF_WIDTH, G, DURATION = [96, 96, 48], [9.0, 9.0, 4.5], 2000.0, 2.0
PYGPE_STEPS = 2000  # of second order, which leave about 1e-7 of the rms size


def quench(points: list[int] = POINTS, **evolve: Any) -> Case:
    after = {"potential": "(1.44 * (x - 0.5)^2 + y^2 + 4 * z^2) / 2"}
    return {
        "grid": {"points": points, "half_width": HALF_WIDTH, "boundary": "periodic"},
        "trap": {"potential": "(x^2 + y^2 + 4 * z^2) / 2"},
        "gas": {"particles": 1.0, "g": G},
        "evolve": {"duration": DURATION, "trap": after, **evolve},
    }


def _off(result: dict[str, Any]) -> str:
    return f"{abs(np.divide(result['rms'], RMS) - 1).max():.0e}"


def motion(bench: Bench) -> None:
    def baseline() -> dict[str, Any]:
        return json.loads(bench.python(HERE.parent / "split_step.py", "--workers", CORES)[0])

    theirs = min((baseline() for _ in range(bench.repeats)), key=lambda run: run["seconds"])
    rows = [("`split_step.py`, no rows", 60, theirs["seconds"], 1.0, _off(theirs))]
    for name, keys in (
        ("parsob, the last row alone", {"every": DURATION}),
        ("parsob, 11 rows", {"every": DURATION / 10}),
        ("parsob, 201 rows", {}),
        ("parsob, the last row, no mirrors", {"every": DURATION, "imprint": "1 + 1e-9 * (y + z)"}),
    ):
        runs = (bench.parsob(quench(**keys), repeats=1) for _ in range(bench.repeats))
        ours = min((run["evolution"] for run in runs), key=lambda run: run["seconds"])
        seconds = ours["seconds"]
        rows.append((name, ours["steps"], seconds, theirs["seconds"] / seconds, _off(ours)))
    table(("96 × 96 × 48", "steps", "s", "times as fast", "rms off by"), rows)

    rows = []
    for points in (POINTS, [200, 200, 112]):
        run = bench.parsob(quench(points, every=DURATION), repeats=1)
        count, (steps, seconds) = math.prod(points), map(run["evolution"].get, ("steps", "seconds"))
        memory = round(1e6 * CORES * run["peak_memory_mb"] / count)
        rows.append((" × ".join(map(str, points)), steps, seconds, 1e6 * seconds / count, memory))
    table(("grid", "steps", "s", "µs a point", "peak bytes a point, Python included"), rows)

    run = bench.parsob(_time_of_flight(), repeats=1)
    print(
        f"Time of flight takes {run['wall']:.0f} s and {CORES * run['peak_memory_mb']:.0f} MB, "
        f"with an error estimate of {run['evolution']['error_estimate']:.0e}."
    )


def _time_of_flight() -> Case:
    return {
        "gas": {"species": "87Rb", "scattering_length": "100.4 a0", "particles": 1e5},
        "trap": {"frequencies": ["20 Hz", "200 Hz", "200 Hz"]},
        "evolve": {"duration": "30 ms", "trap": {"frequencies": [0, 0, 0]}},
    }


def beside_pygpe(bench: Bench) -> None:
    ours = bench.parsob(quench(every=DURATION), repeats=1)["evolution"]["seconds"]
    theirs = json.loads(bench.python("-m", "benchmarks.motion")[0])
    print(
        f"On the quench PyGPE took {theirs['seconds']:.0f} s for {PYGPE_STEPS} steps, with the rms "
        f"size off by {_off(theirs)}: {theirs['seconds'] / ours:.0f} times parsob's {ours:.2f} s."
    )


def _pygpe() -> dict[str, Any]:
    import fourier_cg
    from pygpe.scalar import ScalarWavefunction, step_wavefunction
    from pygpe.shared.grid import Grid

    grid = Grid(tuple(POINTS), tuple(2 * w / n for w, n in zip(HALF_WIDTH, POINTS, strict=True)))
    start, _ = fourier_cg.solve(
        lambda x, y, z: (x * x + y * y + 4 * z * z) / 2, POINTS, HALF_WIDTH, G, 1.0, 1e-10
    )
    x, y, z = grid.x_mesh, grid.y_mesh, grid.z_mesh
    wave = ScalarWavefunction(grid)
    wave.set_wavefunction(start.astype(complex))
    wave.fft()
    trap = (1.44 * (x - 0.5) ** 2 + y * y + 4 * z * z) / 2
    began = time.perf_counter()
    for _ in range(PYGPE_STEPS):
        step_wavefunction(wave, {"g": G, "trap": trap, "dt": DURATION / PYGPE_STEPS})
    seconds = time.perf_counter() - began
    wave.ifft()
    density = wave.density()
    rms = [math.sqrt((density * c * c).sum() / density.sum()) for c in (x, y, z)]
    return {"rms": rms, "seconds": seconds}


if __name__ == "__main__":
    print(json.dumps(_pygpe()))
