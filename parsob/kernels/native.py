"""The compiled kernels, and their structures as ctypes builds them. kernels.h has both."""

from __future__ import annotations

import ctypes
from ctypes import c_double, c_int64, c_void_p
from functools import cache
from typing import Any

import numpy as np

from parsob.errors import MachineError

try:
    from parsob.kernels import _native  # type: ignore[attr-defined]
except ImportError as error:
    raise MachineError(
        "parsob's kernels are not built for this Python: run scripts/setup"
    ) from error

MAX_REACH, PIECE, TILE = 12, 256, 16384


class Structure(ctypes.Structure):
    """Takes contiguous arrays and structures for its pointers, and keeps them alive."""

    def __init__(self, **members: Any) -> None:
        self.kept: dict[str, Any] = {}
        self.set(**members)

    def set(self, **members: Any) -> None:
        self.kept.update(members)
        kinds = _kinds(type(self))
        for name, value in members.items():
            if (kind := kinds[name]) is c_void_p:
                value = value if value is None or type(value) is int else _native.address(value)
            elif issubclass(kind, ctypes.Array):
                value = kind(*value)
            setattr(self, name, value)


@cache
def _kinds(structure: Any) -> dict[str, Any]:
    return dict(structure._fields_)


def _members(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class Axis(Structure):
    _fields_ = [
        *_members(c_int64, "n reach planes"),
        *_members(c_void_p, "source sign direct"),
        ("first_scale", c_double),
        ("ghost", c_void_p),
    ]


class Block(Structure):
    _fields_ = [("axis", Axis * 3), ("fields", c_int64)]


class Table(Structure):
    _fields_ = _members(c_int64, "inputs outputs taps") + _members(c_void_p, "index weight")


class Transfer(Structure):
    _fields_ = [("table", Table * 3), ("scratch", c_void_p)]


class Program(Structure):
    _fields_ = [
        *_members(c_int64, "densities profiles first_step steps"),
        *_members(c_void_p, "step output profile rows"),
    ]


DRIFT = np.dtype([*_members("i8", "term target source axis across"), ("weight", "f8")])
ENTRY = np.dtype([*_members("i8", "row column"), ("weight", "f8")])
FORM = np.dtype(
    [*_members("i8", "first count"), *_members("f8", "strength bias"), ("profile", np.uintp)]
)


class Model(Structure):
    _fields_ = [
        ("block", c_void_p),
        *_members(c_int64, "components parts"),
        *_members(c_void_p, "potential mass pairs first second assembled"),
        *_members(c_int64, "drift_terms drifts"),
        *_members(c_void_p, "drift x y z"),
        *_members(c_int64, "local_terms smooth"),
        *_members(c_void_p, "energies responses far_field far_response"),
        ("forms", c_int64),
        *_members(c_void_p, "form entry unfolding scratch"),
    ]


class Level(Structure):
    _fields_ = [
        ("block", c_void_p),
        ("weight", c_void_p),
        ("coupling", c_double * 3),
        ("damping", c_double * 2),
        *_members(c_void_p, "coarser down up b x work"),
    ]


def __getattr__(name: str) -> Any:
    globals()[name] = kernel = getattr(_native, name)
    return kernel
