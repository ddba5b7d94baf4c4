"""Numbers in advice and messages."""

import math

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros.config._numbers import describe_quantity, plain_number


@pytest.mark.parametrize(
    ("value", "digits", "text"),
    [
        (217.3, 2, "220"),
        (99.7, 2, "100"),
        (18000.0, 4, "18000"),
        (-0.003149, 2, "-0.0031"),
        (2.0, 4, "2"),
        (2.0e-4, 2, "0.0002"),
        (1.0e-5, 2, "1.0e-05"),
        (3.0e-7, 1, "3.0e-07"),
        (1.26e12, 2, "1.3e+12"),
        (-0.0, 2, "0"),
        (-math.inf, 2, "-inf"),
        (math.nan, 2, "nan"),
    ],
)
def test_everyday_numbers_have_no_exponent(value, digits, text):
    assert plain_number(value, digits) == text


@given(st.floats(-1e300, 1e300), st.integers(1, 12))
def test_yaml_reads_the_rounded_number(value, digits):
    assert yaml.safe_load(plain_number(value, digits)) == float(f"{value:.{digits}g}")


def test_a_quantity_has_the_decimals_that_its_range_needs():
    assert describe_quantity(0.293578, 0, 0.6, "m") == "0.2936 m"
    assert describe_quantity(5e-5, 0, 2e-4, "m^3/s") == "50.0×10⁻⁶ m³/s"
    assert describe_quantity(-1e-9, 0, 100, "") == "0.00"
    assert describe_quantity(2.5e7, 0, 1e8, "Pa") == "25.00×10⁶ Pa"
