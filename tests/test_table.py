"""The printed μ and its uncertainty."""

from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parsob.report.table import with_uncertainty


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (45.45221234, 2.3e-5, "45.45221 ± 0.00003"),
        (45.45221234, 0.96e-3, "45.452 ± 0.001"),
        (-0.0004, 0.02, "0.00 ± 0.02"),
        (1784.63, 31.0, "178e1 ± 4e1"),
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
    assert shown.as_tuple().exponent == bound.as_tuple().exponent
    assert len(bound.as_tuple().digits) == 1
    assert abs(shown - Decimal(value)) <= bound * Decimal("0.51")
