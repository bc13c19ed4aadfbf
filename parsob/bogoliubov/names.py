"""Names for the modes whose flow is that of a rigid shift or of a uniform strain.

Such a mode imprints on the state a phase that is a polynomial of degree one or two.
"""

from __future__ import annotations

import itertools

import numpy as np

from parsob.bogoliubov.linearised import Linearised
from parsob.bogoliubov.shapes import Shapes
from parsob.mesh import AXIS_NAMES
from parsob.observables.moments import moments
from parsob.runtime.collective import on_root

_PLAIN = 0.9  # the share of a mode's phase that the polynomial must account for
_STILL = 1e-3  # of it: with no more that is not uniform, nothing flows
_MINOR = 0.1  # of the largest coefficient: smaller ones do not change a name
_SWIRL = 0.3  # the same for a shift, whose phase a vortex tilts across it
_AGAINST = 0.1  # of the kinetic energy: with less in axes that shrink as others swell, it breathes
_FILLS = 0.05  # variance / length² along a periodic axis that the gas fills; uniform gives 1/12
_ROUND = 0.01  # relative: widths this close make a shear a quadrupole, and not a scissors mode


def name_modes(problem: Linearised, shapes: Shapes) -> list[str | None]:
    """Also turns each degenerate level so that its modes lie along the axes."""
    grid, state = problem.grid, problem.state
    cloud, weight = moments(state), state.measure.norm / state.measure.norm.sum()
    centre = weight @ cloud.mean
    variance = weight @ (cloud.variance + (cloud.mean - centre) ** 2)
    axes = [
        a
        for a, axis in enumerate(grid.axes)
        if axis.boundary != "periodic" or variance[a] < _FILLS * axis.length**2
    ]
    terms = [(), *((a,) for a in axes), *itertools.combinations_with_replacement(axes, 2)]
    gram, overlaps, totals = _sums(problem, shapes, centre, terms)
    for level in shapes.levels():
        if len(level) > 1:
            squares = totals[np.ix_(level, level)]
            turn = on_root(grid.comm, _aligned, terms, gram.sum(0), overlaps[level].sum(1), squares)
            shapes.mix(level, turn)
            overlaps[level] = np.tensordot(turn, overlaps[level], 1)
            totals[np.ix_(level, level)] = turn @ squares @ turn.conj().T
    names = [
        _name(terms, gram, overlap, total.real, variance) if sign > 0 else None
        for overlap, total, sign in zip(overlaps, np.diagonal(totals), shapes.signs, strict=True)
    ]
    return list(grid.comm.bcast(names))


