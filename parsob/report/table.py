"""The summary as a short table for people, with no digits beyond the uncertainty."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from parsob.inputs.units.quantity import BOLTZMANN, PLANCK

Row = tuple[str, str]
_SEARCH_ROWS = 5


def grid_text(points: Sequence[int]) -> str:
    return "×".join(map(str, points))


def bytes_text(count: float) -> str:
    for unit in ("MB", "GB", "TB"):
        count /= 1e6 if unit == "MB" else 1e3
        if count < 999.5:
            break
    return f"{count:.0f} {unit}" if count >= 100 else f"{count:.3g} {unit}"


def with_uncertainty(value: float | None, error: float | None) -> str:
    """The error is rounded up to one digit, and the value ends at that digit."""
    if value is None or error is None:
        return _number(value, 4)
    place, digit = _last_place(value, error)
    return f"{_to_place(value, place)} ± {_to_place(digit * 10.0**place, place)}"


def aligned(rows: Iterable[Row]) -> str:
    return "\n".join(f"  {name:<21}{text}" for name, text in rows)


def summary_table(summary: Mapping[str, Any]) -> str:
    rows = [row for maker in ROW_MAKERS for row in maker(summary)]
    parts = [_heading(summary), aligned(rows)]
    if summary.get("chosen"):
        chosen = summary["chosen"]
        parts.append("To use this grid again, put these lines under [grid]:")
        parts.append(chosen.rstrip() if isinstance(chosen, str) else "\n".join(chosen))
    return "\n".join(parts)


def _heading(summary: Mapping[str, Any]) -> str:
    """The answer in a line: μ to six digits, or to as many as are known."""
    status, mu, error = (summary[k] for k in ("status", "chemical_potential", "error_estimate"))
    if summary.get("reason"):
        return f"{status}: {summary['reason']}"
    if not isinstance(mu, float) or not mu or error is None:
        return status
    place = max(_last_place(mu, error)[0], math.floor(math.log10(abs(mu))) - 5)
    return f"{status}: μ = {_to_place(mu, place)}"


def _physics(summary: Mapping[str, Any]) -> Iterator[Row]:
    physical = summary.get("physical") or {}
    values = _listed(summary["chemical_potential"])
    errors = _each(summary.get("error_estimate"), len(values))
    settled = summary["status"] == "converged"
    for j, (mu, error) in enumerate(zip(values, errors, strict=True)):
        name = "chemical potential" if len(values) == 1 else f"component {j + 1}"
        text = f"μ {'=' if settled else '≈'} {with_uncertainty(mu, error)}"
        yield name, text if settled else f"{text} (where the solve ended; not a result)"
        if physical and mu is not None:
            hz = physical["energy_unit_j"] / PLANCK
            nk = 1e9 * physical["energy_unit_j"] / BOLTZMANN
            for symbol, factor, unit in (("μ/h", hz, "Hz"), ("μ/k", nk, "nK")):
                scaled = None if error is None else error * factor
                yield "", f"{symbol} = {with_uncertainty(mu * factor, scaled)} {unit}"

    # The other figures have no estimate of their own, and are no better known than μ.
    error = None if None in errors else max(errors)
    energy = summary.get("energy_per_particle")
    if energy is None or error is None:
        yield "energy per particle", _number(energy, 4)
    else:
        yield "energy per particle", _to_place(energy, _last_place(energy, error)[0])
    relative = error / summary["scale"] if error and summary.get("scale") else 1e-4
    digits = min(max(math.floor(-math.log10(relative)), 2), 5)
    terms = (summary.get("energy_terms") or {}).items()
    if terms:
        yield "", ", ".join(f"{name} {_number(value, digits)}" for name, value in terms)
    yield "particles", _numbers(summary.get("particles"), 8)
    size, peak = (_numbers(summary.get(name), digits) for name in ("rms", "peak_density"))
    if "rms_um" in physical:
        size += f"  ({_numbers(physical['rms_um'], digits)} µm)"
    for power, mark in ((3, "³"), (2, "²"), (1, "¹")):
        if f"peak_density_cm{power}" in physical:
            peak += f"  ({_numbers(physical[f'peak_density_cm{power}'], digits)} cm⁻{mark})"
            break
    yield "rms size", size
    yield "peak density", peak
    if summary.get("angular_momentum") is not None:
        momenta = [round(value, digits) + 0.0 for value in _listed(summary["angular_momentum"])]
        yield "angular momentum", f"{_numbers(momenta, digits)} per particle"
    if summary.get("vortices") is not None:
        yield "vortices", _numbers(summary["vortices"], 9)
    if settled:
        yield "ground state", str(summary.get("ground_state"))


def _search(summary: Mapping[str, Any]) -> Iterator[Row]:
    tried = [row for row in summary.get("search") or [] if row["energy_per_particle"] is not None]
    tried.sort(key=lambda row: (not row["refined"], row["energy_per_particle"]))
    for number, row in enumerate(tried[:_SEARCH_ROWS]):
        text = f"E/N {row['energy_per_particle']:.6g}" + ("" if row["refined"] else " (coarse)")
        if (count := row.get("vortices")) is not None:
            text += f" with {count} {'vortex' if count == 1 else 'vortices'}"
        yield "" if number else "starts tried", f"{text}, from '{row['start']}'"
    if len(tried) > _SEARCH_ROWS:
        yield "", f"and {len(tried) - _SEARCH_ROWS} more, listed by --json"


def _numerics(summary: Mapping[str, Any]) -> Iterator[Row]:
    yield "grid", box_text(summary["points"], summary["half_width"], summary.get("center"))
    steps = ", ".join(f"{count} {name}" for name, count in summary["iterations"].items())
    yield "iterations", f"{steps}; residual {_number(summary.get('residual'), 2)}"
    seconds = summary["seconds"].items()
    yield "seconds", ", ".join(f"{name} {value or 0:.2f}" for name, value in seconds)
    memory = bytes_text(1e6 * summary["peak_memory_mb"])
    yield "ranks", f"{summary['ranks']}, with at most {memory} each"


# In the order of printing. Each yields nothing for a summary that lacks its fields.
ROW_MAKERS: tuple[Callable[[Mapping[str, Any]], Iterable[Row]], ...] = (
    _physics,
    _search,
    _numerics,
)


def box_text(
    points: Sequence[int], half_width: Sequence[float], center: Sequence[float] | None
) -> str:
    text = f"{grid_text(points)} points, half-width {_numbers(half_width, 6)}"
    return f"{text}, centre {_numbers(center, 6)}" if center and any(center) else text


def _last_place(value: float, error: float) -> tuple[int, int]:
    """The error as digit × 10^place, rounded up."""
    error = max(error, 1e-15 * abs(value), 1e-300)
    place = math.floor(math.log10(error))
    digit = math.ceil(error / 10.0**place - 1e-9)
    return (place + 1, 1) if digit >= 10 else (place, digit)


def _to_place(value: float, place: int) -> str:
    if -16 <= place <= 0:
        return f"{round(value, -place) + 0.0:.{-place}f}"
    return f"{round(value / 10.0**place)}e{place}"


def _number(value: float | None, digits: int) -> str:
    return "unknown" if value is None else f"{value:.{digits}g}"


def _numbers(values: Any, digits: int) -> str:
    return ", ".join(_number(value, digits) for value in _listed(values))


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _each(value: Any, count: int) -> list[Any]:
    return value if isinstance(value, list) else [value] * count
