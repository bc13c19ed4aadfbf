"""error_estimate against known answers; scripts/error_suite has the cases and the bounds."""

from conftest import ROOT


def test_estimates_cover_the_true_errors_and_are_not_far_above_them(launcher):
    done = launcher.run(ROOT / "scripts" / "error_suite")
    assert done.returncode == 0, done.stdout + done.stderr
    assert int(done.stdout.splitlines()[-1].split()[0]) >= 30
