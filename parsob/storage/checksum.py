"""Checksums of a result file. That of an array adds up over any tiling, so over any ranks."""

from __future__ import annotations

import json
import zlib
from collections.abc import Mapping, Sequence

import numpy as np

from parsob.solution import Block

MODULUS = 2**64


def to_text(checksums: Mapping[str, int]) -> str:
    return json.dumps({name: f"{value:x}" for name, value in checksums.items()})


def from_text(text: str) -> dict[str, int]:
    return {name: int(value, 16) for name, value in json.loads(text).items()}


def of_text(text: str) -> int:
    return zlib.crc32(text.encode())


def of_table(values: np.ndarray) -> int:
    return zlib.crc32(values.tobytes())


def of_block(values: np.ndarray, block: Block, shape: Sequence[int]) -> int:
    """The block's part of sum((w ^ w >> 32) * (2p + 1)), for the array's p-th 64-bit word w."""
    words = np.ascontiguousarray(values).view(np.uint64)
    width = values.itemsize // 8
    mixed = words >> np.uint64(32)  # or else two flipped signs would cancel
    mixed ^= words
    row_starts, stride = np.zeros((), np.uint64), shape[-1] * width
    for part, count in zip(block[-2::-1], shape[-2::-1], strict=True):
        offsets = np.arange(part.start, part.stop, dtype=np.uint64) * np.uint64(stride)
        row_starts = np.add.outer(offsets, row_starts)
        stride *= count
    rows = mixed.reshape(-1, mixed.shape[-1])
    columns = np.arange(block[-1].start * width, block[-1].stop * width, dtype=np.uint64)
    row_sums = rows.sum(axis=1)
    moment = int(row_sums @ row_starts.ravel()) + int(rows.sum(axis=0) @ columns)
    return (2 * moment + int(row_sums.sum())) % MODULUS
