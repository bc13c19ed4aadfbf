"""Fields that all ranks read a block at a time: a result file's arrays, and a case's V."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from parsob.case import Case
from parsob.errors import InputError
from parsob.mesh import Mesh
from parsob.runtime.blocks import explicit, shape_of, slabs, within
from parsob.runtime.collective import highest, together
from parsob.solution import Block

if TYPE_CHECKING:
    from mpi4py import MPI

    from parsob.storage.result import Result


@contextmanager
def open_shared(path: str | os.PathLike[str], comm: MPI.Comm) -> Iterator[Result]:
    """Collective: opens a result on every rank, and each verifies a share of its arrays."""
    from parsob.storage.result import open_result

    with ExitStack() as stack:
        with together(comm):
            result = stack.enter_context(open_result(path, verify=False))
            sums = result.sums(comm.rank, comm.size)
        if highest(comm, comm.bcast(result.checksums) != result.checksums):
            raise InputError(
                f"{path} is not the same file on all ranks: another run is writing to it, or the "
                "nodes do not share its folder."
            )
        result.check({name: comm.allreduce(part) for name, part in sums.items()})
        yield result


@dataclass(frozen=True)
class FileField:
    comm: MPI.Comm
    result: Result
    name: str = "psi"

    @property
    def mesh(self) -> Mesh:
        return self.result.mesh

    def read(self, block: Block) -> np.ndarray:
        block, result = explicit(block, self.mesh.points), self.result
        with together(self.comm):
            dtype = getattr(result, self.name).dtype
            values = np.empty((result.components, *shape_of(block)), dtype)
            for j, component in enumerate(values):
                for slab in slabs(block):
                    component[within(slab, block)] = result.read(self.name, j, slab)
        return values


@dataclass(frozen=True)
class SampledPotential:
    comm: MPI.Comm
    case: Case
    mesh: Mesh

    def read(self, block: Block) -> np.ndarray:
        potentials, axes = self.case.trap.potentials, self.mesh.axes
        with together(self.comm):
            values = np.empty((len(potentials), *shape_of(block)))
            for potential, component in zip(potentials, values, strict=True):
                for slab in slabs(block):
                    part = [axis[cut] for axis, cut in zip(axes, slab, strict=True)]
                    component[within(slab, block)] = potential(part)
        return values


def potential_to_store(comm: MPI.Comm, case: Case, mesh: Mesh) -> SampledPotential | None:
    """None if the stored case will give V, or V is not known on this mesh."""
    on_grid = any(potential.on_grid for potential in case.trap.potentials)
    if case.self_contained or (on_grid and mesh.points != case.grid.points):
        return None
    return SampledPotential(comm, case, mesh)
