"""A Fourier solver for dipolar gases on one machine, which shares no code with parsob.

The method is that of fourier_cg.py: preconditioned conjugate gradients on the sphere, with real
transforms, nested grids and threads. The dipoles point along z. Their kernel is cut off beyond
the box and kept on the doubled grid, after Vico, Greengard and Ferrando. The transforms skip the
lines of zeros, and the potential follows each step by linearity.

    python -m benchmarks.dipoles_fourier '{"points": [64, 64, 64], "half_width": [12, 8, 8],
        "frequencies": [0.5, 1, 1.5], "g": 332.4918, "dipolar": 441.2167}'
"""

from __future__ import annotations

import json
import math
import sys
import time
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, optimize, signal, special


@dataclass(frozen=True)
class Problem:
    points: list[int]
    half_width: list[float]
    frequencies: list[float]  # 0 along x makes a periodic tube
    g: float
    dipolar: float
    lhy: float = 0.0
    particles: float = 1.0
    droplets: int = 0  # of the start, evenly spaced along a tube
    tolerance: float = 1e-8
    workers: int = 1

    @property
    def steps(self) -> list[float]:
        return [2 * w / n for w, n in zip(self.half_width, self.points, strict=True)]

    @property
    def is_tube(self) -> bool:
        return self.frequencies[0] == 0


def _green_in_ball(k: np.ndarray, radius: float) -> np.ndarray:
    return radius**2 / 2 * np.sinc(k * radius / (2 * np.pi)) ** 2


def _green_in_cylinder(along: np.ndarray, across: np.ndarray, radius: float) -> np.ndarray:
    a, b = np.maximum(along * radius, 1e-9), across * radius
    rim = (along > 0) * b * special.j1(b) * special.k0(a) - a * special.j0(b) * special.k1(a)
    return radius**2 * (1 + rim) / (a * a + b * b)


class Dipoles:
    def __init__(self, problem: Problem) -> None:
        self.points, free = problem.points, range(problem.is_tube, 3)
        self.padded = [n * (1 + (a in free)) for a, n in enumerate(self.points)]
        steps = problem.steps
        radius = 2 * math.hypot(*(problem.half_width[a] for a in free))
        # The kernel is even, so cosine transforms of one octant do.
        halves = [
            max(n, fft.next_fast_len(math.ceil((n + radius / h) / 2))) if a in free else n // 2
            for a, (n, h) in enumerate(zip(self.points, steps, strict=True))
        ]
        x, y, z = np.ix_(
            *(np.linspace(0, np.pi / h, m + 1) for h, m in zip(steps, halves, strict=True))
        )
        if problem.is_tube:
            green = _green_in_cylinder(x, np.hypot(y, z), radius)
        else:
            green = _green_in_ball(np.sqrt(x * x + y * y + z * z), radius)
        kernel = problem.dipolar * (3 * z * z * green - 1)
        for a in free:
            kernel = fft.idct(kernel, 1, axis=a).take(np.arange(self.points[a] + 1), axis=a)
            kernel = fft.dct(kernel, 1, axis=a)
        folded = [np.minimum(np.arange(m), m - np.arange(m)) for m in self.padded[:2]]
        self.kernel = kernel[np.ix_(*folded)]

    def __call__(self, density: np.ndarray) -> np.ndarray:
        (nx, ny, nz), (mx, my, mz) = self.points, self.padded
        spectrum = fft.fft(fft.fft(fft.rfft(density, mz), my, axis=1), mx, axis=0)
        spectrum *= self.kernel
        spectrum = fft.ifft(spectrum, axis=0, overwrite_x=True)[:nx]
        spectrum = fft.ifft(spectrum, axis=1, overwrite_x=True)[:, :ny]
        return fft.irfft(spectrum, mz)[..., :nz]


def dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.vdot(a, b))


def filtered(symbol: np.ndarray, f: np.ndarray) -> np.ndarray:
    spectrum = fft.rfftn(f)
    spectrum *= symbol
    return fft.irfftn(spectrum, f.shape, overwrite_x=True)


