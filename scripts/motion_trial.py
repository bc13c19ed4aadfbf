"""Compares a motion's error_estimate with the true error of its last field, on random cases.

    .venv/bin/python scripts/motion_trial.py [--cases 120] [--first 0] [--kinds quench ...]

The truth is a closed form, or SciPy's DOP853 on Fourier derivatives: never parsob. Exits 1 if an
error is over 3 times its estimate, and the run has not warned that the motion is chaotic.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft, integrate

import parsob

sys.path.insert(0, str(Path(__file__).resolve().parent))
import fourier_cg

Draw = Callable[[float, float], float]


@dataclass
class Trial:
    """A case, and the same motion for the reference. Functions take t last."""

    case: dict[str, Any]
    half_width: float = 20.0  # of the reference's grid
    points: tuple[int, ...] = (512,)
    exact: Callable[..., Any] | None = None  # the last field
    trap: Callable[..., Any] | None = None  # whose ground state is the start
    start: Callable[..., Any] = lambda *x: 1  # or what multiplies that
    field_of: Callable[..., Any] | None = None  # V and the mean field, of (n, *x, t)
    decay: Callable[..., Any] = lambda n, *x: 0
    rotation: float = 0.0
    kinks: list[float] = field(default_factory=list)


def case_of(g: Any, trap: str, dimension: int = 1, /, **evolve: Any) -> dict[str, Any]:
    gas = {"particles": 1, "g": g}
    return {
        "grid": {"dimension": dimension},
        "gas": gas,
        "trap": {"potential": trap},
        "evolve": evolve,
    }


def harmonic(*x: Any) -> Any:
    return sum(each * each for each in x) / 2


def soliton(draw: Draw) -> Trial:
    a, v, t = draw(0.5, 2), draw(-3, 3), draw(1, 8)
    case = case_of(-1, "0", duration=t, start=f"sech({a}*x) * exp({v}*i*x)")
    case["gas"]["particles"] = 2 * a
    phase = (a * a - v * v) * t / 2
    return Trial(case, exact=lambda x: a / np.cosh(a * (x - v * t)) * np.exp(1j * (v * x + phase)))


def ideal_flight(draw: Draw) -> Trial:
    w, t = [draw(0.5, 2) for _ in range(2)], draw(1, 30)
    trap = f"({w[0]}^2 * x^2 + {w[1]}^2 * y^2) / 2"

    def spread(x: np.ndarray, w: float) -> np.ndarray:
        return (w / np.pi) ** 0.25 * np.exp(-w * x * x / (2 + 2j * w * t)) / np.sqrt(1 + 1j * w * t)

    case = case_of(0, trap, 2, duration=t, trap={"potential": "0"})
    return Trial(case, exact=lambda x, y: spread(x, w[0]) * spread(y, w[1]))


def quench(draw: Draw) -> Trial:
    g, w, d = draw(0, 200), draw(0.7, 1.6), draw(0, 1.5)
    case = case_of(g, "x^2/2", duration=draw(1, 8), trap={"potential": f"{w} * (x - {d})^2 / 2"})
    return Trial(case, trap=harmonic, field_of=lambda n, x, t: w * (x - d) ** 2 / 2 + g * n)


def ramp(draw: Draw) -> Trial:
    g, last, times = draw(5, 100), draw(5, 100), [draw(0, 1), draw(1, 2)]
    case = case_of(
        g, "x^2/2", duration=draw(2, 6), gas={"g": {"times": times, "values": [g, last]}}
    )
    return Trial(
        case,
        trap=harmonic,
        field_of=lambda n, x, t: harmonic(x) + np.interp(t, times, [g, last]) * n,
        kinks=times,
    )


def barrier(draw: Draw) -> Trial:
    g, v, height, speed = draw(20, 100), draw(1, 4), draw(1, 8), draw(0.5, 3)
    moving = f"x^2/2 + {height} * sin(t)^2 * exp(-{v} * (x - 2 * sin({speed} * t))^2)"

    def field_of(n: Any, x: Any, t: float) -> Any:
        bump = height * np.sin(t) ** 2 * np.exp(-v * (x - 2 * np.sin(speed * t)) ** 2)
        return harmonic(x) + bump + g * n

    case = case_of(g, "x^2/2", duration=draw(1, 5), trap={"potential": moving})
    return Trial(case, 24, (768,), trap=harmonic, field_of=field_of)


def imprint(draw: Draw) -> Trial:
    g, angle, slope = draw(10, 100), draw(0.5, 2), draw(0.5, 2.5)
    case = case_of(g, "x^2/2", duration=draw(1, 5), imprint=f"exp({angle} * i * tanh({slope} * x))")
    return Trial(
        case,
        26,
        (768,),
        trap=harmonic,
        start=lambda x: np.exp(1j * angle * np.tanh(slope * x)),
        field_of=lambda n, x, t: harmonic(x) + g * n,
    )


def flight(draw: Draw) -> Trial:
    g, a, pull = draw(1, 60), draw(0, 0.1), draw(0, 1)
    after = {"potential": f"{pull} * x"}
    case = case_of(g, f"x^2/2 + {a} * x^4", duration=draw(1, 4), trap=after)
    return Trial(
        case,
        100,
        (2048,),
        trap=lambda x: harmonic(x) + a * x**4,
        field_of=lambda n, x, t: pull * x + g * n,
    )


def losses(draw: Draw) -> Trial:
    g, loss, damping, rate = draw(5, 60), draw(0, 10), max(draw(-0.05, 0.1), 0), draw(0, 2)
    case = case_of(g, "x^2/2", duration=draw(1, 4), trap={"potential": "(x - 1)^2 / 2"})
    case["evolve"] |= {"loss": loss, "damping": damping, "absorber": f"{rate} * exp(-(x - 5)^2)"}
    return Trial(
        case,
        trap=harmonic,
        field_of=lambda n, x, t: harmonic(x - 1) + g * n,
        decay=lambda n, x: loss / 2 * n * n + rate * np.exp(-((x - 5) ** 2)),
    )


def mixture(draw: Draw) -> Trial:
    g, d = np.array([[draw(5, 20), c := draw(0, 15)], [c, draw(5, 20)]]), draw(0, 2)
    start = [f"exp(-(x - {d})^2 / 4)", "exp(-x^2 / 3)"]
    case = case_of(g.tolist(), "x^2/2", duration=draw(1, 4), start=start)
    case["gas"]["particles"] = [1, 1]
    return Trial(
        case,
        start=lambda x: [np.exp(-((x - d) ** 2) / 4), np.exp(-x * x / 3)],
        field_of=lambda n, x, t: harmonic(x) + g @ n,
    )


def droplet(draw: Draw) -> Trial:
    size, a = draw(2, 4), draw(0.3, 1)
    case = case_of(1, "0", duration=draw(2, 8), start=f"exp(-(x / {size})^2)")
    case["gas"] |= {"energy_density": f"-{a} * n^2 * exp(-n)", "quintic": 1}
    return Trial(
        case,
        80,
        (1024,),
        start=lambda x: np.exp(-((x / size) ** 2)),
        field_of=lambda n, x, t: n + n * n - a * n * (2 - n) * np.exp(-n),
    )


def rotating(draw: Draw) -> Trial:
    g, rate, w = draw(0, 30), draw(0.1, 0.7), draw(1, 1.5)
    after = {"potential": f"(x^2 + {w} * y^2) / 2", "rotation": rate}
    return Trial(
        case_of(g, "(x^2 + y^2) / 2", 2, duration=draw(0.5, 2), trap=after),
        9,
        (72, 72),
        trap=harmonic,
        field_of=lambda n, x, y, t: (x * x + w * y * y) / 2 + g * n,
        rotation=rate,
    )


def coarse_grid(draw: Draw) -> Trial:
    trial = (quench if draw(0, 1) < 0.6 else imprint)(draw)
    trial.case["grid"] = {"points": [round(draw(50, 160))], "half_width": draw(8, 13)}
    trial.case["grid"]["boundary"] = ["wall", "natural", "periodic"][int(draw(0, 2.99))]
    return trial


def fixed_step(draw: Draw) -> Trial:
    trial = (ramp if draw(0, 1) < 0.5 else barrier)(draw)
    trial.case["evolve"]["step"] = draw(0.003, 0.03)
    return trial


KINDS = {
    kind.__name__: kind
    for kind in (soliton, ideal_flight, quench, ramp, barrier, imprint, flight, losses, mixture)
    + (droplet, rotating, coarse_grid, fixed_step)
}


def reference(trial: Trial, onto: tuple[np.ndarray, ...]) -> tuple[np.ndarray, float]:
    """The last field at these points, and the amplitude that has come to its own grid's limits."""
    gas, evolve, w, points = trial.case["gas"], trial.case["evolve"], trial.half_width, trial.points
    x = np.ix_(*(np.linspace(-w, w, n, endpoint=False) for n in points))
    k = np.ix_(*(np.pi / w * fft.fftfreq(n, 1 / n) for n in points))
    axes, cell = tuple(range(-len(x), 0)), np.prod(2 * w / np.array(points))
    u, mu = np.array(trial.start(*x), complex), 0.0
    if trial.trap:
        ground, found = fourier_cg.solve(trial.trap, points, [w] * len(x), gas["g"], 1.0, 1e-11)
        u, mu = u * ground * np.sign(ground.sum()), found["chemical_potential"]
    else:
        u /= np.sqrt(cell * (abs(u) ** 2).sum(axes, keepdims=True))

    def slope(t: float, values: np.ndarray) -> np.ndarray:
        assert trial.field_of is not None
        v = values.reshape(u.shape)
        n, spectrum = abs(v) ** 2, fft.fftn(v, axes=axes)
        h = fft.ifftn(harmonic(*k) * spectrum, axes=axes) + trial.field_of(n, *x, t) * v
        if trial.rotation:
            h -= trial.rotation * (
                x[0] * fft.ifft2(k[1] * spectrum) - x[1] * fft.ifft2(k[0] * spectrum)
            )
        return (-1j * h - evolve.get("damping", 0) * (h - mu * v) - trial.decay(n, *x) * v).ravel()

    times = [0, *trial.kinks, evolve["duration"]]
    for span in zip(times, times[1:], strict=False):
        done = integrate.solve_ivp(
            slope, span, u.ravel(), "DOP853", span[1:], rtol=1e-11, atol=1e-12
        )
        u = done.y[:, -1].reshape(u.shape)
    spectrum, limits = fft.fftn(u, axes=axes, norm="forward"), []
    for values, grid in ((u, x), (spectrum, k)):
        outer = sum(abs(each) > 0.92 * abs(each).max() for each in grid) > 0
        limits.append(np.linalg.norm(values * outer) / np.linalg.norm(values))
    for a, waves, there in zip(axes, k, onto, strict=True):
        series = np.exp(1j * np.outer(there + w, waves)) * (abs(there) < w)[:, None]
        spectrum = np.moveaxis(np.tensordot(series, spectrum, (1, a)), 0, a)
    return spectrum, float(max(limits))


