# From Python: a round 2D gas goes from the ideal limit, μ = 1, to Thomas and Fermi's, √(g N / π).
# V is a function, parsob chooses each grid, and each solve starts from the last.
# Gives: chemical_potential = 56.4373
# Takes: 0.7 s on one core

import math

from mpi4py import MPI

import parsob


def harmonic(x, y):
    return (x**2 + y**2) / 2


state = None
for particles in (1, 10, 100, 1000, 10000):
    case = {
        "grid": {"dimension": 2},
        "trap": {"potential": harmonic},
        "gas": {"particles": particles, "g": 1.0},
    }
    state = parsob.solve(case, start=state)
    assert state.status == "converged" and not state.warnings
    if MPI.COMM_WORLD.rank == 0:
        limit = math.sqrt(particles / math.pi)
        print(f"N = {particles:5}   Thomas-Fermi {limit:7.4f}   μ = {state.chemical_potential:.4f}")
