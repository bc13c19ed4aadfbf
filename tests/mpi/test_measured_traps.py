"""Whole solves in traps that come from a measurement, a picture or an array."""

import warnings

import numpy as np
import pint
import pytest
from PIL import Image
from scipy.optimize import brentq

import parsob
from parsob.errors import InputError

X = np.linspace(-8, 8, 256)
BOWL = (X[:, None] ** 2 + 2.25 * X**2) / 2
IDEAL = {"particles": 1, "g": 0}


def saved(world, path, write):
    if world.rank == 0:
        write(path)
    world.Barrier()
    return path


def measured(world, folder, clean, **trap):
    noisy = clean + 0.003 * np.ptp(BOWL) * np.random.default_rng(1).standard_normal(clean.shape)
    path = saved(world, folder / "v.npz", lambda path: np.savez(path, x=X, y=X, V=noisy))
    return {"file": path, "file_axes": "xy", **trap}


@pytest.mark.parametrize(("frequencies", "mu"), [([0, 0], 1.25), ([0, 0, 2], 2.25)])
def test_noise_is_named_and_not_chased(world, folder, frequencies, mu):
    trap = measured(world, folder, BOWL, frequencies=frequencies)
    state = parsob.solve({"trap": trap, "gas": IDEAL})
    (warning,) = state.warnings
    assert "noise" in warning and "0.3% of its range" in warning and max(state.points) <= 48
    # Four deviations of the mean of the noise under the Gaussian's density.
    deviation = 0.003 * np.ptp(BOWL) * (X[1] - X[0]) * (1.5**0.5 / (2 * np.pi)) ** 0.5
    assert 4 * deviation < state.error_parts["noise"] < 6 * deviation
    assert abs(state.chemical_potential - mu) < state.error_estimate < 8 * deviation


def test_a_step_under_noise_is_kept_and_its_noise_not_chased(world, folder):
    step = 6.0 * (X[:, None] > 0)
    noisy = parsob.solve({"trap": measured(world, folder, BOWL + step), "gas": IDEAL})
    clean = {"potential": "(x^2 + 2.25*y^2) / 2 + 6 * (x > 0)"}
    mu = parsob.solve({"trap": clean, "gas": IDEAL, "grid": {"accuracy": 1e-3}}).chemical_potential
    assert any("kept it" in warning for warning in noisy.warnings) and max(noisy.points) < 256
    assert abs(noisy.chemical_potential - mu) < noisy.error_estimate


def test_a_picture_of_a_channel_in_a_3d_trap_is_the_finite_square_well(world, folder):
    pattern = np.ones((8, 20), bool)
    pattern[:, 9:14] = False  # from x = -0.5 to 2
    path = saved(world, folder / "v.png", Image.fromarray(pattern).save)
    trap = {"file": path, "pixel_size": [0.5, 3], "height": 9, "frequencies": [0, 1, 2]}
    state = parsob.solve({"trap": trap, "gas": IDEAL, "grid": {"accuracy": 1e-3}})
    k = brentq(lambda k: k * np.tan(1.25 * k) - (18 - k * k) ** 0.5, 0, 1.25)
    assert abs(state.chemical_potential - k * k / 2 - 1.5) < state.error_estimate < 3e-3
    assert state.center_of_mass == pytest.approx([0.75, 0, 0], abs=0.01)


def test_a_case_of_arrays_and_quantities_is_stored_resumed_and_drawn(world, folder):
    units, x = pint.UnitRegistry(), np.linspace(-12, 12, 48, endpoint=False)
    nanokelvin = 4.29919e-3 * 40**2 * 0.04799243 * (x[:, None] ** 2 + (1.5 * x) ** 2)

    def case(potential):
        trap = {"potential": potential * units.nK, "units": {"length": "um", "energy": units.nK}}
        gas = {"mass": 86.90918 * units.amu, **IDEAL}
        return {"trap": trap, "gas": gas, "grid": {"half_width": 0.012 * units.mm}}

    path = folder / "state.h5"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "interrupted")
        stopped = parsob.solve(case(nanokelvin), output=path, overrides=["solver.time_limit=0"])
    assert stopped.status == "interrupted"
    with pytest.raises(InputError, match="trap.potential"):
        parsob.solve(case(2 * nanokelvin), output=path, resume=True)
    state = parsob.solve(case(nanokelvin), output=path, resume=True)
    assert state.physical["chemical_potential_hz"] == pytest.approx(50, rel=1e-5)
    figure = parsob.load(path).plot()
    if world.rank == 0:
        at, drawn = figure.axes[1].lines[0].get_data()
        assert np.interp(2, at, drawn) == pytest.approx(nanokelvin[28, 24], rel=1e-3)
