"""Oblique dipoles, seen from axes along which a droplet of them is a plain Gaussian."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from parsob.model.model import Model
from parsob.terms.dipolar import Dipolar


def dipoles(model: Model) -> Dipolar | None:
    return model.long_range if isinstance(model.long_range, Dipolar) else None


def upright(model: Model) -> tuple[Model, np.ndarray]:
    """The model turned until its dipoles lie along an axis; and its axes, as columns."""
    term, size = dipoles(model), model.dimension
    along = np.array(term.direction[:size] if term else [0.0] * size)
    if term is None or np.count_nonzero(along) < 2:
        return model, np.eye(size)
    a, length = int(np.argmax(abs(along))), float(np.linalg.norm(along))
    normal = along / length * np.sign(along[a]) + np.eye(size)[a]
    frame = np.eye(size) - np.outer(normal, normal) / normal[a]  # Householder's reflection
    direction = (*(length * np.eye(size)[a]).tolist(), *term.direction[size:])
    terms = (replace(term, direction=direction) if t is term else t for t in model.terms)
    return replace(model, terms=tuple(terms)), frame


def shadows(frame: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """How far an ellipsoid along the frame's columns reaches along the grid's axes."""
    return np.sqrt(frame**2 @ radii**2)


def chords(frame: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Where those axes leave it."""
    return (frame**2 @ radii**-2.0) ** -0.5