def minimise(problem: Problem, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, dict]:
    """Descends until |Hu - mu u| <= tolerance |mu| |u|."""
    g, lhy, dipoles = problem.g, problem.lhy, Dipoles(problem)
    waves = [fft.fftfreq(n, h) for n, h in zip(problem.points, problem.steps, strict=True)]
    waves[2] = waves[2][: problem.points[2] // 2 + 1]
    k2 = sum(2 * (np.pi * k) ** 2 for k in np.ix_(*waves))
    total = problem.particles / math.prod(problem.steps)
    u = u * np.sqrt(total / dot(u, u))
    linear, field = filtered(k2, u) + v * u, dipoles(u * u) + g * u * u
    p = last_r = None
    last_slope = 1.0
    for step in range(20_000):  # noqa: B007
        uu = u * u
        fluctuations = lhy * uu * abs(u) if lhy else 0.0
        r = linear + (field + fluctuations) * u
        mu = dot(u, r) / total
        r -= mu * u
        if (residual := math.sqrt(dot(r, r) / total) / abs(mu)) <= problem.tolerance:
            break
        shift = max(abs(mu) / 2, 0.5)
        scale = 1 / np.sqrt(shift + v + abs(g) * uu)
        d = scale * filtered(1 / (shift + k2), scale * r)
        slope = dot(r, d)
        p = -d if p is None else max((slope - dot(last_r, d)) / last_slope, 0) * p - d
        p -= dot(p, u) / total * u
        last_r, last_slope = r, slope

        q = math.sqrt(total / dot(p, p)) * p
        linear_q, rows = filtered(k2, q) + v * q, (uu, u * q, q * q)
        fields = [field, *(dipoles(row) + g * row for row in rows[1:])]
        gram = np.array([[dot(row, each) for each in fields] for row in rows])
        t = _best_angle(u, q, dot(q, r), dot(q, linear_q) - dot(u, linear), gram, lhy)
        c, s = math.cos(t), math.sin(t)
        u, linear = c * u + s * q, c * linear + s * linear_q
        field = c * c * field + 2 * c * s * fields[1] + s * s * fields[2]
    else:
        raise RuntimeError(f"no convergence: residual {residual:.1e}")
    line = uu.sum(axis=(1, 2))
    return u, {
        "chemical_potential": mu,
        "energy_per_particle": mu - dot(uu, field / 2 + 0.6 * fluctuations) / total,
        "leggett": 1 / (line.mean() * (1 / line).mean()) if problem.is_tube else None,
        "iterations": step,
    }


def _best_angle(
    u: np.ndarray, q: np.ndarray, slope: float, bend: float, gram: np.ndarray, lhy: float
) -> float:
    """Along u cos t + q sin t the energy is a trigonometric polynomial, but for the lhy term."""

    def fluctuations(c: float, s: float) -> float:
        w = c * u + s * q
        return lhy * dot(w * w * w * abs(w), c * q - s * u)

    at_start = fluctuations(1, 0) if lhy else 0.0

    def derivative(t: float) -> float:
        c, s, twice = math.cos(t), math.sin(t), math.cos(2 * t)
        pairs = np.array([-c * s, twice, c * s]) @ gram @ [c * c, 2 * c * s, s * s]
        rest = fluctuations(c, s) - at_start * twice if lhy else 0.0
        return bend * c * s + (slope - gram[1, 0]) * twice + pairs + rest

    end = -slope / abs(bend + 2 * gram[1, 1] - gram[0, 0] + gram[0, 2]) / 8
    while derivative(end) * slope > 0 and abs(end) < 1.5:
        end *= 2
    return optimize.brentq(derivative, 0, end, xtol=1e-300, rtol=1e-3 if lhy else 1e-6)


def solve(problem: Problem) -> tuple[np.ndarray, dict]:
    """On the grid x_n = -L + 2Ln/N, started from half the grid."""
    boxes = zip(problem.half_width, problem.points, strict=True)
    axes = np.ix_(*(np.linspace(-w, w, n, endpoint=False) for w, n in boxes))
    v = sum((omega * x) ** 2 / 2 for omega, x in zip(problem.frequencies, axes, strict=True))
    if min(problem.points) >= 64:
        u, _ = solve(replace(problem, points=[n // 2 for n in problem.points], tolerance=1e-5))
        for axis, n in enumerate(problem.points):
            u = signal.resample(u, n, axis=axis)
        return minimise(problem, np.ascontiguousarray(u), v)
    total = problem.g * problem.particles / math.prod(problem.steps)
    mu = optimize.brentq(lambda m: np.maximum(m - v, 0).sum() - total, 0, 1e9, rtol=1e-3)
    turns = np.pi * problem.droplets * axes[0] / problem.half_width[0]
    return minimise(problem, np.sqrt(np.logaddexp(0, mu - v)) * (1 + 0.7 * np.cos(turns)), v)


if __name__ == "__main__":
    asked, began = Problem(**json.loads(sys.argv[1])), time.perf_counter()
    with fft.set_workers(asked.workers):
        print(json.dumps({**solve(asked)[1], "seconds": time.perf_counter() - began}))
