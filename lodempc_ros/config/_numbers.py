"""Numbers as people read and write them."""

import math
import re

DAY = 86_400.0  # seconds

_EVERYDAY_EXPONENTS = range(-4, 9)  # from 0.0001 to just under 1,000,000,000
_UNITS_OF_TIME = (("d", DAY), ("h", 3600), ("min", 60))
_STEPS_IN_RANGE, _MOST_DECIMALS, _LARGEST_PLAIN = 2000, 5, 1e7
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def plain_number(value: float, digits: int = 2) -> str:
    """`value` rounded to `digits` significant digits: 220, 0.0031 or 1.5e-07.

    Only a very small or large number has an exponent. It then has a decimal point and a signed exponent too, without
    which YAML would read it as text. So any finite result can be copied into a rig file.
    """
    if not math.isfinite(value):
        return str(float(value))
    if value == 0:
        return "0"
    rounded = f"{value:.{digits - 1}e}"
    mantissa, _, exponent = rounded.partition("e")
    if int(exponent) in _EVERYDAY_EXPONENTS:
        return repr(float(rounded)).removesuffix(".0")
    return f"{float(mantissa)}e{exponent}"


def describe_quantity(value: float, low: float, high: float, unit: str) -> str:
    """For an operator: 0.2936 m, or 50.0×10⁻⁶ m³/s. The range decides the decimals, as in the page's `text.js`."""
    unit = re.sub(r"\^(-?\d+)(?![.\d])", lambda power: power[1].translate(_SUPERSCRIPTS), unit)
    return f"{_in_range(value, low, high) if math.isfinite(value) else value} {unit}".strip()


def _in_range(value: float, low: float, high: float) -> str:
    decimals = max(0, math.ceil(-math.log10((high - low) / _STEPS_IN_RANGE) - 1e-9))
    if decimals > _MOST_DECIMALS or abs(value) >= _LARGEST_PLAIN:
        size = max(abs(value), abs(low), abs(high))
        if power := 3 * math.floor(math.log10(size) / 3 + 1e-9):
            scaled = _in_range(value / 10.0**power, 0.0, max(high - low, size / 10) / 10.0**power)
            return f"{scaled}×10{str(power).translate(_SUPERSCRIPTS)}"
    decimals = min(decimals, 15)
    return f"{round(value, decimals) + 0.0:.{decimals}f}"


def plain_duration(seconds: float) -> str:
    """In the largest unit of which it has two or more: 45 s, 3.3 min, 24 h or 7 d."""
    unit, length = next((each for each in _UNITS_OF_TIME if seconds >= 2 * each[1]), ("s", 1))
    return f"{plain_number(seconds / length, 3 if seconds >= 100 * length else 2)} {unit}"
