"""The exact flows of the kinetic energy and of a rotation, on the field that a transform holds."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from parsob.dynamics.space import Space
from parsob.grid.fourier import angles
from parsob.grid.lines import period
from parsob.kernels import native
from parsob.solution import Block

_KEPT = 8  # sets of tables for each mass: a step has up to six different drifts


class _Tables(NamedTuple):
    """For one wave function, which is [mode along the first axis, line]. In 1D it is one row."""

    cap: np.ndarray  # its energy, and the real and imaginary parts of its factor
    outer: np.ndarray  # [energy or real or imaginary part, mode]
    lines: np.ndarray  # those that have any mode below the cap; the others need no transform
    inner: np.ndarray  # [tile of those lines, likewise, line]
    skipped: np.ndarray | None  # the factor of each line outside the tiles, and 1 for those inside


class Kinetic:
    def __init__(self, space: Space) -> None:
        self._space, self._transform = space, space.transform
        self._tables: dict[Any, _Tables] = {}
        self._shears: dict[int, tuple[np.ndarray, ...]] = {}
        self._energies = list(space.energies)
        if self._transform.first:
            axis = space.axes[0]
            modes = angles(axis, np.arange(period(axis)))
            self._energies[0] = space.half_square(modes) / axis.spacing**2

    def drift(self, rate: complex, cap: float, shares: np.ndarray | None) -> None:
        """Multiplies by exp(rate k²/2m), with each axis's k² times its share, and capped."""
        transform, first = self._transform, self._transform.first
        transform.forward(but_first=first is not None)
        for w, (wave, mass) in enumerate(zip(transform.spectrum, self._space.masses, strict=True)):
            if not wave.size:
                break
            capped, outer, lines, inner, skipped = self._tables_for(rate / mass, cap, shares)
            if first is None:
                native.drift(capped, 1, outer, wave.size, inner, wave)
                continue
            if skipped is not None:
                native.scale_lines(len(wave), first.inner, skipped, wave)
            for starts, tile in zip(first.tiles(lines + w * wave.size), inner, strict=True):
                first.filter(starts, native.drift, capped, outer.shape[1], outer, first.width, tile)
        transform.backward(but_first=first is not None)

    def _tables_for(self, rate: complex, cap: float, shares: np.ndarray | None) -> _Tables:
        if shares is not None:
            return self._make(
                rate, cap, [e * s for e, s in zip(self._energies, shares, strict=True)]
            )
        if (rate, cap) not in self._tables:
            if len(self._tables) >= _KEPT * len(set(self._space.masses)):
                self._tables.clear()
            self._tables[rate, cap] = self._make(rate, cap, self._energies)
        return self._tables[rate, cap]

    def _make(self, rate: complex, cap: float, energies: list[np.ndarray]) -> _Tables:
        first, gain = self._transform.first, self._transform.gain
        energies = energies if first else [np.zeros(1), *energies]
        phases = [np.exp(rate * np.minimum(e, cap)) for e in energies]
        high = np.exp(rate * cap) / gain
        outer = np.array([energies[0], phases[0].real / gain, phases[0].imag / gain])
        energy, phase = (
            np.ravel(sum(np.ix_(*energies[1:]))),
            np.ravel(math.prod(np.ix_(*phases[1:]))),
        )
        low = energy <= cap if first else np.ones(energy.size, bool)
        lines, width = np.flatnonzero(low), first.width if first else energy.size
        inner = np.zeros((3, -(-lines.size // width) * width))
        inner[:, : lines.size] = energy[low], phase.real[low], phase.imag[low]
        tiles = np.ascontiguousarray(inner.reshape(3, -1, width).swapaxes(0, 1))
        skipped = None if low.all() else np.where(low, 1, high * outer.shape[1])
        return _Tables(np.array([cap, high.real, high.imag]), outer, lines, tiles, skipped)

    def rotate(self, angle: float) -> None:
        """exp(i angle L_z), as three shears."""
        outer = math.tan(angle / 2)
        for a, slope in ((1, outer), (0, -math.sin(angle)), (1, outer)):
            self._transform.along(a, partial(self._shear, a, slope))

    def _shear(self, a: int, slope: float, u: np.ndarray, block: Block) -> None:
        """Moves each line along axis `a` in proportion to its other coordinate."""
        space, axis = self._space, self._space.axes[a]
        if a not in self._shears:
            pair = space.grid.coordinates(block)[:2]
            pair[a] = space.wave_numbers(a, angles(axis, np.arange(axis.cells)))[block[a]]
            self._shears[a] = (np.array([*u.shape[1:], 1][:3], np.int64), *pair)
        for wave in u:
            native.shear(*self._shears[a], np.array([slope, 1 / axis.cells]), wave)
