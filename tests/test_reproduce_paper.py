"""A quick part of scripts/reproduce_paper, and that its verdict can be no."""

import json
import runpy
from pathlib import Path

from pytest import approx

SCRIPT = Path(__file__).parents[1] / "scripts" / "reproduce_paper"


def test_the_1d_table_and_figure_by_both_methods(launcher, tmp_path):
    run = launcher.run(SCRIPT, "--dimensions", 1, "--seeds", 1, "-o", "out")
    assert run.returncode == 0, run.stdout + run.stderr
    assert "All 9 values of μ agree, and all 18 runs" in run.stdout
    assert "| 512 | 1 | 19.832 | 19.831541 |" in (tmp_path / "out/tables.md").read_text("utf-8")
    assert (tmp_path / "out/paper_1d.png").read_bytes().startswith(b"\x89PNG")

    script = runpy.run_path(str(SCRIPT))
    row, faults = script["ROWS"][1], script["faults"]
    runs = json.loads((tmp_path / "out/runs.json").read_text("utf-8"))
    runs = {r["seed"]: r for r in runs if (r["points"], r["g"]) == ([row.points], row.g)}
    assert faults(row, runs) == []
    for wrong in (
        {"chemical_potential": 19.831689},  # the odd state's
        {"cuts": [runs[0]["cuts"][0][::-1]]},
        {"status": "not converged"},
    ):
        assert len(faults(row, {**runs, 0: {**runs[0], **wrong}})) == 1


def test_the_papers_method_in_2d_on_two_ranks(cli, tmp_path):
    (tmp_path / "case.toml").write_text(
        "grid = { points = [64, 64], half_width = 10, scheme = 'paper' }\n"
        "trap = { potential = '0.1 * (x^2 + (1.5*y)^2 - 16)^2' }\n"
        "gas = { particles = 1000, g = 10 }\n"
        "solver = { method = 'paper', start = 'random', seed = 3 }\n"
    )
    run = cli("case.toml", "--json", "--no-save", ranks=2)
    assert run.returncode == 0, run.stderr
    summary = json.loads(run.stdout)
    assert summary["chemical_potential"] == approx(124.435496, abs=1e-6)
    assert summary["ground_state"] == "lowest found"
