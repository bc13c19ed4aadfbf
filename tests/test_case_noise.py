"""A table's noise is found and measured, and its structure is not taken for noise."""

import numpy as np
import pytest

from parsob.inputs.tables.noise import find_noise

LINE, SIDE = np.linspace(-8, 8, 2001), np.linspace(-8, 8, 128)
X, Y = np.ix_(SIDE, SIDE)
BOWL = (X**2 + 2 * Y**2) / 2


def found(values, nodes=None):
    nodes = nodes or [np.linspace(-8, 8, n) for n in values.shape]
    return find_noise("table", tuple(range(values.ndim)), nodes, values, 0.0, True)


def white(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def speckle(shape, grain):
    waves = np.ix_(*map(np.fft.fftfreq, shape))
    return (
        abs(np.fft.ifftn(np.fft.fftn(white(shape)) * (sum(k * k for k in waves) < grain**-2))) ** 2
    )


CLEAN = {
    "bowl": BOWL,
    "beam": -np.exp(-BOWL / 4),
    "coarse": -np.exp(-BOWL / 4)[::6, ::6],
    "disc": BOWL + 30 * (X**2 + Y**2 > 20),
    "terraces": np.floor(BOWL / 5),
    "chequers": BOWL + (np.floor(X) + np.floor(Y)) % 2,
    "kinks": abs(np.sin(X)) + abs(Y),
    "speckle": BOWL + speckle(BOWL.shape, 8),
    "dither": white(BOWL.shape) > 0,
    "two lattices": LINE**2 + np.sin(150 * LINE) ** 2 + 0.3 * np.sin(93 * LINE + 1) ** 2,
    **{
        f"lattice of {period} points": BOWL + 0.3 * np.cos(np.pi * (X + Y) * 127 / 8 / period)
        for period in (2.1, 2.4, 3, 5, 11)
    },
}


@pytest.mark.parametrize("name", CLEAN)
def test_structure_is_no_noise(name):
    values = 1.0 * CLEAN[name]
    kept, noise = found(values)
    assert noise is None and kept is values


def test_nor_are_uneven_points():
    x = np.sort(np.random.default_rng(0).uniform(-8, 8, 500))
    assert found(np.cos(x), [x])[1] is None


@pytest.mark.parametrize(
    "clean",
    [
        LINE**2,
        BOWL,
        -60 * np.exp(-BOWL / 9),
        BOWL + 3 * np.sin(X) ** 2,
        BOWL[::4, ::4, None] + SIDE[::4],
    ],
    ids=["line", "bowl", "beam", "lattice", "solid"],
)
def test_noise_is_measured_and_taken_out(clean):
    values, noise = found(clean + 0.2 * white(clean.shape))
    assert noise.smoothed and noise.rms == pytest.approx(0.2, rel=0.2)
    assert np.std(values - clean) < 0.2 / 3


@pytest.mark.parametrize(
    "feature",
    [30.0 * (X > 1), -3.0 * (X**2 + Y**2 < 0.02), 0.05 * np.cos(12 * X) + 0 * Y],
    ids=["step", "dimple", "lattice below the noise"],
)
def test_sharp_features_under_noise_are_kept(feature):
    given = BOWL + feature + 0.2 * white(BOWL.shape)
    values, noise = found(given)
    assert not noise.smoothed and values is given and noise.rms == pytest.approx(0.2, rel=0.2)


def test_a_pictures_rounding_is_noise_but_its_fine_lattice_is_not():
    greys = np.round(BOWL + 60 * np.sin(9 * X) ** 2 * np.sin(7 * Y) ** 2)
    values, noise = find_noise("picture", (0, 1), [SIDE, SIDE], greys, 1.0, True)
    assert values is greys and noise.rms == pytest.approx(12**-0.5, rel=0.01)


def test_noise_is_found_on_the_walls_of_a_dark_box():
    x = np.linspace(-8, 8, 256)
    box = 30 * (1 + np.tanh(8 * (np.hypot(*np.ix_(x, x)) - 5)))
    assert found(box)[1] is None
    noise = found(box * (1 + 0.003 * white(box.shape)))[1]
    assert noise.rms_at([[7.0], [7.0]]).item() == pytest.approx(0.18, rel=0.3)
    assert noise.rms_at([[0.0], [0.0]]).item() < 1e-6
