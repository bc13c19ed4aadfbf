"""A field's nodes and winding, read off a small picture that all ranks share."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from parsob.grid.grid import Grid
from parsob.mesh import AXIS_NAMES
from parsob.minimise.iterate import Iterate

_PIXELS = {1: 4096, 2: 192, 3: 48}  # along each axis, at the most
_EDGE = 0.1  # the cloud ends where |u| falls below this share of its peak
_FAINT = 1e-3  # a lobe is counted down to this share of the peak
_REAL = 1e-3  # the share of the norm in the imaginary part of a field that counts as real


class Topology(NamedTuple):
    lobes: int | None  # regions of one sign; None unless the field is real but for a factor
    cores: tuple[int, int]  # unit vortices of either sense, in the planes through the cloud
    turns: tuple[int, ...]  # of the phase along each periodic axis


def differences(start: Iterate, end: Iterate | None) -> list[str]:
    """What `end` has lost or gained. None stands for a field of uniform phase."""
    grid, found = start.grid, []
    before = _picture(start)
    after = abs(before) if end is None else _picture(end)
    for w, (old, new) in enumerate(zip(before, after, strict=True)):
        if abs(new).max() < _FAINT * abs(after).max() or not old.any():
            continue
        was, now = (_topology(grid, field, abs(new)) for field in (old, new))
        of = f" in component {w + 1}" * (len(before) > 1)
        if was.lobes and now.lobes and was.lobes != now.lobes:
            word = "lost" if now.lobes < was.lobes else "gained"
            found.append(
                f"nodes were {word}{of} (regions of one sign: {was.lobes}, now {now.lobes})"
            )
        elif was.lobes and was.lobes > 1 and not now.lobes and not any(now.cores):
            found.append(f"the nodes were lost{of}")
        if was.cores != now.cores and not (was.lobes and now.lobes):
            found.append(
                f"the winding was {'lost' if sum(now.cores) < sum(was.cores) else 'changed'}{of} "
                f"(vortices of either sense: {was.cores[0]} and {was.cores[1]}, "
                f"now {now.cores[0]} and {now.cores[1]})"
            )
        elif now.lobes == 1 and was.lobes is None and not any(was.turns) and _has_step(old, new):
            found.append(f"the step in the phase was lost{of}")
        for name, one, other in zip(AXIS_NAMES, was.turns, now.turns, strict=False):
            if one != other:
                found.append(f"the winding along {name}{of} was {one}, and is now {other}")
    return list(grid.comm.bcast(found))


def _picture(state: Iterate) -> np.ndarray:
    """[wave function, x, y, z], complex, at every few points."""
    grid = state.grid
    strides = [-(-n // _PIXELS[len(grid.sizes)]) for n in grid.sizes]
    picture = np.zeros(
        (grid.fields, *(-(-n // s) for n, s in zip(grid.sizes, strides, strict=True)))
    )
    cuts = list(zip(grid.block, strides, strict=True))
    place = (slice(-(-part.start // s), -(-part.stop // s)) for part, s in cuts)
    taken = (slice(-part.start % s, None, s) for part, s in cuts)
    picture[(..., *place)] = grid.read(state.u)[(..., *taken)]
    grid.sum(picture)
    return picture + 0j if state.energy.parts == 1 else picture[::2] + 1j * picture[1::2]


def _topology(grid: Grid, u: np.ndarray, cloud: np.ndarray) -> Topology:
    """Within the region that the amplitude `cloud` marks out."""
    from scipy import ndimage

    level = u * np.exp(-0.5j * np.angle((u * u).sum()))
    if (level.imag**2).sum() < _REAL * (abs(u) ** 2).sum():
        # The start counts wherever it has a sign, since the cloud may have grown far beyond it.
        lobes = sum(_lobes(grid, sign * level.real, cloud) for sign in (-1, 1))
        return Topology(lobes, (0, 0), (0,) * u.ndim)
    weight = cloud**2
    middle = [round(each) for each in ndimage.center_of_mass(weight)]
    cores = np.zeros(2, int)
    for plane in itertools.combinations(range(u.ndim), 2):
        cut = tuple(slice(None) if a in plane else n for a, n in enumerate(middle))
        cores += _cores(u[cut], cloud[cut] > _EDGE * cloud.max())
    turns = []
    for a, axis in enumerate(grid.axes):
        # Along the line that keeps furthest from any core.
        lines, least = (np.moveaxis(f, a, -1).reshape(-1, u.shape[a]) for f in (u, cloud))
        line, floor = lines[least.min(axis=1).argmax()], least.min(axis=1).max()
        closed = axis.boundary == "periodic" and floor > _FAINT * cloud.max()
        turns.append(round(np.angle(np.roll(line, -1) * line.conj()).sum() / (2 * np.pi)) * closed)
    return Topology(None, (int(cores[0]), int(cores[1])), tuple(turns))


def _lobes(grid: Grid, values: np.ndarray, cloud: np.ndarray) -> int:
    """Connected regions of positive values that the cloud enters, joined across periodic faces."""
    from scipy import ndimage

    # Beyond the cloud a sign is noise, and the start's sign is that of the nearest place within.
    known = (cloud > _FAINT * cloud.max()) & (values != 0)
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    labels, _ = ndimage.label(values[tuple(nearest)] > 0)
    for a, axis in enumerate(grid.axes):
        while axis.boundary == "periodic":
            ends = np.array([labels.take(0, a).ravel(), labels.take(-1, a).ravel()])
            apart = ends[:, ends.all(axis=0) & (ends[0] != ends[1])]
            if not apart.size:
                break
            labels[labels == apart[0, 0]] = apart[1, 0]
    return int(np.count_nonzero(np.unique(labels[cloud > 10 * _FAINT * cloud.max()])))


def _cores(u: np.ndarray, dense: np.ndarray) -> np.ndarray:
    """The positive and the negative charges in a plane. Those in one hole are added up first."""
    from scipy import ndimage

    inside = ndimage.binary_fill_holes(dense)
    phase = np.angle(u)
    along_x, along_y = ((np.diff(phase, axis=a) + np.pi) % (2 * np.pi) - np.pi for a in (0, 1))
    winding = np.rint((np.diff(along_y, axis=0) - np.diff(along_x, axis=1)) / (2 * np.pi))
    winding *= inside[1:, 1:] & inside[:-1, :-1]
    holes = ndimage.binary_dilation(inside & ~dense, np.ones((3, 3)))[1:, 1:]
    labels, count = ndimage.label(holes | (winding != 0), np.ones((3, 3)))
    charges = np.bincount(labels.ravel(), winding.ravel(), count + 1)
    return np.array([charges[charges > 0].sum(), -charges[charges < 0].sum()], int)


def _has_step(old: np.ndarray, new: np.ndarray) -> bool:
    """The start's phase varied over the cloud by much of a turn, as a grey soliton's does."""
    weight = abs(old * new)
    return bool(abs((np.exp(1j * np.angle(old)) * weight).sum()) < 0.8 * weight.sum())
