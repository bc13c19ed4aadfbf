"""The Bogoliubov problem on a small basis, by dense linear algebra. Knows nothing of MPI.

With K h = λ J h and λ = -iω, the slowest modes are the largest eigenvalues 1/λ of K⁻¹J. Projected
as a pair, K and J keep their symmetries, so Ritz values come as ±ω and ±ω* like the true ones. If
the basis holds every direction in which K is negative, none of them is spurious.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_DEPENDENT = 1e-9  # an eigenvalue of a Gram matrix below which too few digits are left
_ON_AXIS = 1e-9  # relative: rounding moves a degenerate eigenvalue off its axis by less
_INFINITE = 1e-13  # 1/ω, relative to the largest, of a direction whose partner the basis lacks


class Projected(NamedTuple):
    """[sector, row, row]. The columns of `turn` belong to the other sector, if there are two."""

    gram: np.ndarray
    stiffness: np.ndarray
    turn: np.ndarray

    def on(self, basis: np.ndarray) -> Projected:
        columns = basis.swapaxes(1, 2)
        return Projected(
            basis @ self.gram @ columns,
            basis @ self.stiffness @ columns,
            basis @ self.turn @ columns[::-1],
        )


@dataclass(frozen=True)
class Ritz:
    """Arrays are [sector, row, coefficient]. All but `basis` refer to the rows of `basis`."""

    basis: np.ndarray  # the next one, orthonormal; it starts with `kept` rows that span the modes
    kept: int
    sizes: np.ndarray  # |ω| of each row of `vectors`
    vectors: np.ndarray  # real and of unit energy; their residuals are K vectors - J partners
    partners: np.ndarray
    frequencies: np.ndarray  # complex, one for each pair ±ω
    shapes: np.ndarray  # complex: h in h exp(-iωt)
    signs: np.ndarray  # of each mode's energy, which is 0 unless ω is real
    descents: int  # independent directions of negative energy


def orthonormaliser(gram: np.ndarray, least: float = _DEPENDENT) -> np.ndarray:
    """Rows of coefficients that make an orthonormal set, without the dependent directions."""
    sizes, directions = np.linalg.eigh(gram)
    good = sizes > least
    return (directions[:, good] / np.sqrt(sizes[good])).T


def least_overlap(ours: np.ndarray, mixed: np.ndarray, theirs: np.ndarray) -> float:
    """The cosine of the largest angle from one span to another, given their Gram matrices."""
    least = 1.0
    for own, both, other in zip(ours, mixed, theirs, strict=True):
        left, right = (orthonormaliser(g, _DEPENDENT * np.trace(g)) for g in (own, other))
        cosines = left @ both @ right.T
        least = np.linalg.eigvalsh(cosines @ cosines.T).min(initial=least)
    return float(np.sqrt(max(least, 0)))


def stacked(parts: list[np.ndarray]) -> np.ndarray:
    """Sectors with fewer rows get rows of zeros."""
    return np.array(_padded(parts))


def _padded(parts: list[np.ndarray]) -> list[np.ndarray]:
    rows = max(len(part) for part in parts)
    return [np.vstack([part, np.zeros((rows - len(part), part.shape[1]))]) for part in parts]


def solve(
    small: Projected, rows: int, noise: float, old: int, moving: np.ndarray, room: int
) -> Ritz:
    """The slowest `rows` Ritz vectors, and a basis that also holds the last step of the `moving`.

    The first `old` rows of the present basis span the last Ritz vectors. Up to `room` directions
    of negative energy are kept as well. A curvature below `noise` counts as that much.
    """
    frames, curvatures = zip(*map(_principal_axes, small.gram, small.stiffness), strict=True)
    roots = [np.sqrt(np.maximum(abs(each), noise)) for each in curvatures]
    signs = [np.where(each < -noise, -1.0, 1.0) for each in curvatures]
    unit = [frame / root[:, None] for frame, root in zip(frames, roots, strict=True)]
    inverse = [
        sign[:, None] * (own @ turn @ other.T)
        for sign, own, turn, other in zip(signs, unit, small.turn, unit[::-1], strict=True)
    ]
    descents = sum(int((sign < 0).sum()) for sign in signs)
    eigen = _of_real_state if len(unit) == 2 else _of_complex_state
    sizes, vectors, frequencies, shapes = eigen(inverse, rows, definite=not descents)

    partners = []  # of the other sector
    for own, other, matrix in zip(vectors, vectors[::-1], inverse, strict=True):
        images = sizes[:, None] * other @ matrix.T
        partners.append(np.linalg.lstsq(images.T, own.T, rcond=None)[0].T * sizes @ other)
    energies = sum(abs(shape) ** 2 @ sign for shape, sign in zip(shapes, signs, strict=True))

    leading, steps = [], []
    for s, (vector, root) in enumerate(zip(vectors, roots, strict=True)):
        down = np.eye(len(root))[signs[s] < 0][:room]
        leading.append(_extension(np.zeros((0, len(root))), np.vstack([vector / root, down])))
        step = (vector @ unit[s])[moving[moving < len(vector)]]
        step[:, :old] = 0
        steps.append(_extension(leading[s], step @ small.gram[s] @ frames[s].T))
    kept = max(map(len, leading))
    bases = [np.vstack(pair) for pair in zip(_padded(leading), _padded(steps), strict=True)]

    def in_basis(parts: list[np.ndarray]) -> np.ndarray:
        return np.array([p / r @ b[:kept].T for p, r, b in zip(parts, roots, bases, strict=True)])

    return Ritz(
        basis=np.array([basis @ frame for basis, frame in zip(bases, frames, strict=True)]),
        kept=kept,
        sizes=sizes,
        vectors=in_basis(vectors),
        partners=in_basis(partners[::-1]),
        frequencies=frequencies,
        shapes=in_basis(shapes),
        signs=np.where(frequencies.imag == 0, np.sign(energies), 0).astype(int),
        descents=descents,
    )


def _principal_axes(gram: np.ndarray, stiffness: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows on which K is diagonal, and that diagonal."""
    lengths = np.sqrt(np.maximum(np.diagonal(gram), 0))
    scale = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    frame = orthonormaliser(gram * np.outer(scale, scale)) * scale
    curvatures, axes = np.linalg.eigh(frame @ stiffness @ frame.T)
    return axes.T @ frame, curvatures


