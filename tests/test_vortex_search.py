"""The default search among the many local minima of a rotating gas, run as users run it."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import eigvalsh_tridiagonal


@pytest.fixture
def rotating(cli, tmp_path):
    def solve(rotation, g, grid, potential="r^2 / 2"):
        (tmp_path / "case.toml").write_text(
            f"grid = {{ dimension = 2, {grid} }}\n"
            f"trap = {{ potential = '{potential}', rotation = {rotation} }}\n"
            f"gas = {{ particles = 1, g = {g} }}\n"
        )
        run = cli("case.toml", "--json", "--no-save")
        assert run.returncode == 0, run.stderr
        summary = json.loads(run.stdout)
        assert (summary["ground_state"], summary["warnings"]) == ("lowest found", [])
        return summary

    return solve


def test_three_vortices_on_an_automatic_grid_have_the_published_energy(rotating):
    """3.65061 is from github.com/andriati-alex/2d-bec."""
    summary = rotating(0.65, 100, "accuracy = 1e-5")
    assert summary["energy"] == approx(3.65061, abs=1e-4)
    assert summary["vortex_charges"] == [1, 1, 1]
    corners = np.array(summary["vortex_positions"]) @ [1, 1j]
    assert np.ptp(abs(corners - np.roll(corners, 1))) < 0.1


def test_the_lowest_of_a_fourier_solvers_nine_starts(rotating):
    summary = rotating(0.5, 500, "points = 112, half_width = 9")
    assert summary["energy"] == approx(8.01964, abs=1e-4)


def test_a_quartic_term_holds_a_giant_vortex(rotating):
    summary = rotating(2.2, 1, "points = 48, half_width = 4.4", "r^2 / 2 + r^4 / 4")
    levels = [lowest_radial_level(winding, 2.2) for winding in range(25)]
    # The interaction adds, to first order, less than g/2 times the peak density.
    assert min(levels) < summary["energy"] < min(levels) + summary["peak_density"] / 2
    assert summary["angular_momentum"] == approx(np.argmin(levels), abs=1e-2)
    assert np.argmin(levels) > 5


def lowest_radial_level(winding, rotation, h=0.005):
    r = np.arange(h / 2, 6, h)
    diagonal = 1 / h**2 + winding**2 / (2 * r**2) + r**2 / 2 + r**4 / 4 - rotation * winding
    beside = -(r[:-1] + h / 2) / np.sqrt(r[:-1] * r[1:]) / (2 * h**2)
    return eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0]
