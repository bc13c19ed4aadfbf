"""parsob against its peers, and against the memory's bandwidth."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.launch import CORES, Bench, table
from benchmarks.problems import HAT_MU, TRAPS, Case, hat


def _iterations(summary: dict[str, Any]) -> int:
    return summary["iterations"]["descent"] + summary["iterations"]["linear"]


def paper(bench: Bench) -> None:
    triad = 24 * 128**3 / bench.triad(CORES)
    rows = []
    for g, exact in HAT_MU.items():
        ours, theirs = bench.parsob(hat(128, g)), bench.peer("fourier", hat(128, g))
        whole = min(bench.worker("whole_grid", hat(128, g))["solve"] for _ in range(bench.repeats))
        solve, checks = ours["seconds"]["solve"], ours["seconds"]["checks"]
        bench.times[f"Mexican hat, g = {g:g}"] = (solve, theirs["seconds"])
        error = f"{abs(ours['chemical_potential'] / exact - 1):.0e}"
        rows.append(
            [
                g,
                solve,
                theirs["seconds"],
                theirs["seconds"] / solve,
                whole,
                checks / solve,
                round(solve / triad),
                error,
            ]
        )
    heads = [
        "g",
        "parsob, s",
        "Fourier, s",
        "ratio",
        "on the whole grid, s",
        "checks / solve",
        "triads",
        "μ off by",
    ]
    table(heads, rows)
    ours_total, theirs_total, whole_total = (sum(row[k] for row in rows) for k in (1, 2, 4))
    print(
        f"Together: {theirs_total / ours_total:.1f} times; "
        f"on the whole grid {theirs_total / whole_total:.1f}."
    )
    print(f"One triad over 128³ points takes {1e3 * triad:.2f} ms.")


def _best_grid(
    cases: list[Case], exact: float, solve: Callable[[Case, int], dict[str, Any]]
) -> Case:
    """The smallest that is right to 1e-6 and whose successor is too: luck does not count."""
    right = False
    for previous, case in zip([cases[0], *cases], cases, strict=False):
        was_right, right = right, abs(solve(case, 1)["chemical_potential"] / exact - 1) < 1e-6
        if was_right and right:
            return previous
    return cases[-1]


def accuracy(bench: Bench) -> None:
    """Time to a mu that is right to 1e-6, in the paper's box and in one cut to the cloud."""
    solvers: dict[str, Callable[[Case, int], dict[str, Any]]] = {
        "parsob": lambda case, repeats: bench.parsob(case, repeats=repeats),
        "Fourier": lambda case, repeats: bench.peer("fourier", case, repeats=repeats),
    }
    rows = []
    for name, box, counts in (
        (
            "the paper's box",
            [10.0] * 3,
            [[n] * 3 for n in (64, 72, 80, 90, 96, 100, 108, 120, 128)],
        ),
        (
            "a tight box",
            [7.2, 5.0, 3.9],
            [[n, 4 * n // 5, 2 * n // 3] for n in (30, 36, 40, 45, 48, 54, 60, 72, 80, 90)],
        ),
    ):
        cases = [hat(points) for points in counts]
        for case in cases:
            case["grid"]["half_width"], case["solver"]["tolerance"] = box, 1e-6
        row: list[Any] = [name]
        for solve in solvers.values():
            best = _best_grid(cases, HAT_MU[1.0], solve)
            seconds = solve(best, 0)["seconds"]
            row += [
                " × ".join(map(str, best["grid"]["points"])),
                seconds["solve"] if isinstance(seconds, dict) else seconds,
            ]
        rows.append([*row, row[4] / row[2]])
    table(["g = 1 in", "parsob's grid", "s", "Fourier's grid", "s", "ratio"], rows)


def traps(bench: Bench) -> None:
    def row(name: str, case: Case) -> list[Any]:
        ours, theirs = bench.parsob(case), bench.peer("fourier", case, repeats=1)
        solve = ours["seconds"]["solve"]
        bench.times[name] = (solve, theirs["seconds"])
        apart = f"{abs(ours['chemical_potential'] / theirs['chemical_potential'] - 1):.0e}"
        return [
            name,
            solve,
            ours["seconds"]["checks"],
            _iterations(ours),
            theirs["seconds"],
            theirs["seconds"] / solve,
            apart,
        ]

    heads = [
        "trap",
        "parsob, s",
        "its checks, s",
        "iterations",
        "Fourier, s",
        "ratio",
        "μ apart by",
    ]
    table(heads, (row(*item) for item in TRAPS.items()))


def command(bench: Bench) -> None:
    def wall(*args: str, ranks: int = 0) -> float:
        return min(bench.python(*args, ranks=ranks, check=False)[1] for _ in range(bench.repeats))

    ours = bench.parsob(hat(128), save=True)
    solve = ours["seconds"]["solve"]
    petsc = wall("-c", "from petsc4py import PETSc", ranks=CORES)
    rows = [
        ["`parsob --help`", wall("-m", "parsob", "--help")],
        ["a bad case", wall("-m", "parsob", "--set", "gas.particles=-1")],
        ["the whole 128³ command", ours["wall"]],
        ["its solve", solve],
        ["its checks", ours["seconds"]["checks"]],
        ["its output", ours["seconds"]["output"]],
        ["`mpiexec` and PETSc's import alone", petsc],
    ]
    table(["", "s"], rows)
    print(
        f"All but the solve costs {(ours['wall'] - solve) / (solve + petsc):.2f} "
        "of the solve and PETSc's import."
    )


def kernels(bench: Bench) -> None:
    measured = bench.worker("kernels", hat(256))
    triad = measured["triad"][0] / measured["triad"][1]
    table(
        ["kernel, 256³", "bytes a point", "ns a point", "of the triad's bandwidth"],
        (
            [name, size, 1e9 * seconds, f"{size / seconds / triad:.0%}"]
            for name, (size, seconds) in measured.items()
        ),
    )
    print(f"The triad moves {triad / 1e9:.1f} GB/s on {CORES} cores.")


def pygpe(bench: Bench) -> None:
    """Needs `pip install pygpe`, in the environment or on PYTHONPATH."""
    ours = bench.parsob(hat(128))["seconds"]["solve"]
    theirs = bench.peer("pygpe", {**hat(128), "answer": HAT_MU[1.0], "seconds": 240}, repeats=1)
    error = abs(theirs["chemical_potential"] / HAT_MU[1.0] - 1)
    print(
        f"PyGPE brought μ within {error:.0e} in {theirs['steps']} steps and "
        f"{theirs['seconds']:.0f} s, {theirs['seconds'] / ours:.0f} times parsob's {ours:.2f} s."
    )


def draw(bench: Bench, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 1 + 0.45 * len(bench.times)), layout="constrained")
    axes = figure.subplots()
    ours, theirs = zip(*bench.times.values(), strict=True)
    places = range(len(ours))
    axes.barh([y - 0.2 for y in places], ours, 0.4, label=f"parsob, {CORES} ranks")
    axes.barh(
        [y + 0.2 for y in places], theirs, 0.4, color="0.7", label=f"Fourier CG, {CORES} threads"
    )
    for y, fast, slow in zip(places, ours, theirs, strict=True):
        axes.text(fast * 1.08, y - 0.2, f"{slow / fast:.0f}×", va="center")
    axes.set(
        xscale="log",
        xlabel="seconds to a residual of 1e-8",
        yticks=places,
        yticklabels=list(bench.times),
    )
    axes.set_xlim(left=10 ** math.floor(math.log10(min(ours))))
    axes.invert_yaxis()
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=2, frameon=False)
    figure.savefig(path, dpi=110)
