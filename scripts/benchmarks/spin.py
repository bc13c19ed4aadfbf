"""Spinor gases beside PyGPE, and beside a scalar gas. PyGPE needs `pip install --no-deps pygpe`."""

from __future__ import annotations

import json
import sys
import time
from typing import Any

import numpy as np

from benchmarks.launch import Bench, table
from benchmarks.problems import Case, hat

SAME_ENERGY = 1e-6  # relative
PATIENCE = 150  # seconds for PyGPE
PLANE = {"points": [256, 256], "half_width": 12.0, "boundary": "periodic"}
PHASES = {
    "polar": {"total": 1, "g_spin": 30.0, "quadratic": 0.1},
    "broken-axisymmetric": {"total": 1, "g_spin": -30.0, "quadratic": 0.3},
}


def spin_one(spin: dict[str, Any], grid: dict[str, Any] = PLANE, g: float = 1000.0) -> Case:
    gas = {"particles": 1.0, "g": g}
    return {"grid": grid, "trap": {"potential": "r^2 / 2"}, "gas": gas, "spin": spin}


def spin(bench: Bench) -> None:
    rows = []
    for name, keys in PHASES.items():
        ours = bench.parsob(spin_one(keys))
        theirs = _pygpe(bench, "ground", spin_one(keys), ours["energy"])
        seconds = ours["seconds"]["solve"]
        apart = f"{theirs['energy'] / ours['energy'] - 1:.0e}"
        rows.append((name, seconds, theirs["seconds"], theirs["seconds"] / seconds, apart))
    table(("spin 1 on 256²", "parsob, s", "PyGPE, s", "ratio", "E apart by"), rows)

    scalar = bench.parsob(hat(128))["seconds"]["solve"]
    spins = {"polar": {"g_spin": 0.03, "quadratic": 0.1}, "ferromagnetic": {"g_spin": -0.03}}
    times = {
        name: bench.parsob({**hat(128), "spin": {"total": 1, **keys}})["seconds"]["solve"]
        for name, keys in spins.items()
    }
    table(("spin 1 on 128³", "s", "scalar solves"), [(k, s, s / scalar) for k, s in times.items()])

    mixing = spin_one(
        {"total": 1, "g_spin": -20.0, "quadratic": 0.2}, {**PLANE, "points": [96, 96]}, 100.0
    )
    start = [f"{a} * exp(-r^2 / 8)" for a in (0.3, 0.9, 0.2)]
    ours = bench.parsob({**mixing, "evolve": {"duration": 3.0, "start": start}}, repeats=1)
    found, theirs = ours["evolution"]["populations"], _pygpe(bench, "motion", mixing, 3.0)
    apart = abs(np.subtract(found, theirs["populations"])).max()
    print(f"Spin mixing ends on the populations {np.round(found, 6)}, {apart:.0e} from PyGPE's.")


def _pygpe(bench: Bench, *arguments: object) -> dict[str, Any]:
    return json.loads(bench.python("-m", "benchmarks.spin", json.dumps(arguments))[0])


class Peer:
    def __init__(self, case: Case) -> None:
        from pygpe.shared.grid import Grid
        from pygpe.spinone import SpinOneWavefunction

        points = tuple(case["grid"]["points"])
        self.grid = Grid(points, tuple(2 * case["grid"]["half_width"] / n for n in points))
        self.wave, self.cell = SpinOneWavefunction(self.grid), self.grid.grid_spacing_product
        self.trap = (self.grid.x_mesh**2 + self.grid.y_mesh**2) / 2
        self.g, self.g_spin, self.q = (
            case["gas"]["g"],
            *map(case["spin"].get, ("g_spin", "quadratic")),
        )

    def start(self, shape: np.ndarray, spinor: list[float]) -> None:
        u = np.multiply.outer(spinor, shape) + 0j
        self.wave.set_wavefunction(*(u / np.sqrt(np.vdot(u, u).real * self.cell)))
        self.wave.fft()

    def steps(self, count: int, dt: complex) -> None:
        from pygpe.spinone import step_wavefunction

        keys = {"c0": self.g, "c2": self.g_spin, "p": 0, "q": self.q, "trap": self.trap, "dt": dt}
        with np.errstate(all="ignore"):
            for _ in range(count):
                step_wavefunction(self.wave, keys)

    def field(self) -> np.ndarray:
        self.wave.ifft()
        return np.array(
            [self.wave.plus_component, self.wave.zero_component, self.wave.minus_component]
        )

    def energy(self) -> float:
        u = self.field()
        n, transform = abs(u) ** 2, abs(np.fft.fft2(u)) ** 2 / self.trap.size
        spin = (n[0] - n[2]) ** 2 + 2 * abs(u[0].conj() * u[1] + u[1].conj() * u[2]) ** 2
        density = transform.sum(axis=0) * self.grid.wave_number / 2 + self.q * (n[0] + n[2])
        density += (self.trap + self.g * n.sum(axis=0) / 2) * n.sum(axis=0) + self.g_spin * spin / 2
        return float(density.sum() * self.cell)


def ground(case: Case, wanted: float) -> dict[str, Any]:
    """From the Thomas-Fermi profile in the right phase, halving the step when E has settled."""
    peer = Peer(case)
    mu = np.sqrt(peer.g / np.pi)
    across = max(0.25 + peer.q / (8 * peer.g_spin * mu / peer.g), 0) * (peer.g_spin < 0)
    spinor = np.sqrt([across, 1 - 2 * across, across])
    peer.start(np.sqrt(np.maximum(mu - peer.trap, 0)), list(spinor))
    step, seconds, energy = 4e-3, 0.0, np.inf
    while energy > wanted * (1 + SAME_ENERGY) and seconds < PATIENCE:
        began = time.perf_counter()
        peer.steps(20, -1j * step)
        seconds, last = seconds + time.perf_counter() - began, energy
        energy = peer.energy()  # watching it is not counted
        if last - energy < 0.002 * (energy - wanted):
            step /= 2
    return {"energy": energy, "seconds": seconds}


def motion(case: Case, duration: float) -> dict[str, Any]:
    peer, count = Peer(case), 6000
    peer.start(np.exp(-peer.trap / 4), [0.3, 0.9, 0.2])
    peer.steps(count, duration / count)
    return {"populations": ((abs(peer.field()) ** 2).sum(axis=(1, 2)) * peer.cell).tolist()}


if __name__ == "__main__":
    name, *given = json.loads(sys.argv[1])
    print(json.dumps({"ground": ground, "motion": motion}[name](*given)))
