"""The rows of the printed summary that tell of a motion."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from parsob.report.table import Row, grid_text, spin_labels


def motion_rows(summary: Mapping[str, Any]) -> Iterator[Row]:
    motion = summary.get("evolution")
    if not motion:
        return
    physical = (summary.get("physical") or {}).get("evolution") or {}
    error = motion["error_estimate"]
    digits = min(max(math.floor(-math.log10(max(error, 1e-99))) + 1, 3), 7)

    def numbers(values: Any, beside: Sequence[float] | None = None) -> str:
        """With as many decimals as the numbers `beside` them have, if any are given."""
        values = values if isinstance(values, list) else [values]
        if beside:
            places = (digits - 1 - math.floor(math.log10(size or 1)) for size in beside)
            values = [round(x, place) + 0.0 for x, place in zip(values, places, strict=True)]
        return ", ".join(f"{x:.{12 if beside else digits}g}" for x in values)

    def size(width: list[float], center: list[float], unit: str) -> str:
        return f"{numbers(width)}{unit} about the centre {numbers(center, width)}{unit}"

    time = f"t = {motion['time']:.6g}"
    if physical:
        time = f"{physical['time_ms']:.6g} ms ({time})"
    passes = f" in pass {motion['passes']}" * (motion["passes"] > 1)
    yield "motion", f"to {time}: {motion['steps']} steps{passes}, {motion['seconds']:.2f} s"
    known = f"at most about {error:.1e}" if error < 1 else "of order 1: only averages hold"
    yield "  error of the field", known
    yield "  particles", numbers(motion["particles"])
    yield "  energy / particle", numbers(motion["energy_per_particle"])
    yield "  rms size", size(motion["width"], motion["center_of_mass"], "")
    if physical:
        yield "", size(physical["width_um"], physical["center_of_mass_um"], " µm")
    yield "  peak density", numbers(motion["peak_density"])
    if abs(motion.get("angular_momentum", 0)) > 10 * error or motion.get("vortices"):
        yield "  angular momentum", f"{numbers(motion['angular_momentum'], [1.0])} per particle"
        yield "  vortices", str(motion["vortices"])
    if populations := motion.get("populations"):
        shown = numbers(populations, [sum(populations)] * len(populations)).split(", ")
        pairs = zip(spin_labels(len(populations)), shown, strict=True)
        yield "  populations", ", ".join(f"{atoms} in {m}" for m, atoms in pairs)
    frames = f"; {motion['frames']} frames before it" * bool(motion["frames"])
    yield "  last field", f"{grid_text(motion['points'])} points{frames}"
