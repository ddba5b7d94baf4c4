"""The one definition of "within its limits" and of "at its reference". Values are in ranges.

The status, the alarms, the step test and the verdict on a run all use it, for one signal at a time. Only that signal's
own noise is forgiven. The functions are also kernels.
"""

import math

AT_THE_LIMIT = 0.001  # a signal that is no further beyond a limit is within it
ON_TARGET = 0.005  # a signal that is no further from its reference is at it
_MOST_UNSTATED_NOISE = 0.02  # what seems to be more is seldom noise, but the signal's own jumps
_NARROWEST_RANGE, _RANGE_PER_SIZE = 0.2, 4.0


def used_range(size: float) -> float:
    """The range in which errors count: less than all of it, for a signal that stays far smaller than its limits."""
    return min(max(_RANGE_PER_SIZE * size, _NARROWEST_RANGE), 1.0)


def forgiven_noise(stated: float, seen: float) -> float:
    """A sensor's standard deviation, from its `noise` and from what its readings show."""
    return max(stated, min(seen, _MOST_UNSTATED_NOISE))


def limit_tolerance(noise: float, readings: float) -> float:
    """How far the worst of so many readings may lie beyond a limit. Noise gives it √(2 ln readings) deviations."""
    return AT_THE_LIMIT + noise * (1.0 + math.sqrt(2.0 * math.log(readings)))


def reference_tolerance(noise: float, ripple: float) -> float:
    """How far a signal may lie from its reference or band. `ripple` is what its inputs' steps force on it."""
    return ON_TARGET + noise + ripple
