"""The problems that are timed. Both solvers evaluate V from the same formula."""

from __future__ import annotations

from typing import Any

HAT = "0.1 * (x^2 + (1.5*y)^2 + (2*z)^2 - 16)^2"
HAT_MU = {0.1: 10.0222403, 1.0: 45.4521773, 10.0: 218.22008}  # without grid error

Case = dict[str, Any]


def case(
    potential: str, points: list[int], half_width: list[float], g: float, particles: float = 1.0
) -> Case:
    return {
        "grid": {"points": points, "half_width": half_width},
        "trap": {"potential": potential},
        "gas": {"g": g, "particles": particles},
        "solver": {"tolerance": 1e-8},
    }


def hat(points: int | list[int], g: float = 1.0) -> Case:
    return case(HAT, [points] * 3 if isinstance(points, int) else points, [10.0] * 3, g, 1e4)


def rotating_lattice() -> Case:
    lattice = case("r^2 / 2", [256, 256], [14.0] * 2, 2000)
    lattice["trap"]["rotation"] = 0.85
    return lattice


LATTICE = "r^2 / 2 + 30 * (sin(pi*x/2)^2 + sin(pi*y/2)^2 + sin(pi*z/2)^2)"
TRAPS = {
    "cigar, 384 × 64 × 64": case(
        "(x^2 + 100*y^2 + 100*z^2) / 2", [384, 64, 64], [14, 2.5, 2.5], 100
    ),
    "deep lattice, 128³": case(LATTICE, [128] * 3, [8.0] * 3, 200),
    "weak double well, 128³": case(
        "(x^2 - 9)^2 / 8 + 0.01*x + 2*y^2 + 2*z^2", [128] * 3, [8, 5, 5], 2
    ),
    "2D, 2048²": case("(x^2 + 2*y^2) / 2", [2048] * 2, [20.0] * 2, 2e4),
    "box, 128³": case("1e3 * (x^2 + y^2 + z^2)^6 / 5^12", [128] * 3, [5.5] * 3, 1000),
    "a tight box, 54 × 48 × 48": case(HAT, [54, 48, 48], [7.2, 5.0, 3.9], 1.0, 1e4),
}
