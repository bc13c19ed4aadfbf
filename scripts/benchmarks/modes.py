"""Bogoliubov modes: in solves of their ground state, and beside SciPy's shift-and-invert."""

from __future__ import annotations

import json
import math
import time
from typing import Any

import numpy as np

from benchmarks.launch import Bench, table
from benchmarks.problems import Case, case

COUNT = 12


def cloud(points: int) -> Case:
    solid = case("(x^2 + 1.69 * y^2 + 3.61 * z^2) / 2", [points] * 3, [8.0, 6.5, 5.0], 1000)
    return {**solid, "modes": {"count": COUNT}}


def disc() -> Case:
    return {**case("r^2 / 2", [256, 256], [12.0] * 2, 2490.841933), "modes": {"count": COUNT}}


def modes(bench: Bench) -> None:
    rows = []
    for points in (64, 128):
        run = bench.parsob(cloud(points), repeats=1)
        ground = bench.parsob({k: v for k, v in cloud(points).items() if k != "modes"})["seconds"]
        found, solve = run["modes"], ground["solve"]
        ratios = found["seconds"] / solve, found["seconds"] / (solve + ground["checks"])
        rows.append((f"{points}³", found["iterations"], found["seconds"], solve, *ratios))
    heads = "iterations", "modes, s", "ground state, s", "in solves", "in solves with checks"
    table((f"{COUNT} modes on", *heads), rows)

    ours = bench.parsob(disc(), save=True)["modes"]
    theirs = json.loads(bench.python("-m", "benchmarks.modes")[0])
    apart = abs(np.subtract(ours["frequencies"], theirs["frequencies"])).max()
    print(
        f"On 256² parsob takes {ours['seconds']:.2f} s with its error bars, and SciPy "
        f"{theirs['seconds']:.1f} s, {theirs['seconds'] / ours['seconds']:.1f} times as long. "
        f"Their frequencies are {apart:.0e} apart."
    )


def _shift_and_invert() -> dict[str, Any]:
    """The state in case.h5, with differences of order 6: the least that gives 1e-6."""
    import h5py
    from scipy import sparse
    from scipy.sparse import linalg

    with h5py.File("case.h5") as file:
        u, x = file["psi"][1:, 1:].ravel(), file["x"][1:]
        mu = json.loads(file.attrs["summary"])["chemical_potential"]
    field, n = disc()["gas"]["g"] * u * u, x.size
    began = time.perf_counter()
    weights = np.array([2, -27, 270, -490, 270, -27, 2]) / (-360 * (x[1] - x[0]) ** 2)
    line = sparse.diags(weights, range(-3, 4), (n, n))
    level = np.add.outer(x * x, x * x).ravel() / 2 + field - mu
    minus = sparse.kronsum(line, line) + sparse.diags(level)
    both = sparse.bmat([[None, minus], [minus + sparse.diags(2 * field), None]], "csc")
    # The phase's pair lies at 0, and the shift is above it so that it finds one sign of ω.
    found = linalg.eigs(both, COUNT + 2, sigma=1.3, tol=1e-8, return_eigenvectors=False).real
    seconds = time.perf_counter() - began
    return {"frequencies": sorted(found[found > 1 / math.e])[:COUNT], "seconds": seconds}


if __name__ == "__main__":
    print(json.dumps(_shift_and_invert()))
