"""Tells the noise of a measured table from its structure, and takes it out where that is safe.

Noise here is white: independent from one point to the next. docs/potential-files.md has the method.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_ORDER = 8  # of the differences: they leave 1e-3 of a wave of eight points, and all of the noise
_LAGS = 12
_LEAST = 48  # differences, below which noise cannot be told from anything
_SAMPLE = 2**18  # differences that decide it
_TILE = 1000  # differences that decide it for a part of a table
_MEDIAN = 0.6745  # of a Gaussian's size, in standard deviations
_NEGLIGIBLE, _STRONG = 1e-10, 0.1  # of V's range; beyond the second it is the potential itself
_BLOCK = (48, 16, 8)  # points along an axis that give one local size, by dimension
_DEGREES = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_SIGNIFICANT = 5.5  # standard deviations; chance gives one in 3e7


@dataclass(frozen=True, eq=False)
class Noise:
    label: str
    axes: tuple[int, ...]  # of the case, for each index of the table
    rms: float  # typical, in scaled energy
    share: float  # of V's range
    is_white: bool  # if not, it is only the rounding of a picture's greys
    smoothed: bool
    cell: float  # the volume of one of the table's points
    reach: float  # the mean of 1/k² over the waves that smoothing took out
    edges: tuple[np.ndarray, ...]  # between the blocks of `local`
    local: np.ndarray  # the rms in each block, erring high

    def rms_at(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        """On the tensor product of coordinates along the table's own axes."""
        return self.local[np.ix_(*map(np.searchsorted, self.edges, axes))]


