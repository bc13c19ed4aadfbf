"""The eigensolver: locally optimal block conjugate gradients on the pair (K, J).

Each step looks for the modes among the last ones, their last change, and their residuals after a
V-cycle. A block finds every member of a degenerate level, and no linear system is ever solved.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from parsob.bogoliubov import ritz
from parsob.bogoliubov.linearised import Linearised
from parsob.runtime.collective import on_root

_BATCH = 16  # rows of scratch: enough for matrix products to run near the processor's peak
_COLUMNS = 4096  # of the basis, which then stay in the cache while they are recombined
_SPARE = 4  # rows for directions of negative energy that turn up unannounced
# <r, M r> times this bounds a frequency's relative error. The V-cycle underrates smooth errors, and
# the modes just beyond the block are near.
_SAFETY = 30
_SENTRY = 1e-2  # the relative error to which the next mode is found, lest it be a lower one
_GUARD = 1e-4  # and the one beyond which unwanted modes no longer speed up the others
_KEPT = 0.7  # the cosine between a start and the modes that have come of it, at the least


def block_size(count: int, descents: int) -> int:
    """Modes beyond those wanted widen the gap that sets the rate of convergence.

    Each descent brings up to one mode, which must not take the place of one that noise would.
    """
    return count + max(4, count // 4) + descents


def rows_needed(count: int, rows_per_mode: int, descents: int = 0) -> int:
    """At the most, scratch included."""
    return 3 * rows_per_mode * block_size(count, descents) + descents + _SPARE + _BATCH


class Subspace:
    """Its basis is orthogonal to `normals`, which keep the zero modes out."""

    found: ritz.Ritz
    errors: np.ndarray  # of the frequency of each Ritz vector

    def __init__(
        self, problem: Linearised, normals: np.ndarray, count: int, descents: int = 0
    ) -> None:
        self.problem, self.normals, self.count = problem, normals, count
        self.block = problem.rows_per_mode * block_size(count, descents)
        self._room = descents + _SPARE
        self._basis = problem.rows(3 * self.block + self._room)
        self._scratch = problem.rows(_BATCH)
        self.steps = 0
        self.clear()

    def clear(self) -> None:
        self._small = ritz.Projected(*np.zeros((3, self.problem.sectors, 0, 0)))
        self._used = self._old = 0
        self._moving = np.zeros(0, int)
        self._settled = np.zeros(0)  # each |ω| that needed no correction in the last step

    @property
    def rows(self) -> np.ndarray:
        """Those that span the modes and the directions of negative energy."""
        return self._basis[:, : self.found.kept]

    def wanted_rows(self) -> np.ndarray:
        """New ones that span the wanted modes alone. Guards beside them would crowd out noise."""
        rows = self.problem.rows(self.count * self.problem.rows_per_mode)
        return np.matmul(self.found.vectors[:, : rows.shape[1]], self.rows, out=rows)

    def newest(self, count: int) -> np.ndarray:
        """A copy of the rows that were admitted last."""
        rows = self.problem.rows(count)
        rows[...] = self._basis[:, self._used - count : self._used]
        return rows

    def has_kept(self, rows: np.ndarray) -> bool:
        """Whether the wanted modes still span these, more or less."""
        dots, mixes = (
            self.problem.dots,
            self.found.vectors[:, : self.count * self.problem.rows_per_mode],
        )
        sums = (
            dots(rows, rows),
            dots(rows, self.rows) @ mixes.swapaxes(1, 2),
            mixes @ mixes.swapaxes(1, 2),
        )
        return on_root(self.problem.grid.comm, ritz.least_overlap, *sums) > _KEPT

    def shrink(self) -> None:
        """Once it has converged, frees all but `rows`."""
        self._basis, self._scratch = self.rows.copy(), self.problem.rows(0)

    def vacancy(self, count: int) -> np.ndarray:
        """Up to `count` rows for the caller to fill and then to `admit`."""
        return self._basis[:, self._used : self._used + count]

    def admit(self, count: int) -> None:
        problem, old, used = self.problem, self._used, self._used + count
        new, basis = self._basis[:, old:used], self._basis[:, :used]
        problem.project(new, self.normals)
        small = np.zeros((3, problem.sectors, used, used))
        small[:, :, :old, :old] = self._small
        small[0, :, :, old:] = problem.dots(basis, new)
        for first in range(old, used, _BATCH):
            batch = slice(first, min(first + _BATCH, used))
            images = self._scratch[:, : batch.stop - first]
            for matrix, operator in ((small[1], problem.stiffen), (small[2], problem.turn)):
                operator(basis[:, batch], images)
                matrix[:, :, batch] = problem.dots(basis, images)
        small[:2, :, old:, :old] = small[:2, :, :old, old:].swapaxes(2, 3)
        small[2, :, old:, :old] = -small[2, ::-1, :old, old:].swapaxes(1, 2)
        self._small, self._used = ritz.Projected(*small), used

    def add_noise(self, count: int, seed: int) -> None:
        rows = self.vacancy(count)
        self.problem.fill_random(rows, seed)
        self.admit(rows.shape[1])

    def converge(
        self, allowed: Callable[[ritz.Ritz], float], most: int, report: Callable[[Subspace], None]
    ) -> bool:
        """Until each wanted frequency's error is as `allowed`, or for the `most` steps."""
        for _ in range(most):
            self._restart()
            rows = self._unsettled()
            corrections = self._corrections(rows)
            self.steps += 1
            report(self)
            limit, sizes = allowed(self.found), self.found.sizes
            wanted = self.problem.rows_per_mode * self.count
            sentry = self._sentries()
            watched = self.errors[sentry] <= np.maximum(_SENTRY * sizes[sentry], limit)
            if self.error <= limit and watched.all():
                return True
            # A converged vector stays in the basis, and gains from the others' corrections.
            enough = np.where(np.arange(len(sizes)) < wanted, 0, _GUARD * sizes)
            self._moving = np.flatnonzero(self.errors > np.maximum(enough, limit / 2))
            self._moving = np.intersect1d(self._moving, rows)
            self._settled = sizes.copy()
            self._settled[self._moving] = np.inf
            for place, row in enumerate(np.searchsorted(rows, self._moving)):
                if place != row:
                    corrections[:, place] = corrections[:, row]
            self.admit(len(self._moving))
        return False

    @property
    def error(self) -> float:
        """Of the worst wanted frequency."""
        if len(self.found.frequencies) < self.count:
            return np.inf
        return float(self.errors[: self.problem.rows_per_mode * self.count].max())

    def _sentries(self) -> np.ndarray:
        """Unwanted rows that might yet fall among the wanted: all up to the next mode of positive
        energy, and those of any other kind, whose Ritz values are no bounds.
        """
        positive = self.found.signs[self.count :] > 0
        modes = ~positive | (np.cumsum(positive) == 1)
        rows = np.append(np.zeros(self.count, bool), modes).repeat(self.problem.rows_per_mode)
        return np.flatnonzero(rows[: len(self.found.sizes)])

    def _restart(self) -> None:
        problem = self.problem
        arguments = (self._small, self.block, problem.noise, self._old, self._moving, self._room)
        self.found = found = on_root(problem.grid.comm, ritz.solve, *arguments)
        used = found.basis.shape[1]
        for first in range(0, problem.length, _COLUMNS):
            part = self._basis[:, :, first : first + _COLUMNS]
            part[:, :used] = found.basis @ part[:, : self._used]
        self._small, self._used, self._old = self._small.on(found.basis), used, found.kept

    def _unsettled(self) -> np.ndarray:
        """The Ritz vectors whose errors must be measured anew.

        At a minimum a step only lowers each frequency, so a bound holds until a new mode turns up.
        """
        sizes = self.found.sizes
        if self.found.descents or sizes.shape != self._settled.shape or not self._moving.size:
            self.errors = np.zeros(len(sizes))
            return np.arange(len(sizes))
        return np.flatnonzero(abs(sizes - self._settled) > self.errors)

    def _corrections(self, rows: np.ndarray) -> np.ndarray:
        """Their residuals after a V-cycle, in the vacant rows. Sets their `errors`."""
        problem, found = self.problem, self.found
        residuals = self.vacancy(len(rows))
        for first in range(0, len(rows), _BATCH):
            batch, part = rows[first : first + _BATCH], residuals[:, first : first + _BATCH]
            scratch = self._scratch[:, : part.shape[1]]
            np.matmul(found.vectors[:, batch], self.rows, out=scratch)
            problem.stiffen(scratch, part)
            np.matmul(found.partners[:, batch], self.rows, out=scratch)
            (real, imaginary), (turned_imaginary, turned_real) = map(problem.parts, (part, scratch))
            real += turned_real
            imaginary -= turned_imaginary
        problem.project(residuals, self.normals)
        self.errors[rows] = (
            _SAFETY * found.sizes[rows] * abs(problem.soften(residuals)).mean(axis=0)
        )
        return residuals
