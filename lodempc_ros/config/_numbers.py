"""Numbers as people read and write them."""

import math

_EVERYDAY_EXPONENTS = range(-4, 9)  # from 0.0001 to just under 1,000,000,000
_UNITS_OF_TIME = (("d", 86400), ("h", 3600), ("min", 60))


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


def plain_duration(seconds: float) -> str:
    """In the largest unit of which it has two or more: 45 s, 3.3 min, 24 h or 7 d."""
    unit, length = next((each for each in _UNITS_OF_TIME if seconds >= 2 * each[1]), ("s", 1))
    return f"{plain_number(seconds / length, 3 if seconds >= 100 * length else 2)} {unit}"
