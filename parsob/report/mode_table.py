"""The rows of the printed summary that list the modes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from parsob.inputs.units.quantity import HBAR, PLANCK

_MOST_ROWS = 24


def mode_rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    from parsob.report.table import with_uncertainty

    if not (modes := summary.get("modes")):
        return
    energy = (summary.get("physical") or {}).get("energy_unit_j")
    hz, rate = (energy / PLANCK, energy / HBAR) if energy else (1.0, 1.0)
    zeros, count = modes["zero_modes"], len(modes["frequencies"])
    yield "modes", f"{modes['stability']}; {zeros} zero mode{'s' * (zeros != 1)} left out"
    for k, frequency in enumerate(modes["frequencies"][:_MOST_ROWS]):
        error, growth = modes["error_estimates"][k], modes["growth_rates"][k]
        text = with_uncertainty(frequency * hz, error * hz)
        remarks = [modes["names"][k]]
        if growth:
            remarks.append(f"grows at {with_uncertainty(growth * rate, error * rate)}")
            remarks[-1] += " /s" * bool(energy)
        if modes["energy_signs"][k] < 0:
            remarks.append("negative energy")
        if modes["continuum"] is not None and frequency > modes["continuum"]:
            remarks.append("in the continuum")
        text = f"{text} Hz" if energy else f"ω = {text}"
        yield f"  {k + 1}", f"{text:<28}  {', '.join(filter(None, remarks))}".rstrip()
    if count > _MOST_ROWS:
        yield "", f"and {count - _MOST_ROWS} more, listed by --json"
