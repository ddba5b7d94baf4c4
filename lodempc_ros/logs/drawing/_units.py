"""The units in pictures and tables."""

from ...config.tables._units import SECONDS


def time_unit(seconds: float) -> tuple[str, float]:
    """The unit in which to show times up to these seconds, and its length."""
    if seconds >= 3 * SECONDS["day"]:
        return "d", SECONDS["day"]
    return ("h", SECONDS["h"]) if seconds >= 3 * SECONDS["h"] else ("s", 1.0)