def compare(seed: int, kind: str) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    trial = KINDS[kind](lambda low, high: round(float(rng.uniform(low, high)), 3))
    evolve = trial.case["evolve"]
    evolve["accuracy"] = float(rng.choice([1e-3, 1e-4, 1e-5, 1e-5, 1e-6]))
    evolve["every"] = evolve["duration"] / int(rng.choice([1, 7, 200]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        state = parsob.solve(trial.case)
    estimate, error, doubt = state.evolution["error_estimate"], np.nan, 0.0
    if state.status == "converged":
        axes, u = state.last()
        truth, doubt = (trial.exact(*np.ix_(*axes)), 0.0) if trial.exact else reference(trial, axes)
        error = float(np.linalg.norm(u - truth) / np.linalg.norm(truth))
    chaotic = any("chaotic" in text for text in state.warnings)
    told = bool(state.warnings) or state.status != "converged"
    return {
        "ratio": error / estimate,
        "of accuracy": error / evolve["accuracy"],
        "told": told,
        "passed": chaotic
        or error < 3 * estimate
        or (state.status != "converged" and "step" in evolve),
        "text": f"{seed} {kind}: error {error:.1e}, estimate {estimate:.1e}, accuracy "
        f"{evolve['accuracy']:g}, the reference's limits {doubt:.0e}. "
        f"{state.reason or ''}{' '.join(state.warnings)}",
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=10 * len(KINDS))
    parser.add_argument("--first", type=int, default=0, help="the first case's seed")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--all", action="store_true", help="list every case")
    args = parser.parse_args()
    found: dict[str, list[dict[str, Any]]] = {}
    for seed in range(args.first, args.first + args.cases):
        row = compare(seed, kind := args.kinds[seed % len(args.kinds)])
        found.setdefault(kind, []).append(row)
        if args.all or not row["passed"]:
            print("" if row["passed"] else "FAILED", row["text"], flush=True)
    print("| kind | cases | warned | error / estimate | most error / accuracy, unwarned |")
    print("|---" * 5 + "|")
    for kind, rows in found.items():
        ratios = [row["ratio"] for row in rows if np.isfinite(row["ratio"])] or [np.nan]
        quiet = [row["of accuracy"] for row in rows if not row["told"]]
        print(
            f"| {kind} | {len(rows)} | {len(rows) - len(quiet)} "
            f"| {min(ratios):.2g} to {max(ratios):.2g} | {max(quiet, default=np.nan):.2g} |"
        )
    failures = sum(not row["passed"] for rows in found.values() for row in rows)
    print(f"\n{args.cases} cases, {failures} outside the bounds")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
