"""3 cos²θ - 1 on a grid whose axes are each free, periodic or tight.

As 1/k² = ∫ exp(-s k²) ds, the kernel is a sum over s of products with one factor for each axis.
Along a periodic axis the factor is that Gaussian. Along a free one it is the Gaussian's transform,
cut off where the box ends and transformed back, so no image is felt. Along a tight one it is an
average over the ground state. The sum needs no wider grid, however long or flat the box is.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from parsob.grid.padding import PaddedAxis

_STEP = 0.3  # in ln s; the trapezoidal rule then errs by about 10 exp(-π² / step) = 5e-14
_SLAB = 2**16  # numbers in a temporary array, which then stays in the cache
# Weights in s, and by axis the powers of k that differ from 0.
_Product = tuple[np.ndarray, dict[int, int]]


@dataclass(frozen=True)
class DipolarKernel:
    direction: tuple[float, ...]  # a unit vector in 3D
    tight: tuple[float, ...]  # the density across the last axes is ∝ exp(-(z / tight)²)

    def transform(
        self, axes: Sequence[PaddedAxis], modes: Sequence[np.ndarray], out: np.ndarray
    ) -> None:
        """Its transform at a tensor product of modes."""
        s, weight = self._nodes(axes)
        signed = [axis.signed(index) for axis, index in zip(axes, modes, strict=True)]
        # Each part is even or odd along each axis, so a mode and its negative share the work.
        distinct = [np.unique(abs(each), return_inverse=True) for each in signed]
        factors = [_factors(axis, s, own) for axis, (own, _) in zip(axes, distinct, strict=True)]
        spread = [where for _, where in distinct]
        d, dimension = self.direction, len(axes)
        across, tilted = self._across(s)
        squares = [(weight * across * d[a] ** 2, {a: 2}) for a in range(dimension)]
        parts: list[tuple[list[_Product], tuple[int, ...]]] = [
            ([*squares, (weight * tilted, {})], ())
        ]
        for a, b in combinations(range(dimension), 2):
            parts.append(([(2 * weight * across * d[a] * d[b], {a: 1, b: 1})], (a, b)))
        out[...] = -1
        for products, odd in parts:
            if products := [product for product in products if product[0].any()]:
                values = _summed([(3 * w, powers) for w, powers in products], factors)
                signs = [np.sign(each) if a in odd else None for a, each in enumerate(signed)]
                _add_spread(values, spread, signs, out)
        if dimension == 3 and all(axis.periodic for axis in axes):
            out[np.ix_(*(each == 0 for each in signed))] = 0

    def is_even(self, axis: int) -> bool:
        d = self.direction[: 3 - len(self.tight)]
        return not d[axis] or np.count_nonzero(d) == 1

    def on_line(
        self, axis: PaddedAxis, modes: np.ndarray, cells: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """In 1D: the transform of its local part at these modes, and the rest at these cells."""
        s, weight = self._nodes([axis])
        across, tilted = (3 * weight * each for each in self._across(s))
        along, square = across * self.direction[0] ** 2, axis.wavenumbers(modes) ** 2
        near, far = np.full(modes.size, -1.0), np.zeros(cells.size)
        for j, node in enumerate(s):
            if axis.periodic or node <= _widest_local(axis):
                near += (along[j] * square + tilted[j]) * np.exp(-node * square)
            else:
                heat, _, bend = _in_space(axis, s[j : j + 1], cells)[:, 0]
                far += along[j] * bend + tilted[j] * heat
        return near, far

    def _nodes(self, axes: Sequence[PaddedAxis]) -> tuple[np.ndarray, np.ndarray]:
        lengths = [axis.padded * axis.spacing for axis in axes]
        highest = sum((math.pi / axis.spacing) ** 2 for axis in axes)
        highest += sum(2 / width**2 for width in self.tight)
        return _quadrature(1 / highest, max([*lengths, *self.tight]) ** 2)

    def _across(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means of exp(-s k²) and of (d·k)² exp(-s k²) over the tight axes' k."""
        mean, tilted = np.ones_like(s), np.zeros_like(s)
        for width, d in zip(self.tight[::-1], self.direction[::-1], strict=False):
            mean /= np.sqrt(1 + 2 * s / width**2)
            tilted += d * d / (2 * s + width**2)
        return mean, mean * tilted

    def extremes(self) -> tuple[float, float]:
        """Bounds of its transform, which waves approach."""
        d = self.direction
        if len(self.tight) < 2:
            return -1.0, 3 * max(d[2] ** 2, 1 - d[2] ** 2) - 1 if self.tight else 2.0
        low, high = 1e-4 * min(self.tight), 1e4 * max(self.tight)
        s, weight = _quadrature(low**2, high**2)
        across, tilted = self._across(s)
        square = np.append(0, np.geomspace(1 / high, 1 / low, 400))[:, None] ** 2
        values = (np.exp(-s * square) * (across * d[0] ** 2 * square + tilted)) @ weight
        values = 3 * np.append(values, d[0] ** 2) - 1
        return float(values.min()), float(values.max())

    def of_gaussian(self, widths: np.ndarray) -> np.ndarray:
        """∫ n (K * n) for a density ∝ exp(-Σ (x / width)²) of one atom; widths is [..., axis]."""
        every = np.stack(np.broadcast_arrays(*np.moveaxis(widths, -1, 0), *self.tight), axis=-1)
        squares = (every / every.max(axis=-1, keepdims=True)) ** 2
        s, weight = _quadrature(squares.min(initial=1) / 2, 1.0)
        spread = squares[..., None, :] + 2 * s[:, None]
        mean = np.sqrt((squares[..., None, :] / spread).prod(axis=-1))
        cosine = mean * ((1 / spread) @ np.square(self.direction)) @ weight
        return (3 * cosine - 1) / (math.sqrt(2 * math.pi) * widths).prod(axis=-1)


