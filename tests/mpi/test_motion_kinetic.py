"""The kinetic flow against dense sine, cosine and Fourier matrices, however the grid is cut."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

from parsob.dynamics import space as spaces
from parsob.dynamics.kinetic import Kinetic
from parsob.grid.axis import Axis
from parsob.grid.pencils import pencil_layout

AXES = st.tuples(st.sampled_from(["wall", "natural", "periodic"]), st.integers(5, 14))


def eigenvectors(axis):
    """As columns, with their k²/2."""
    n, j = axis.cells, np.arange(axis.size)
    if axis.boundary == "periodic":
        k = 2 * np.pi * np.fft.fftfreq(n)
        vectors = np.exp(1j * np.outer(j, k))
    elif axis.walled:
        vectors = np.sin(np.outer(j + 1, k := np.pi * (j + 1) / n))
    else:
        vectors = np.cos(np.outer(j + 0.5, k := np.pi * j / n))
    return vectors / np.linalg.norm(vectors, axis=0), (k / axis.spacing) ** 2 / 2


def along_all(matrices, u):
    for a, matrix in enumerate(matrices):
        u = np.moveaxis(np.tensordot(matrix, u, (1, a)), 0, a)
    return u


@pytest.mark.parametrize("slabs", [True, False])
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.lists(AXES, min_size=1, max_size=3))
def test_each_wave_turns_at_its_rate_or_the_cap(slabs, cells):
    axes = tuple(Axis(end, n, 0.0, 3.0 + a, n) for a, (end, n) in enumerate(cells))
    sizes, count, masses = [axis.size for axis in axes], len(axes), [1.0, 2.5]
    whole = np.random.default_rng(0).normal(size=(2, *sizes, 2)).view(complex)[..., 0]
    vectors, energies = zip(*map(eigenvectors, axes), strict=True)
    cut = pencil_layout(sizes, MPI.COMM_WORLD.size, range(1, count) if slabs else [0][: count - 1])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spaces, "_layout", lambda axes, size: cut)
        space = spaces.Space(MPI.COMM_WORLD, axes, masses, spaces.EXACT)
    with space, Kinetic(space) as kinetic:
        for cap, shares in ((7.3, None), (1e3, None), (0.01, None), (9.1, np.array([0.5, 1, 2]))):
            space.transform.values[...] = whole[(..., *space.grid.block)]
            kinetic.drift(rate := -0.01 - 0.3j, cap, None if shares is None else shares[:count])
            each = [e * (1 if shares is None else shares[a]) for a, e in enumerate(energies)]
            capped = np.minimum(sum(np.ix_(*each)), cap)
            for found, u, mass in zip(space.transform.values, whole, masses, strict=True):
                spectrum = along_all([v.conj().T for v in vectors], u)
                expected = along_all(vectors, spectrum * np.exp(rate * capped / mass))
                assert np.allclose(found, expected[space.grid.block], 0, 1e-12)
