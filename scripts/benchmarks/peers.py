"""The solvers that parsob is timed against. Each prints one JSON object."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable
from typing import Any

import fourier_cg
import numpy as np
from scipy import fft

from benchmarks.launch import CORES
from benchmarks.problems import Case
from parsob.case import load_case


def _potential(case: Case) -> Callable[..., np.ndarray]:
    potential = load_case(case).trap.potentials[0]
    return lambda *axes: potential([axis.ravel() for axis in axes])


def fourier(case: Case) -> dict[str, Any]:
    grid, gas, potential = case["grid"], case["gas"], _potential(case)
    began = time.perf_counter()
    with fft.set_workers(CORES):
        _, result = fourier_cg.solve(
            potential,
            grid["points"],
            grid["half_width"],
            gas["g"],
            gas["particles"],
            case["solver"]["tolerance"],
        )
    return {**result, "seconds": time.perf_counter() - began}


def pygpe(case: Case) -> dict[str, Any]:
    """Imaginary time from the Thomas-Fermi profile, halving the step whenever mu has settled."""
    from pygpe.scalar import ScalarWavefunction, step_wavefunction
    from pygpe.shared.grid import Grid

    points, g, wanted = tuple(case["grid"]["points"]), case["gas"]["g"], case["answer"]
    spacings = tuple(2 * w / n for w, n in zip(case["grid"]["half_width"], points, strict=True))
    grid = Grid(points, spacings)
    problem = {key: case[key] for key in ("grid", "trap", "gas")}
    v = _potential(problem)(grid.x_mesh[:, 0, 0], grid.y_mesh[0, :, 0], grid.z_mesh[0, 0, :])
    total = case["gas"]["particles"] / np.prod(spacings)
    guess = fourier_cg.first_guess(v, g, total)
    wave = ScalarWavefunction(grid)
    wave.set_wavefunction((guess * np.sqrt(total / np.vdot(guess, guess))).astype(complex))
    wave.fft()
    step, steps, seconds, mu = 4e-3, 0, 0.0, np.inf
    while abs(mu / wanted - 1) > 1e-6 and seconds < case["seconds"]:
        began = time.perf_counter()
        for _ in range(10):
            step_wavefunction(wave, {"g": g, "trap": v, "dt": -1j * step})
        steps, seconds, last = steps + 10, seconds + time.perf_counter() - began, mu
        rho = wave.density()  # watching mu is not counted
        kinetic = np.vdot(abs(wave.fourier_component) ** 2, grid.wave_number) / (2 * rho.size)
        mu = float((kinetic + np.vdot(rho, v + g * rho)) / total)
        if abs(mu - last) < 0.05 * abs(mu - wanted):
            step /= 2
    return {"chemical_potential": mu, "steps": steps, "last step": step, "seconds": seconds}


if __name__ == "__main__":
    print(json.dumps({"fourier": fourier, "pygpe": pygpe}[sys.argv[1]](*json.loads(sys.argv[2]))))
