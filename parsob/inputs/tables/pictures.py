"""A potential from a picture, such as a micromirror pattern: 0 where it is black, 1 where white."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from parsob.errors import InputError
from parsob.inputs import files
from parsob.inputs.notes import note
from parsob.inputs.tables.arrays import damage_named
from parsob.inputs.tables.sampled import Sampled, check_size
from parsob.inputs.types import LEAST_POINTS

_MANY_LEVELS = 32  # fewer greys are a drawing's plateaus, and not a smooth V that was rounded


def read_picture(path: Path) -> Sampled:
    from PIL import Image, ImageOps

    label = files.label(path)
    with damage_named(label), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of its size, which is checked here, or of odd tags
        with Image.open(path, formats=("PNG", "TIFF", "BMP")) as image:
            check_size(label, image.width * image.height)
            if (frames := getattr(image, "n_frames", 1)) > 1:
                raise InputError(f"{label}: holds {frames} pictures; expected one")
            levels, white = _greys(label, ImageOps.exif_transpose(image), image.format)
    if min(levels.shape) < LEAST_POINTS:
        raise InputError(f"{label}: expected {LEAST_POINTS} or more pixels along each side")
    picture = Sampled(label, levels / white, ("-y", "x"))
    picture.is_picture = True
    if white > 1 and len(np.unique(levels)) > _MANY_LEVELS:
        picture.rounding = 1 / white
    if not 0.9 * white <= levels.max() <= white:
        note(
            f"trap.file: {label}: its brightest pixel is {levels.max():g}, and trap.height is V at "
            f"white, which is {white}; so V reaches {levels.max() / white:.3g} times trap.height."
        )
    return picture


def _greys(label: str, image: Any, kind: str | None) -> tuple[np.ndarray, int]:
    """The pixels, and the value of white."""
    if image.mode.startswith("I") or image.mode == "F":
        # Older Pillows widen a PNG of 16 bits to 32.
        is_short = image.mode.startswith("I;16") or kind == "PNG"
        return np.asarray(image), 2**16 - 1 if is_short else 1
    red, green, blue, opacity = np.moveaxis(np.asarray(image.convert("RGBA")), 2, 0)
    if (red != green).any() or (red != blue).any():
        raise InputError(f"{label}: is in colour, which gives no one height; save it in greys")
    if opacity.min() < 255:
        raise InputError(f"{label}: is partly transparent; save it on black or on white")
    return red, 255