def find_noise(
    label: str,
    axes: tuple[int, ...],
    nodes: Sequence[np.ndarray],
    values: np.ndarray,
    rounding: float,
    smooth: bool,
) -> tuple[np.ndarray, Noise | None]:
    """The values to use, and their noise. `rounding` is the step between a picture's greys."""
    span, long = float(np.ptp(values)), [a for a, n in enumerate(values.shape) if n > 2 * _ORDER]
    if not (span and long):
        return values, None
    differences = [_differences(nodes[a], values, a) for a in long]
    most = _largest_white(differences, long)
    is_white = most > 0
    if not (is_white or rounding):
        return values, None
    block = _BLOCK[values.ndim - 1]
    starts = [np.arange(0, max(n - block // 2, 1), block) for n in values.shape]
    # Black and white are exact.
    grey = (values > values.min()) & (values < values.max())
    local = rounding * np.sqrt(_by_block(np.mean, grey, starts) / 12)
    if is_white:  # structure shows along some axes only, and noise along all
        sizes = [_local_rms(d, a, starts) for d, a in zip(differences, long, strict=True)]
        local = np.maximum(local, np.minimum(np.min(sizes, axis=0), most))
    rms = float(np.median(local[local > 0])) if local.any() else 0.0
    if not _NEGLIGIBLE * span < rms < _STRONG * span:
        return values, None

    from scipy.ndimage import maximum_filter

    edges = tuple(x[first[1:]] for x, first in zip(nodes, starts, strict=True))
    local = np.maximum(maximum_filter(local, 2), _NEGLIGIBLE * span)
    local = np.maximum(local, maximum_filter(local, 2, origin=-1))
    steps = [float(np.diff(x).max()) for x in nodes]
    fit, reach = None, 0.0
    if smooth:
        at_nodes = local[np.ix_(*map(np.searchsorted, edges, nodes))]
        fit, degrees = _smooth_fit(nodes, values, at_nodes)
        reach = _reach(values.shape, steps, degrees) if fit is not None else 0.0
    smoothed, cell = fit is not None, math.prod(steps)
    noise = Noise(label, axes, rms, rms / span, is_white, smoothed, cell, reach, edges, local)
    return values if fit is None else fit, noise


def _differences(x: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
    """Divided differences, scaled so that white noise keeps its size."""
    windows = sliding_window_view(x, _ORDER + 1)
    apart = (windows[:, :, None] - windows[:, None, :]) / np.ptp(windows, axis=1)[:, None, None]
    weights = 1 / (apart + np.eye(_ORDER + 1)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    lines = sliding_window_view(np.moveaxis(values, axis, -1), _ORDER + 1, axis=-1)
    result = np.einsum("...nk,nk->...n", lines, weights)
    result[abs(result) <= 1e-13 * abs(lines[..., _ORDER // 2])] = 0  # rounding, as on a plateau
    return np.moveaxis(result, -1, axis)


def _largest_white(differences: list[np.ndarray], axes: list[int]) -> float:
    """The greatest rms that can be put down to noise: any, if the whole table's is white.

    Steep walls may hide it in part of a table. Then it is that of the tiles which do show it.
    """

    def is_white(tile: tuple[slice, ...]) -> bool:
        return all(_is_white(d[tile], a) for d, a in zip(differences, axes, strict=True))

    shape = np.min([d.shape for d in differences], axis=0)
    if is_white((slice(None),) * len(shape)):
        return math.inf
    side = max(round(_TILE ** (1 / len(shape))), max(shape) // 8)
    cuts = [np.linspace(0, n, max(n // side, 1) + 1).astype(int) for n in shape]
    tiles = list(itertools.product(*([slice(*ab) for ab in itertools.pairwise(c)] for c in cuts)))
    sizes = [np.median(abs(differences[0][tile])) / _MEDIAN for tile in tiles if is_white(tile)]
    return float(max(sizes)) if len(sizes) >= max(len(tiles) / 4, 2) else 0.0


def _is_white(differences: np.ndarray, axis: int) -> bool:
    """From the signs alone, which neither steps nor an uneven size of the noise can sway.

    A smooth V or a lattice keeps them correlated far along a line, and a step's alternate.
    """
    lines = np.moveaxis(differences, axis, -1).reshape(-1, differences.shape[axis])
    stride = 1 + lines.size // _SAMPLE
    signs, beside = np.sign(lines[::stride]), np.sign(lines[1::stride])
    count = np.count_nonzero(signs)
    if count < max(_LEAST, signs.size / 4):
        return False
    chance = 3 / math.sqrt(count)
    if len(beside) and abs(np.mean(signs[: len(beside)] * beside)) > 0.1 + 2 * chance:
        return False  # neighbouring lines are alike
    lags = range(1, min(_LAGS, signs.shape[1] // 2) + 1)
    products = [signs[:, lag:] * signs[:, :-lag] for lag in lags]
    found = np.array([each.sum() / max(np.count_nonzero(each), 1) for each in products])
    binomials = [(-1) ** lag * math.comb(2 * _ORDER, _ORDER + lag) for lag in lags]
    white = 2 / np.pi * np.arcsin(np.array(binomials) / math.comb(2 * _ORDER, _ORDER))
    # The first, which is near -1, scatters less than the others.
    allowed = (0.1 + chance) * np.sqrt(1 - white**2)
    return bool((abs(found - white) <= allowed).all())


def _local_rms(differences: np.ndarray, axis: int, starts: list[np.ndarray]) -> np.ndarray:
    padding = [(_ORDER // 2,) * 2 if a == axis else (0, 0) for a in range(differences.ndim)]
    sizes = np.pad(abs(differences), padding, mode="symmetric")
    return _by_block(np.median, sizes, starts) / _MEDIAN


def _by_block(reduce: Callable, values: np.ndarray, starts: list[np.ndarray]) -> np.ndarray:
    parts = [[slice(a, b) for a, b in itertools.pairwise([*first, None])] for first in starts]
    reduced = [reduce(values[block]) for block in itertools.product(*parts)]
    return np.reshape(reduced, [len(first) for first in starts])


def _smooth_fit(
    nodes: Sequence[np.ndarray], values: np.ndarray, rms: np.ndarray
) -> tuple[np.ndarray | None, list[int]]:
    """A polynomial that leaves nothing but noise, and its degree along each axis."""
    most = [min(len(x) // 3, _DEGREES[-1]) if len(x) > 2 * _ORDER else len(x) - 1 for x in nodes]
    bases = [_polynomials(x, degree) for x, degree in zip(nodes, most, strict=True)]
    coefficients = _transformed(values, bases)

    def fitted(step: int) -> tuple[np.ndarray, list[int]]:
        pairs = zip(values.shape, most, strict=True)
        degrees = [min(step, n) if count > 2 * _ORDER else n for count, n in pairs]
        kept = coefficients[tuple(slice(degree + 1) for degree in degrees)]
        inverse = [basis[:n].T for basis, n in zip(bases, kept.shape, strict=True)]
        return _transformed(kept, inverse), degrees

    # A weak lattice hides at each place, but stands out as one wave.
    limit = _SIGNIFICANT * math.sqrt(np.mean(rms**2))
    for step in itertools.takewhile(lambda step: step < 1.5 * max(most), _DEGREES):
        rest = values - fitted(step)[0]
        if _is_featureless(rest, rms**2) and abs(np.fft.rfftn(rest, norm="ortho")).max() < limit:
            return fitted(3 * step // 2)  # the first that passes may miss V by nearly that much
    return None, most


def _polynomials(x: np.ndarray, degree: int) -> np.ndarray:
    """[degree, node], orthonormal on the nodes."""
    t = (2 * x - x[0] - x[-1]) / (x[-1] - x[0])
    basis = np.full((degree + 1, len(x)), len(x) ** -0.5)
    for n in range(1, degree + 1):
        new = t * basis[n - 1]
        for _ in range(2):  # once is not enough in floating point
            new -= (basis[:n] @ new) @ basis[:n]
        basis[n] = new / np.linalg.norm(new)
    return basis


def _transformed(values: np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    for matrix in matrices:  # each pass turns the array by one axis
        values = np.tensordot(values, matrix, (0, 1))
    return values


def _is_featureless(rest: np.ndarray, variance: np.ndarray, first: int = 0) -> bool:
    """Whether no sum over a box of 2^i × 2^j × 2^k points stands out from the noise."""
    if (rest**2 > _SIGNIFICANT**2 * variance).any():
        return False
    for axis in range(first, rest.ndim):
        pairs = np.arange(0, rest.shape[axis], 2)
        if len(pairs) > 1 and not _is_featureless(
            np.add.reduceat(rest, pairs, axis), np.add.reduceat(variance, pairs, axis), axis
        ):
            return False
    return True


def _reach(shape: Sequence[int], steps: Sequence[float], degrees: Sequence[int]) -> float:
    waves = np.ix_(*(np.arange(n) for n in shape))
    # Near its middle a polynomial of degree p has 2p/π half-waves to the table's length.
    kept = (
        sum((wave > 2 * degree / np.pi) for wave, degree in zip(waves, degrees, strict=True)) == 0
    )
    squares = sum((np.pi * w / (n * h)) ** 2 for w, n, h in zip(waves, shape, steps, strict=True))
    return float(np.mean(1 / np.where(kept, np.inf, squares)))
