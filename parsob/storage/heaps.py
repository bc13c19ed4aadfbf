"""HDF5 keeps string attributes in heaps without checksums, and loops for ever on a damaged one."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import BinaryIO

import h5py

_SIGNATURE = b"GCOL\x01\0\0\0"
_HEADER = 16  # bytes, of a heap and of each object in it; the last 8 hold a size
_CHUNK = 2**22


def heaps_are_whole(file: h5py.File, stream: BinaryIO) -> bool:
    """Whether the objects of each global heap tile it. `stream` has the bytes of `file`."""
    length = stream.seek(0, 2)
    for start, stop in _outside_arrays(file, length):
        for position in range(start, stop, _CHUNK):
            stream.seek(position)
            chunk = stream.read(min(_CHUNK, stop - position) + len(_SIGNATURE) - 1)
            found = -1
            while (found := chunk.find(_SIGNATURE, found + 1)) >= 0:
                if not _is_tiled(stream, position + found, length):
                    return False
    return True


def _outside_arrays(file: h5py.File, length: int) -> Iterator[tuple[int, int]]:
    items: list[h5py.HLObject] = []
    file.visititems(lambda _, item: items.append(item))
    arrays = [item.id for item in items if isinstance(item, h5py.Dataset)]
    spans = [(a.get_offset(), a.get_storage_size()) for a in arrays if a.get_offset()]
    start = 0
    for offset, size in sorted(spans):
        yield start, offset
        start = offset + size
    yield start, length


def _is_tiled(stream: BinaryIO, start: int, length: int) -> bool:
    def header(position: int) -> tuple[int, int]:
        stream.seek(position)
        return struct.unpack("<H6xQ", stream.read(_HEADER).ljust(_HEADER, b"\xff"))

    position, end = start + _HEADER, start + header(start)[1]
    if end > length:
        return False
    while position + _HEADER <= end:
        index, size = header(position)
        if index == 0:  # the free space, which comes last and counts its own header
            return position + size == end
        position += _HEADER + (size + 7) // 8 * 8
    return position <= end
