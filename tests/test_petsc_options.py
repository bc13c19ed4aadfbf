"""The default run goes through PETSc's solvers, and the user's options reach them."""

import json
import re

from pytest import approx


def test_the_default_run_shows_snes_the_sobolev_ksp_and_multigrid(cli, small_case):
    views = ["-snes_view", "-sobolev_ksp_view", "-log_view"]
    run = cli(small_case, "--no-save", "--", *views, ranks=2)
    assert run.returncode == 0, run.stderr
    output = run.stdout + run.stderr
    assert re.search(r"SNES Object: 2 MPI processes\s+type: newtonls", output)
    assert re.search(r"KSP Object: \(sobolev_\) 2 MPI processes", output)
    assert re.search(r"PC Object: \(sobolev_\) 2 MPI processes\s+type: mg", output)
    for event in ("SNESSolve", "KSPSolve", "PCApply", "MatMult"):
        assert re.search(rf"^{event} +[1-9]", output, re.MULTILINE), event


def test_options_change_the_work_and_not_the_answer(python, small_case):
    run = python(
        """
import json, parsob
parsob.solve("case.toml")
from petsc4py import PETSc
found = []
for options in ({}, {"sobolev_pc_type": "jacobi"}, {"ksp_max_it": 1}):
    for name, value in options.items():
        PETSc.Options().setValue(name, value)
    found.append(parsob.solve("case.toml").summary)
    for name in options:
        PETSc.Options().delValue(name)
print(json.dumps(found))
"""
    )
    assert run.returncode == 0, run.stderr
    default, jacobi, truncated = summaries = json.loads(run.stdout)
    for summary in summaries:
        assert summary["status"] == "converged"
        assert summary["chemical_potential"] == approx(default["chemical_potential"], rel=1e-7)
    assert jacobi["iterations"]["linear"] > 2 * default["iterations"]["linear"]
    assert default["iterations"]["linear"] > default["iterations"]["newton"]
    assert truncated["iterations"]["linear"] <= truncated["iterations"]["newton"]
