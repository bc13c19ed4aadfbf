"""The kernels' structures and entry points, as ctypes sees them. See rows.h for the layout."""

from __future__ import annotations

import ctypes
from ctypes import c_double, c_int64, c_void_p
from importlib.util import find_spec
from typing import Any

import numpy as np

from parsob.errors import MachineError

MAX_REACH = 12


def _load() -> ctypes.CDLL:
    spec = find_spec("parsob.kernels._native")
    if spec is None or spec.origin is None:
        raise MachineError("parsob's kernels are not built for this Python: run scripts/setup")
    return ctypes.CDLL(spec.origin)


def address(value: Any) -> int | None:
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("the kernels need contiguous arrays")
        return value.ctypes.data
    return ctypes.addressof(value) if isinstance(value, ctypes.Structure) else value


class Structure(ctypes.Structure):
    """Takes arrays and structures for its pointers, and keeps them alive."""

    def __init__(self, **members: Any) -> None:
        super().__init__()
        self.kept: dict[str, Any] = {}
        self.set(**members)

    def set(self, **members: Any) -> None:
        kinds = {field[0]: field[1] for field in self._fields_}
        for name, value in members.items():
            self.kept[name] = value
            if issubclass(kinds[name], ctypes.Array):
                value = kinds[name](*value)
            setattr(self, name, address(value) if kinds[name] is c_void_p else value)


def _members(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class Axis(Structure):
    _fields_ = _members(c_int64, "n reach planes") + _members(c_void_p, "source sign direct ghost")


class Block(Structure):
    _fields_ = [("axis", Axis * 3), ("fields", c_int64)]


class Table(Structure):
    _fields_ = _members(c_int64, "inputs outputs taps") + _members(c_void_p, "index weight")


class Transfer(Structure):
    _fields_ = [("table", Table * 3), ("scratch", c_void_p)]


class Model(Structure):
    _fields_ = [
        ("block", c_void_p),
        *_members(c_int64, "components parts"),
        *_members(c_void_p, "potential mass g"),
        *_members(c_double, "lhy quintic rotation"),
        *_members(c_void_p, "second first x y"),
        ("x_axis", c_int64),
        ("assembled", c_void_p),
    ]


class Level(Structure):
    _fields_ = [
        ("block", c_void_p),
        ("weight", c_void_p),
        ("coupling", c_double * 3),
        ("damping", c_double * 2),
        *_members(c_void_p, "coarser down up b x work"),
    ]


class Kernel:
    """One C function. Its signature has a `p` for each pointer and an `i` for each integer."""

    _library = _load()

    def __init__(self, name: str, signature: str) -> None:
        self._function = self._library[name]
        self._function.argtypes = [c_void_p if kind == "p" else c_int64 for kind in signature]
        self._function.restype = None

    def __call__(self, *arguments: Any) -> None:
        self._function(*map(address, arguments))


gradient = Kernel("gradient", "ppppp")
hessian = Kernel("hessian", "pppppip")
line_sums = Kernel("line_sums", "ppppppp")
line_remainder = Kernel("line_remainder", "ppppp")
sobolev_weight = Kernel("sobolev_weight", "pppppp")
lift_bounds = Kernel("lift_bounds", "pppppp")
dots = Kernel("dots", "iippp")
update = Kernel("update", "iippppp")
transfer = Kernel("transfer", "pippi")
relax = Kernel("relax", "piippp")
cycle = Kernel("cycle", "ppp")
