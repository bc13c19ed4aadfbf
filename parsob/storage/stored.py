"""Fields that all ranks read a block at a time: a result file's arrays, and a case's V."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from parsob.case import Case
from parsob.errors import InputError
from parsob.mesh import Mesh
from parsob.runtime.blocks import hold, shape_of, slabs, within
from parsob.runtime.collective import highest, together
from parsob.solution import Block, Group, StoredField
from parsob.storage.record import Record

if TYPE_CHECKING:
    from mpi4py import MPI

    from parsob.storage.arrays import Checked
    from parsob.storage.result import Result


@contextmanager
def open_shared(path: str | os.PathLike[str], comm: MPI.Comm) -> Iterator[Result]:
    """Collective: opens a result on every rank, and each verifies a share of its arrays."""
    from parsob.storage.result import open_result

    with ExitStack() as stack:
        with together(comm):
            result = stack.enter_context(open_result(path, verify=False))
        verify_together(comm, result)
        yield result


def verify_together(comm: MPI.Comm, file: Checked) -> None:
    from parsob.storage.arrays import check_sums, sums

    with together(comm):
        parts = sums(file, comm.rank, comm.size)
    if highest(comm, comm.bcast(file.checksums) != file.checksums):
        raise InputError(
            f"{file.path} is not the same file on all ranks: another run is writing to it, or the "
            "nodes do not share its folder."
        )
    check_sums(file, {name: comm.allreduce(part) for name, part in parts.items()})


@dataclass(frozen=True)
class FileField:
    """An array of an open file, such as "psi" or "modes/u", whose errors all ranks share."""

    comm: MPI.Comm
    result: Checked
    name: str = "psi"

    @property
    def mesh(self) -> Mesh:
        return self.result.arrays[self.name].mesh

    def read(self, block: Block) -> np.ndarray:
        with together(self.comm):
            return self.result.arrays[self.name].read(block)


def stored_groups(comm: MPI.Comm, result: Result) -> dict[str, Group[StoredField]]:
    """For a Checkpoint: nothing is read until it is asked for, so the file must stay open."""
    groups = {}
    for name, group in result.groups.items():
        fields = {key: FileField(comm, result, f"{name}/{key}") for key in group.fields}
        groups[name] = replace(group, fields=fields)
    return groups


def held_record(comm: MPI.Comm, result: Result) -> Record:
    """Collective: the record with its groups' fields in memory, a share on each rank."""
    groups: dict[str, Group[Any]] = dict(stored_groups(comm, result))
    for name, group in groups.items():
        groups[name] = replace(group, fields={k: hold(comm, f) for k, f in group.fields.items()})
    return replace(result.record, groups=groups)


@dataclass(frozen=True)
class SampledPotential:
    comm: MPI.Comm
    case: Case
    mesh: Mesh

    def read(self, block: Block) -> np.ndarray:
        model, axes = self.case.model, self.mesh.axes
        potentials = [v for v in model.potentials for _ in range(model.spin_states)]  # as u has
        with together(self.comm):
            values = np.empty((len(potentials), *shape_of(block)))
            for potential, component in zip(potentials, values, strict=True):
                for slab in slabs(block):
                    part = [axis[cut] for axis, cut in zip(axes, slab, strict=True)]
                    component[within(slab, block)] = potential(part)
        return values


def potential_to_store(comm: MPI.Comm, case: Case, mesh: Mesh) -> SampledPotential | None:
    """None if the stored case will give V, or V is not known on this mesh."""
    on_grid = any(potential.on_grid for potential in case.model.potentials)
    if case.self_contained or (on_grid and mesh.points != case.grid.points):
        return None
    return SampledPotential(comm, case, mesh)