def _extension(basis: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Orthonormal rows for what `rows` add to an orthonormal `basis`."""
    for least in (1e-12, 0.5):  # the second pass only mends the rounding of the first
        rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        _, sizes, rows = np.linalg.svd(rows - rows @ basis.T @ basis, full_matrices=False)
        rows = rows[sizes > least]
    return rows


Eigen = tuple[np.ndarray, list[np.ndarray], np.ndarray, list[np.ndarray]]


def _of_real_state(inverse: list[np.ndarray], rows: int, *, definite: bool) -> Eigen:
    """-1/ω² are the eigenvalues of the product of the two sectors' matrices."""
    if definite:
        left, periods, right = np.linalg.svd(inverse[0], full_matrices=False)
        count = min(rows, int((periods > _INFINITE * periods[0]).sum()))
        x, y, sizes = left.T[:count], right[:count], 1 / periods[:count]
        return sizes, [x, y], sizes + 0j, [x + 0j, 1j * y]
    values, shapes, x = _largest(inverse[0] @ inverse[1], rows, _INFINITE**2)
    frequencies = _snapped(np.sqrt(-1 / values))
    y = x @ inverse[1].T
    y /= np.linalg.norm(y, axis=1, keepdims=True)
    frequencies = np.where(frequencies.real == 0, 1j * abs(frequencies), frequencies)
    partners = -1j * frequencies[:, None] * shapes @ inverse[1].T
    return abs(frequencies), [x, y], frequencies, [shapes, partners]


def _of_complex_state(inverse: list[np.ndarray], rows: int, *, definite: bool) -> Eigen:
    if definite:
        periods, columns = np.linalg.eigh(-1j * inverse[0])
        count = min(rows // 2, int((periods > _INFINITE * periods[-1]).sum()))
        shapes, sizes = columns.T[::-1][:count], 1 / periods[::-1][:count]
        vectors = np.stack([shapes.real, shapes.imag], axis=1).reshape(2 * count, -1)
        return sizes.repeat(2), [np.sqrt(2) * vectors], sizes + 0j, [shapes]
    values, shapes, vectors = _largest(inverse[0], rows, _INFINITE)
    both = _snapped(1j / values)
    chosen = (both.real > 0) | ((both.real == 0) & (both.imag > 0))
    return abs(both), [vectors], both[chosen], [shapes[chosen]]


def _largest(
    matrix: np.ndarray, rows: int, least: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Eigenvalues, eigenvectors, and real rows that span them. No conjugate pair is split."""
    values, columns = np.linalg.eig(matrix)
    order = np.argsort(-abs(values), kind="stable")[:rows]
    order = order[abs(values[order]) > least * abs(values).max()]
    if values[order[-1]].imag > 0:  # LAPACK puts this one first
        order = order[:-1]
    values, shapes = values[order] + 0j, columns.T[order] + 0j
    real = np.where(values.imag[:, None] < 0, shapes.imag, shapes.real)
    return values, shapes, real / np.linalg.norm(real, axis=1, keepdims=True)


def _snapped(frequencies: np.ndarray) -> np.ndarray:
    real, imaginary = (
        np.where(abs(part) > _ON_AXIS * abs(frequencies), part, 0)
        for part in (frequencies.real, frequencies.imag)
    )
    return real + 1j * imaginary