def _sums(
    problem: Linearised, shapes: Shapes, centre: np.ndarray, terms: list[tuple[int, ...]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """With F the monomials and q = |ψ| times a mode's phase: Σ n F F', Σ |ψ| F q and Σ q q'*."""
    grid, count, components = problem.grid, len(shapes.u), len(problem.state.measure.norm)
    psi = problem.field().reshape(problem.waves, *grid.shape)
    u, v = (part.reshape(count, *psi.shape) for part in (shapes.u, shapes.v))
    gram = np.zeros((problem.waves, len(terms), len(terms)))
    overlaps = np.zeros((count, problem.waves, len(terms)), u.dtype)
    totals = np.zeros((count, count), u.dtype)
    for slab, local in grid.slabs(2**13):
        x = np.meshgrid(*map(np.subtract, grid.coordinates(slab), centre), indexing="ij")
        monomials = np.array([np.prod([x[0] ** 0, *(x[a] for a in t)], 0).ravel() for t in terms])
        for w in range(problem.waves):
            here = psi[(w, *local)].ravel()
            size = abs(here)
            phase = np.divide(here, size, out=np.ones_like(here), where=size > 1e-150)
            plus, minus = (part[(slice(None), w, *local)].reshape(count, -1) for part in (u, v))
            flow, shapes_here = phase.conj() * plus - phase * minus, monomials * size
            gram[w] += shapes_here @ shapes_here.T
            overlaps[:, w] += flow @ shapes_here.T
            totals += flow @ flow.conj().T
    gram = grid.sum(gram).reshape(components, -1, *gram.shape[1:]).sum(axis=1)
    overlaps = grid.sum(overlaps).reshape(count, components, -1, len(terms)).sum(axis=2)
    return gram, overlaps, grid.sum(totals)


def _aligned(
    terms: list[tuple[int, ...]], gram: np.ndarray, overlaps: np.ndarray, totals: np.ndarray
) -> np.ndarray:
    """A unitary matrix whose first rows are the level's shifts, its breathing, and its shears."""
    single = np.eye(len(terms))
    squares = [k for k, term in enumerate(terms) if len(term) == 2 and term[0] == term[1]]
    probes = [single[k] for k in range(1, len(terms)) if k not in squares]
    probes += [single[squares].sum(axis=0)] * bool(squares)
    probes += [single[squares[:n]].sum(0) - n * single[squares[n]] for n in range(1, len(squares))]
    rows = np.zeros((0, len(overlaps)), overlaps.dtype)
    for probe in probes:
        probe = probe - single[0] * (probe @ gram[0]) / gram[0, 0]
        row = (overlaps @ probe).conj()
        row = row - row @ rows.conj().T @ rows
        size = np.linalg.norm(row)
        if size**2 > _MINOR * (probe @ gram @ probe) * np.diagonal(totals).real.min():
            rows = np.vstack([rows, row / size])
    if not 0 < len(rows) <= len(overlaps):
        return np.eye(len(overlaps))
    return np.vstack([rows, np.linalg.svd(rows)[2][len(rows) :]])


def _name(
    terms: list[tuple[int, ...]],
    gram: np.ndarray,
    overlaps: np.ndarray,
    total: float,
    variance: np.ndarray,
) -> str | None:
    # A uniform phase moves nothing, so each component's is left out.
    inverse = 1 / np.maximum(gram[:, :1, 0], 1e-300)
    uniform = float((abs(overlaps[:, :1]) ** 2 * inverse).sum())
    if uniform > (1 - _STILL) * total:
        return None
    overlaps = overlaps[:, 1:] - gram[:, 1:, 0] * overlaps[:, :1] * inverse
    gram = gram[:, 1:, 1:] - gram[:, 1:, :1] * gram[:, :1, 1:] * inverse[..., None]
    together = gram.sum(axis=0, keepdims=True), overlaps.sum(axis=0, keepdims=True)
    names = (
        _fitted(terms[1:], *sums, total - uniform, variance)
        for sums in (together, (gram, overlaps))
    )
    return next(filter(None, names), None)


def _fitted(
    terms: list[tuple[int, ...]],
    gram: np.ndarray,
    overlaps: np.ndarray,
    total: float,
    variance: np.ndarray,
) -> str | None:
    degrees, shares = np.array([len(term) for term in terms]), [0.0]
    if not terms:
        return None
    for degree in (1, 2):
        n = int((degrees <= degree).sum())
        fits = np.array(
            [
                np.linalg.lstsq(g[:n, :n], b[:n], None)[0]
                for g, b in zip(gram, overlaps, strict=True)
            ]
        )
        shares.append(np.vdot(overlaps[:, :n], fits).real / total)
        if shares[-1] > _PLAIN:
            break
    if shares[-1] <= _PLAIN or shares[-2] > 1 - _PLAIN**4:
        return None
    own = degrees[:n] == degree
    fits, weights = fits[:, own], abs((overlaps[:, :n].conj() * fits)[:, own].sum(axis=1))
    leading = fits[weights.argmax()]
    opposed = np.any((fits @ leading.conj()).real[weights > 0.1 * _MINOR * weights.max()] < 0)
    leading = leading / leading[abs(leading).argmax()]
    named = [term for term in terms if len(term) == degree]
    least = _MINOR if degree == 2 else _SWIRL
    rates = {term: rate for term, rate in zip(named, leading, strict=True) if abs(rate) > least}
    return "out-of-phase " * bool(opposed) + _flow(rates, variance)


def _flow(rates: dict[tuple[int, ...], complex], variance: np.ndarray) -> str:
    """From the polynomial's main coefficients, the largest being 1."""
    first = next(iter(rates))
    along = f" along {AXIS_NAMES[first[0]]}" * (len(rates) == 1 and len(variance) > 1)
    if len(first) == 1:
        return "dipole" + along
    if all(a == b for a, b in rates):
        speeds = np.array([rate.real * np.sqrt(variance[a]) for (a, _), rate in rates.items()])
        speeds *= np.sign(speeds @ abs(speeds)) or 1
        if (speeds[speeds < 0] ** 2).sum() > _AGAINST * speeds @ speeds:
            return "quadrupole"
        swelling = "".join(AXIS_NAMES[a] for (a, _), v in zip(rates, speeds, strict=True) if v > 0)
        way = f" {'along' if len(swelling) == 1 else 'in'} {swelling}"
        return "breathing" + way * (len(swelling) < len(variance))
    if len(rates) == 1 and abs(variance[first[0]] / variance[first[1]] - 1) > 2 * _ROUND:
        return f"scissors in {AXIS_NAMES[first[0]]}{AXIS_NAMES[first[1]]}"
    return "quadrupole"