def _quadrature(low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """For s from 0 to ∞: even in ln s between the problem's scales, and ever wider beyond."""
    first, last = math.log(low) - 2, math.log(high) + 1
    t = np.arange(first - 3.6, last + 4.4, _STEP)
    below, above = np.exp(first - t), np.exp(t - last)
    s = np.exp(t - below + above)
    return s, _STEP * s * (1 + below + above)


def _widest_local(axis: PaddedAxis) -> float:
    """The s up to which a Gaussian ends short of the box's image.

    A wider one's transform ends within the grid's wave numbers, so it can be sampled in space.
    Both tails are then exp(-π gap / 2), which 24 cells bring down to rounding.
    """
    return min(axis.padded - axis.size + 1, 24) / (2 * math.pi) * axis.spacing**2


def _factors(axis: PaddedAxis, s: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """[p, s, mode]: k^p exp(-s k²) along one axis."""
    k = axis.wavenumbers(modes)
    gaussian = np.exp(-np.outer(s, k * k))
    # The highest mode is its own negative, so an odd function vanishes there.
    factors = np.array([gaussian, gaussian * k * (2 * modes != axis.padded), gaussian * k * k])
    if not axis.periodic:
        wide = s > _widest_local(axis)
        spectra = np.fft.rfft(_in_space(axis, s[wide], np.arange(axis.padded)))[..., modes]
        factors[:, wide] = spectra[0].real, spectra[1].imag, spectra[2].real
    return factors


def _in_space(axis: PaddedAxis, s: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """[p, s, distance]: the heat kernel, its slope, and minus its curvature, times the spacing."""
    x, twice = axis.signed(cells) * axis.spacing, 2 * s[:, None]
    heat = axis.spacing * np.exp(-x * x / (2 * twice)) / np.sqrt(2 * math.pi * twice)
    return np.array([heat, -x / twice * heat, (1 - x * x / twice) / twice * heat])


def _summed(products: list[_Product], factors: list[np.ndarray]) -> np.ndarray:
    """Over s and over the products, at all modes."""
    weight = np.concatenate([weight for weight, _ in products])
    first, *others = (
        np.concatenate([each[powers.get(a, 0)] for _, powers in products])
        for a, each in enumerate(factors)
    )
    # Products of far tails would be subnormal, which is slow.
    for each in (first := first * weight[:, None], *others):
        each[abs(each) < 1e-90 * abs(each).max()] = 0
    if len(others) == 1:
        return first.T @ others[0]
    values = np.empty([each.shape[1] for each in (first, *others)])
    for plane, column in zip(values, first.T, strict=True):
        np.matmul(others[0].T * column, others[1], out=plane)
    return values


def _add_spread(
    values: np.ndarray, spread: list[np.ndarray], signs: list[np.ndarray | None], out: np.ndarray
) -> None:
    """From the distinct modes to all, a slab at a time and in the order of `out`'s memory."""
    order = np.argsort(out.strides, kind="stable")[::-1]
    values, out = values.transpose(order), out.transpose(order)
    rows = max(1, _SLAB * len(out) // out.size)
    for at in range(0, len(out), rows):
        part = values
        for place, a in enumerate(order):
            cut = slice(None) if place else slice(at, at + rows)
            if not place:
                part = part[spread[a][cut]]
            elif not np.array_equal(spread[a], np.arange(part.shape[place])):
                part = part.take(spread[a], axis=place)
            if (sign := signs[a]) is not None:
                np.moveaxis(part, place, -1)[...] *= sign[cut]
        out[at : at + rows] += part
