"""A potential from a matrix of numbers in a text file, with or without its axes."""

from __future__ import annotations

import re

import numpy as np

from parsob.errors import InputError
from parsob.inputs.tables.columns import Columns
from parsob.inputs.tables.header import units_in
from parsob.inputs.tables.sampled import Sampled, Stated

# An edge that bends this many times more than the next row does is no part of V.
_FOREIGN = 10


def read_matrix(label: str, text: Columns) -> Sampled:
    values, corner = text.values, text.corner
    if len(values) < 4:
        raise InputError(
            f"{label}, line {text.lines[0]}: expected 2 to 4 columns, x, (y, z,) V, or a matrix of "
            f"4 or more rows, not {len(values)} rows of {values.shape[1]}"
        )
    top, left = corner is not None or _is_axis(values), corner is not None or _is_axis(values.T)
    counted = [_counts(values[0, int(left) :]), _counts(values[int(top) :, 0])]
    if not corner and all(
        is_count for is_count, edge in zip(counted, (top, left), strict=True) if edge
    ):
        # pandas numbers the rows and the columns.
        bare = values[int(top) :, int(left) :]
        return Sampled(label, bare, "xy", doubt="its rows may be steps of x or of y")
    if top != left:
        raise InputError(
            f"{label}, line {text.lines[0]}: has coordinates in its first "
            f"{'row' if top else 'column'} alone; expected them in both or in neither, or a "
            "header that names the columns of x, (y, z,) and V"
        )
    names = re.findall(
        r"(?<![a-z])[xyz](?![a-z])", re.sub(r"[(\[].*?[])]", "", (corner or "").lower())
    )
    # In y\x the rows' name stands below the columns'. A slash is used both ways round.
    if len(names) == 1:
        names.append("y" if names == ["x"] else "x")
    known = len(set(names)) == len(names) == 2 and not re.search(r"(?i)/ *[xyz]\b", corner or "")
    return Sampled(
        label,
        values[1:, 1:],
        "".join(names) if known else "yx",
        nodes=(values[1:, 0], values[0, 1:]),
        units=[Stated("", unit) for part in (corner or "").split("\\") for unit in units_in(part)],
        doubt="" if known else "its first row may hold x or y",
    )


def _counts(line: np.ndarray) -> bool:
    return np.array_equal(line, np.arange(len(line)))


def _is_axis(values: np.ndarray) -> bool:
    """Whether the first row, less its corner, is evenly spaced and does not continue the rest."""
    steps, below = np.diff(values[:2, 1:])
    if not steps[0] or np.ptp(steps) > 0.1 * abs(steps[0]):
        return False
    edge, inside = abs(np.diff(values[:4, 1:], 2, axis=0)).mean(axis=1)
    curved = np.ptp(below) > abs(below.mean())
    return bool(curved or edge > _FOREIGN * inside + 1e-3 * abs(steps[0]))
