"""How time, memory and traffic grow with the grid and the ranks, and a model for clusters."""

from __future__ import annotations

import math
from typing import Any

from benchmarks.launch import CORES, Bench, table
from benchmarks.problems import hat

# The model's network: an ordinary InfiniBand fabric, and a node's share of it for each rank.
LATENCY, BANDWIDTH = 2e-6, 0.4e9


def _size_row(summary: dict[str, Any]) -> list[Any]:
    points, counts = math.prod(summary["points"]), summary["iterations"]
    return [
        " × ".join(map(str, summary["points"])),
        counts["descent"] + counts["linear"],
        summary["seconds"]["solve"],
        1e9 * summary["seconds"]["solve"] / points,
        round(1e6 * summary["peak_memory_mb"] * summary["ranks"] / points),
    ]


_SIZE_HEADS = [
    "grid",
    "iterations",
    "solve, s",
    "ns a point",
    "peak bytes a point, Python included",
]


def sizes(bench: Bench) -> None:
    grids = ([64] * 3, [128] * 3, [256] * 3, [101, 89, 127], [64, 160, 320])
    rows = [_size_row(bench.parsob(hat(points), save=True)) for points in grids]
    for potential in ("0", "(x + y + z) / 100"):  # with mirrors, and without
        filled = hat(256) | {"trap": {"potential": potential, "box": True}}
        rows.append(_size_row(bench.parsob(filled, repeats=1, save=True)))
        rows[-1][0] += f", V = {potential}"
    table(_SIZE_HEADS, rows)
    print(f"A point costs {rows[2][3] / rows[1][3]:.2f} times as much at 256³ as at 128³.")
    triad = bench.triad(2) / bench.triad(1)
    for row, n in ((rows[1], 128), (rows[2], 256)):
        gain = bench.parsob(hat(n), ranks=1)["seconds"]["solve"] / row[2]
        print(
            f"At {n}³ the second rank gains {gain:.2f}, "
            f"{gain / triad:.0%} of the triad's {triad:.2f}."
        )


def largest(bench: Bench) -> None:
    summary = bench.parsob(hat(512), repeats=1, save=True)
    table(_SIZE_HEADS, [_size_row(summary)])
    print(
        f"μ = {summary['chemical_potential']:.8f}, {summary['ground_state']}; "
        f"{summary['wall']:.0f} s in all."
    )


def ranks(bench: Bench) -> None:
    """Counts, which oversubscribed ranks give as truly as a cluster would."""
    rows = []
    for count in (1, 8, 27, 64):
        steps = bench.parsob(hat(128), ranks=count, repeats=1)["iterations"]
        traffic = bench.worker("traffic", hat(128), ranks=count)
        row = [count, " + ".join(str(steps[key]) for key in ("descent", "newton", "linear"))]
        for reductions, messages, sent in traffic.values():
            row.append(
                f"{reductions:.3g}, {messages:.0f}, {sent / 1e3:.0f}" if count > 1 else "none"
            )
        rows.append(row)
    each = "reductions, messages, kB"
    table(
        [
            "ranks",
            "descent + Newton + linear",
            f"a descent step: {each}",
            f"a linear iteration: {each}",
        ],
        rows,
    )
    _model(bench, *traffic["linear"], edge=128 / 4)


def _model(bench: Bench, reductions: float, messages: float, sent: float, edge: float) -> None:
    """One linear iteration's compute, messages, bytes and reductions, from the 64-rank counts."""
    times = bench.worker("kernels", hat(256))
    seconds = sum(times[name][1] for name in ("Hessian", "V-cycle")) + 7 * times["triad"][1]
    per_point = seconds * CORES
    shared_levels = math.log2(128 / 16)

    def row(n: int, count: int) -> list[Any]:
        compute = per_point * n**3 / count
        surface = (n / count ** (1 / 3) / edge) ** 2
        talk = LATENCY * messages * math.log2(n / 16) / shared_levels + sent * surface / BANDWIDTH
        talk += 2 * LATENCY * reductions * math.log2(count)
        # The last levels are one rank's work, whatever the grid.
        serial = per_point * 16**3 * math.log2(count) / 3
        total = compute + talk + serial
        return [f"{n}³", count, 1e3 * total, f"{compute / total:.0%}"]

    print("A model, not a measurement:\n")
    strong = [(512, 64), (512, 512), (512, 4096), (2048, 512)]
    weak = [(256, 8), (1024, 512), (2048, 4096)]
    table(
        ["grid", "ranks", "ms an iteration", "efficiency"],
        (row(*each) for each in sorted(strong + weak)),
    )
