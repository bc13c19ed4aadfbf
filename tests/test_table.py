"""The printed μ and its uncertainty."""

from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parsob.report.table import summary_table, with_uncertainty


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (45.45221234, 2.3e-5, "45.45221 ± 0.00003"),
        (45.45221234, 0.96e-3, "45.452 ± 0.001"),
        (-0.0004, 0.02, "0.00 ± 0.02"),
        (1784.63, 31.0, "1780 ± 40"),
        (231.0, 65.0, "230 ± 70"),
        (1.2345e9, 2e6, "1.234e+09 ± 2e+06"),
        (1.26e-19, 2e-20, "1.3e-19 ± 2e-20"),
        (1.5, 0.0, "1.500000000000000 ± 0.000000000000002"),
        (None, None, "unknown"),
    ],
)
def test_examples(value, error, text):
    assert with_uncertainty(value, error) == text


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.floats(-1e9, 1e9), st.floats(-5, 8))
def test_the_error_is_never_understated_and_no_digit_lies_beyond_it(value, exponent):
    error = 10**exponent
    shown, bound = map(Decimal, with_uncertainty(value, error).split(" ± "))
    assert error * (1 - 1e-8) <= bound <= 2 * error
    assert shown % Decimal(10) ** bound.adjusted() == 0
    assert len(bound.normalize().as_tuple().digits) == 1
    assert abs(shown - Decimal(value)) <= bound * Decimal("0.51")


SUMMARY = {
    "status": "converged",
    "chemical_potential": 2.0,
    "error_estimate": 1e-6,
    "scale": 1.0,
    "rms": [1.5, 164.81],
    "points": [8, 8],
    "half_width": [5, 5],
    "iterations": {},
    "seconds": {},
    "peak_memory_mb": 1,
    "ranks": 1,
    "physical": {"energy_unit_j": 1e-30, "length_unit_m": 2e-6, "trap_depth_nk": 201.3},
}


def test_the_size_is_about_the_centre_and_the_depth_is_printed():
    new = {"width": [1.5, 0.75], "center_of_mass": [-3e-17, 164.80123456], "trap_depth": 2.779}
    table = summary_table(SUMMARY | new)
    assert "1.5, 0.75 about the centre 0, 164.80123\n" in table
    assert "3, 1.5 µm about the centre 0, 329.6025 µm" in table
    assert "2.779  (201.3 nK)" in table


def test_an_older_result_has_its_size_about_the_origin():
    assert "3, 329.62 µm about the origin" in summary_table(SUMMARY)
