"""The summary as a short table for people, with no digits beyond the uncertainty."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from parsob.inputs.units.quantity import BOLTZMANN, PLANCK

Row = tuple[str, str]
_SEARCH_ROWS = 5
_TEXT_WIDTH = 76
_LAST_PLAIN_PLACE = 4  # more zeros than this are hard to count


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


def is_settled(summary: Mapping[str, Any]) -> bool:
    """Whether the top level is a result. A motion begins only from one, however it then ends."""
    return summary["status"] == "converged" or bool(summary.get("evolution"))


def _heading(summary: Mapping[str, Any]) -> str:
    """The answer in a line: μ to six digits, or to as many as are known."""
    status, mu, error = (summary[k] for k in ("status", "chemical_potential", "error_estimate"))
    if summary.get("reason"):
        return f"{status}: {summary['reason']}"
    if not isinstance(mu, float) or not mu or error is None:
        return status
    if error > abs(mu) > 1:  # rounded to that error it would read 0
        return f"{status}, but no digit of μ = {_number(mu, 2)} is certain"
    place = max(_last_place(mu, error)[0], math.floor(math.log10(abs(mu))) - 5)
    return f"{status}: μ = {_to_place(mu, place)}"


def _physics(summary: Mapping[str, Any]) -> Iterator[Row]:
    physical = summary.get("physical") or {}
    values = _listed(summary["chemical_potential"])
    errors = _each(summary.get("error_estimate"), len(values))
    settled = is_settled(summary)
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
    yield from _sizes(summary, digits)
    peak = _numbers(summary.get("peak_density"), digits)
    for power, mark in ((3, "³"), (2, "²"), (1, "¹")):
        if f"peak_density_cm{power}" in physical:
            peak += f"  ({_numbers(physical[f'peak_density_cm{power}'], digits)} cm⁻{mark})"
            break
    yield "peak density", peak
    if summary.get("trap_depth") is not None:
        depth = _numbers(summary["trap_depth"], 4)
        if "trap_depth_nk" in physical:
            depth += f"  ({_numbers(physical['trap_depth_nk'], 4)} nK)"
        yield "trap depth", f"{depth}, from the well's bottom to its lowest pass"
    if summary.get("angular_momentum") is not None:
        momenta = [round(value, digits) + 0.0 for value in _listed(summary["angular_momentum"])]
        yield "angular momentum", f"{_numbers(momenta, digits)} per particle"
    if summary.get("vortices") is not None:
        yield "vortices", _numbers(summary["vortices"], 9)
    yield from _droplets(summary)
    yield from _spin(summary, digits)
    if settled:
        yield "ground state", str(summary.get("ground_state"))
    for line in textwrap.wrap(summary.get("well") or "", _TEXT_WIDTH):
        yield "", line


def _droplets(summary: Mapping[str, Any]) -> Iterator[Row]:
    if summary.get("droplets"):
        yield "droplets", str(summary["droplets"])
    bounds = zip("xyz", summary.get("superfluid_fraction_bound") or [], strict=False)
    if text := ", ".join(f"{f:.4g} along {axis}" for axis, f in bounds if f is not None):
        yield "superfluid fraction", f"at most {text} (Leggett)"


def spin_labels(count: int) -> list[str]:
    """m = F, …, −F, as a spinor's components are ordered."""
    doubled = range(count - 1, -count, -2)
    return [f"m = {m:+d}/2" if m % 2 else f"m = {m // 2:+d}" if m else "m = 0" for m in doubled]


def _spin(summary: Mapping[str, Any], digits: int) -> Iterator[Row]:
    populations = summary.get("populations")
    if not populations or None in (*populations, *summary["spin"]):
        return
    place = digits - math.floor(math.log10(sum(populations) or 1))
    pairs = zip(spin_labels(len(populations)), populations, strict=True)
    yield "populations", ", ".join(f"{round(n, place):.{digits + 1}g} in {m}" for m, n in pairs)
    spin = [round(value, digits) + 0.0 for value in summary["spin"]]
    yield "spin", f"{_numbers(spin, digits + 1)} per particle"


def _sizes(summary: Mapping[str, Any], digits: int) -> Iterator[Row]:
    metres = (summary.get("physical") or {}).get("length_unit_m")

    def text(figures: Mapping[str, Any], factor: float, unit: str) -> str:
        if "width" not in figures:  # an older result
            sizes = [size and size * factor for size in _listed(figures.get("rms"))]
            return f"{_numbers(sizes, digits)}{unit} about the origin"
        if None in (*figures["width"], *figures["center_of_mass"]):
            return "unknown"
        widths = [width * factor for width in figures["width"]]
        # The centre is known as well as the width, however far from the origin it is.
        places = [digits - 1 - math.floor(math.log10(width or 1)) for width in widths]
        pairs = zip(figures["center_of_mass"], places, strict=True)
        centre = _numbers([round(x * factor, place) + 0.0 for x, place in pairs], 12)
        return f"{_numbers(widths, digits)}{unit} about the centre {centre}{unit}"

    parts = [one for one in summary.get("components") or [] if "width" in one]
    for j, figures in enumerate([summary, *parts] if len(parts) > 1 else [summary]):
        yield f"  of component {j}" if j else "rms size", text(figures, 1.0, "")
        if metres:
            yield "", text(figures, 1e6 * metres, " µm")


def _modes(summary: Mapping[str, Any]) -> Iterable[Row]:
    from parsob.report.mode_table import mode_rows

    return mode_rows(summary)


def _motion(summary: Mapping[str, Any]) -> Iterable[Row]:
    from parsob.report.motion_table import motion_rows

    return motion_rows(summary)


def _search(summary: Mapping[str, Any]) -> Iterator[Row]:
    tried = [row for row in summary.get("search") or [] if row["energy_per_particle"] is not None]
    tried.sort(key=lambda row: (not row["refined"], row["energy_per_particle"]))
    # An offset of V must not use up the digits that tell the states apart.
    place = math.floor(math.log10(summary.get("scale") or 1)) - 5
    for number, row in enumerate(tried[:_SEARCH_ROWS]):
        energy = _to_place(row["energy_per_particle"], place)
        text = f"E/N {energy}" + ("" if row["refined"] else " (coarse)")
        if (count := row.get("vortices")) is not None:
            text += f" with {count} {'vortex' if count == 1 else 'vortices'}"
        if count := row.get("droplets"):
            text += f" with {count} droplet{'s' * (count != 1)}"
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
    _modes,
    _motion,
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
    rounded = round(value, -place) + 0.0
    if -16 <= place <= _LAST_PLAIN_PLACE or not rounded:
        return f"{rounded:.{-place if -16 <= place < 0 else 0}f}"
    digits = max(math.floor(math.log10(abs(rounded)) + 1e-12) - place, 0)
    return f"{rounded:.{digits}e}"


def _number(value: float | None, digits: int) -> str:
    return "unknown" if value is None else f"{value:.{digits}g}"


def _numbers(values: Any, digits: int) -> str:
    return ", ".join(_number(value, digits) for value in _listed(values))


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _each(value: Any, count: int) -> list[Any]:
    return value if isinstance(value, list) else [value] * count
