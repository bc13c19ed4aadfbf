"""The exact flows of the kinetic energy and of a rotation, on a space's `work`."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from parsob.dynamics.space import Space
from parsob.grid.band import Band, is_in_slabs
from parsob.grid.fourier import angles
from parsob.grid.owner import Owner
from parsob.kernels import native
from parsob.solution import Block

_KEPT = 8  # sets of tables for each mass: a step has up to six different drifts
_AHEAD = 1.15  # of the cap: in a stretching frame, more and more waves come below it
_WASTE = 1.3  # a band with this many times the lines that it needs is made again


class _Tables(NamedTuple):
    """For one wave function; see `drift` in motion_steps.c."""

    cap: np.ndarray
    outer: np.ndarray  # [energy or real or imaginary part, mode along the first axis]
    inner: np.ndarray  # [tile, likewise, line]


class Kinetic(Owner):
    def __init__(self, space: Space) -> None:
        self._space = space
        self._tables: dict[Any, _Tables] = {}
        self._shears: dict[int, tuple[np.ndarray, ...]] = {}
        self._in_slabs = is_in_slabs(space.grid)
        self._band: Band | None = None
        if self._in_slabs:
            self._energies = [
                space.half_square(angles(e.axis, np.arange(e.period))) / e.axis.spacing**2
                for e in space.extensions
            ]
            self._distinct = (
                math.prod(np.ix_(*(1.0 * e.distinct_modes() for e in space.extensions[1:]))) > 0
            )
        else:
            self._energies = space.energies

    def drift(self, rate: complex, cap: float, shares: np.ndarray | None) -> None:
        """Multiplies by exp(rate k²/2m), with each axis's k² times its share, and capped."""
        space = self._space
        if not self._in_slabs:
            space.transform.forward()
        waves = space.work if self._in_slabs else space.transform.spectrum
        for wave, mass in zip(waves, space.masses, strict=True):
            capped, outer, inner = self._tables_for(rate / mass, cap, shares)
            change = partial(_multiply, capped, outer, inner)
            if self._band:
                self._band.apply(wave, capped[3:], change)
            elif wave.size:
                change(0, wave, wave)
        if not self._in_slabs:
            space.transform.backward()

    def _tables_for(self, rate: complex, cap: float, shares: np.ndarray | None) -> _Tables:
        if shares is not None:
            energies = [e * s for e, s in zip(self._energies, shares, strict=True)]
            return self._make(rate, cap, energies, _AHEAD)
        if (rate, cap) not in self._tables:
            if len(self._tables) >= _KEPT * len(set(self._space.masses)):
                self._tables.clear()
            made = self._make(rate, cap, self._energies, 1.0)  # a new band drops the others
            self._tables[rate, cap] = made
        return self._tables[rate, cap]

    def _make(self, rate: complex, cap: float, energies: list[np.ndarray], ahead: float) -> _Tables:
        energies = [np.zeros(1)] * (len(energies) == 1) + energies
        phases = [np.exp(rate * np.minimum(e, cap)) for e in energies]
        high, less, gain = np.exp(rate * cap), 0j, 1
        if self._in_slabs:
            lines = self._band_for(sum(np.ix_(*energies[1:])), cap, ahead).modes
            less = high
        else:
            gain = self._space.transform.gain
            lines = np.ix_([0], *(np.arange(e.size) for e in energies[1:]))[1:]
        energy, phase = (
            combine(each[k] for each, k in zip(parts[1:], lines, strict=True))
            for combine, parts in ((sum, energies), (math.prod, phases))
        )
        inner = np.stack([energy, phase.real, phase.imag], axis=1)
        outer = np.array([energies[0], phases[0].real / gain, phases[0].imag / gain])
        capped = np.array([cap, high.real / gain, high.imag / gain, less.real, less.imag])
        return _Tables(capped, outer, inner)

    def _band_for(self, energies: Any, cap: float, ahead: float) -> Band:
        """One that has every line with a wave below the cap. All others only turn as one."""
        cap = max(cap, energies[self._distinct].min())
        needed, band = self._distinct & (energies <= cap), self._band
        if band and band.wanted[needed].all() and band.wanted.sum() <= _WASTE * needed.sum():
            return band
        self._drop_band()
        wanted = self._distinct & (energies <= ahead * cap)
        self._band = Band(self._space.grid, self._space.extensions, wanted)
        return self._band

    def _drop_band(self) -> None:
        if band := self.__dict__.get("_band"):
            band.destroy()
        self._band, self._tables = None, {}

    def destroy(self) -> None:
        self._drop_band()
        super().destroy()

    def rotate(self, angle: float) -> None:
        """exp(i angle L_z), as three shears."""
        outer = math.tan(angle / 2)
        for a, slope in ((1, outer), (0, -math.sin(angle)), (1, outer)):
            self._space.transform.along(a, partial(self._shear, a, slope))

    def _shear(self, a: int, slope: float, u: np.ndarray, block: Block) -> None:
        """Moves each line along axis `a` in proportion to its other coordinate."""
        space, axis = self._space, self._space.axes[a]
        if a not in self._shears:
            pair = space.grid.coordinates(block)[:2]
            pair[a] = space.wave_numbers(a, angles(axis, np.arange(axis.cells)))[block[a]]
            self._shears[a] = (np.array([*u.shape[1:], 1][:3], np.int64), *pair)
        for wave in u:
            native.shear(*self._shears[a], np.array([slope, 1 / axis.cells]), wave)


def _multiply(
    cap: np.ndarray, outer: np.ndarray, inner: np.ndarray, tile: int, u: np.ndarray, out: np.ndarray
) -> None:
    rows = outer.shape[1]
    native.drift(cap, rows, outer, u.size // rows, inner[tile], u, out)
