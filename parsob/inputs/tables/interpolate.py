"""Cubic interpolation that is of fourth order on smooth data and does not overshoot at a step."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_WINDOW = 5  # nodes that give one slope


def interpolate(
    nodes: Sequence[np.ndarray], values: np.ndarray, axes: Sequence[np.ndarray]
) -> np.ndarray:
    """The values on the tensor product of `axes`, which lie within the rising `nodes`.

    A point's value does not depend on which other points are asked for.
    """
    near = tuple(
        slice(
            max(int(np.searchsorted(x, at.min())) - _WINDOW, 0),
            int(np.searchsorted(x, at.max())) + _WINDOW,
        )
        for x, at in zip(nodes, axes, strict=True)
    )
    values = values[near]
    for x, part, at in zip(nodes, near, axes, strict=True):
        # Each pass turns the array by one axis, so that the last one restores the order.
        done = _along_first(x[part], values.reshape(len(values), -1), at)
        values = done.T.reshape(*values.shape[1:], len(at))
    return values


def _along_first(x: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    cell = np.clip(np.searchsorted(x, at, side="right") - 1, 0, len(x) - 2)
    used, place = np.unique(np.concatenate([cell, cell + 1]), return_inverse=True)
    slopes = _slopes(x, y, used)
    width = (x[cell + 1] - x[cell])[:, None]
    t = np.clip((at - x[cell])[:, None] / width, 0, 1)
    left, right = slopes[place[: len(at)]], slopes[place[len(at) :]]
    # From the nearer node, so that nodes and plateaus come out exactly.
    nearer = np.where(t > 0.5, y[cell + 1], y[cell])
    rise = (t * t * (3 - 2 * t) - (t > 0.5)) * (y[cell + 1] - y[cell])
    return nearer + rise + width * t * (1 - t) * ((1 - t) * left - t * right)


def _slopes(x: np.ndarray, y: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The slope of the quartic through the nearest nodes, cut to what keeps a cubic monotone."""
    count = min(_WINDOW, len(x))
    window = np.clip(nodes - count // 2, 0, len(x) - count) + np.arange(count)[:, None]
    xs, here = x[window][:, :, None], x[nodes][:, None]
    differences = y[window]
    slope = np.zeros_like(differences[0])
    bend = np.zeros_like(slope)
    basis, derivative = np.ones_like(here), np.zeros_like(here)
    for k in range(1, count):  # Newton's form
        differences = np.diff(differences, axis=0) / (xs[k:] - xs[:-k])
        basis, derivative = basis * (here - xs[k - 1]), derivative * (here - xs[k - 1]) + basis
        slope += derivative * differences[0]
        if k == 2 and count == _WINDOW:
            bend = 2 * np.abs(_smallest_if_alike(differences))

    cells = np.clip([nodes - 1, nodes], 0, len(x) - 2)
    widths = (x[cells + 1] - x[cells])[:, :, None]
    limit = 3 * _smallest_if_alike((y[cells + 1] - y[cells]) / widths)
    # Monotone cubics flatten a trap's bottom, so a steady curvature, which no step has, is let by.
    allowance = bend * widths.max(axis=0)
    return np.clip(slope, np.minimum(limit, 0) - allowance, np.maximum(limit, 0) + allowance)


def _smallest_if_alike(rows: np.ndarray) -> np.ndarray:
    """The entry nearest to zero where all have one sign, and zero elsewhere."""
    return np.maximum(rows.min(axis=0), 0) + np.minimum(rows.max(axis=0), 0)
