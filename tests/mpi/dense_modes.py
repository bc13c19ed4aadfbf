"""The Bogoliubov matrix written out in full, on the reference's own operators."""

import numpy as np
from reference import Reference

from parsob.runtime.blocks import fetch, whole
from parsob.runtime.startup import start_mpi


def bogoliubov_matrix(case, psi):
    """Acts on (u, v), each [component, point]. `psi` is as `gather` gives it."""
    reference = Reference(case)
    psi = unknowns(reference, psi).astype(complex)
    count, n = psi.shape
    rho = abs(psi) ** 2
    field = reference.g @ rho + reference.quintic * rho**2
    columns = np.array([reference.linear(np.tile(e, (count, 1))) for e in np.eye(n)])
    a, b = np.zeros((2, count, n, count, n), complex)
    for j in range(count):
        h = columns[:, j].T + np.diag(field[j])
        a[j, :, j] = h - np.eye(n) * np.vdot(psi[j], h @ psi[j]).real / rho[j].sum()
        for k in range(count):
            slope = reference.g[j, k] + (j == k) * 2 * reference.quintic * rho[j]
            a[j, :, k] += np.diag(slope * psi[j] * psi[k].conj())
            b[j, :, k] = np.diag(slope * psi[j] * psi[k])
    a, b = a.reshape(count * n, -1), b.reshape(count * n, -1)
    return np.block([[a, b], [-b.conj(), -a.conj()]])


def unknowns(reference, values):
    """Without the walls' points, and with the grid's axes as one."""
    inner = values[(..., *(slice(int(b == "wall"), None) for b in reference.boundary))]
    return inner.reshape(-1, reference.coordinates[0].size)


def spectrum(matrix, zero_modes):
    """|Re ω| + i |Im ω| of each pair ±ω, ascending in size, without the lowest `zero_modes`."""
    values = np.linalg.eigvals(matrix)
    values = values[np.argsort(abs(values))][2 * zero_modes :: 2]
    return abs(values.real) + 1j * abs(values.imag)


def shapes(state):
    fields = state._record.groups["modes"].fields
    return [fetch(start_mpi(), fields[name], whole(state.points)) for name in "uv"]
