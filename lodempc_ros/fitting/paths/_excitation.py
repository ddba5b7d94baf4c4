"""What the inputs of a log do: where their steps are, and for how long they hold."""

from collections.abc import Sequence

import numpy as np

from ..._types import Array
from ...logs.judging._response import noise_level
from ._paths import Steps

_STEP = 0.1  # of an input's range: a smaller change is no step
_FIRST_ROWS = 0.1  # of the log
_LEAST_READINGS = 5
_MOST_BLOCKS = 12
_STRETCHES = 30
_SINE = 0.1  # of an input's standard deviation: the most that a sine wave may leave unexplained


def held(steps: Steps, times: Array) -> Array:
    """The input at these times. It is 0 before the log."""
    return np.append(0.0, steps[1])[np.searchsorted(steps[0], times, "right")]


def step_times(steps: Steps) -> Array:
    """When the input has moved by a tenth of its range since the last such time."""
    size, level, times = _STEP * np.ptp(np.append(steps[1], 0.0)), 0.0, []
    for time, value in zip(steps[0].tolist(), steps[1].tolist(), strict=True):
        if abs(value - level) > size:
            level = value
            times.append(time)
    return np.array(times)


def plateaus(steps: Steps, duration: float, interval: float) -> tuple[Array, Array, Array]:
    """When each level begins and ends, and its value. A level lasts for some rows, or to the end of the log."""
    starts, values = steps
    ends = np.append(starts[1:], duration)
    kept = ends - starts > (_LEAST_READINGS - 0.5) * interval
    kept[-1] = True
    return starts[kept], ends[kept], values[kept]


def longest_hold(steps: Steps, duration: float) -> float:
    """For how long the log shows the response to one step. An input that is noisy or pulsed counts by its means."""
    versions = steps, averaged(steps, duration, _STRETCHES)
    return max(float(np.diff(step_times(each), append=duration).max(initial=0.0)) for each in versions)


def averaged(steps: Steps, duration: float, count: int) -> Steps:
    """The means over so many equal stretches. They have the same integral."""
    edges, knots = np.linspace(0, duration, count + 1), np.append(steps[0], duration)
    area = np.interp(edges, knots, np.append(0.0, np.cumsum(steps[1] * np.diff(knots))))
    return edges[:-1], np.diff(area) / np.diff(edges)


def longest_seen_delay(steps: Steps, duration: float) -> float:
    """The longest dead time or swing that the input holds still long enough to show."""
    return min(_half_period(steps, duration), longest_hold(steps, duration)) / 2


def _half_period(steps: Steps, duration: float) -> float:
    """The mean time for which the input stays clearly on one side of its mean."""
    values = held(steps, np.linspace(0, duration, 5000))
    offsets = values - values.mean()
    sides = np.sign(offsets[np.abs(offsets) > values.std() / 2])
    return duration / max(1, int(np.count_nonzero(np.diff(sides))))


def sine_frequency(steps: Steps, duration: float) -> float | None:
    """In radians per second, if the input is a single sine wave of at least one period."""
    times = np.linspace(0, duration, 2000)
    values = held(steps, times)
    if not values.std():
        return None
    peak = int(np.abs(np.fft.rfft(values - values.mean())).argmax())

    def remainder(frequency: float) -> float:
        waves = np.column_stack([np.ones(len(times)), np.sin(frequency * times), np.cos(frequency * times)])
        return float(np.std(waves @ np.linalg.lstsq(waves, values, rcond=None)[0] - values))

    best = min((2 * np.pi / duration * np.linspace(max(peak - 1, 1), peak + 1, 81)).tolist(), key=remainder)
    return best if remainder(best) < _SINE * values.std() else None


def shows_its_start(steps: Sequence[Steps], times: Array, readings: Array) -> bool:
    """Whether the log can tell a motion from before its first row from the response to its steps.

    It cannot if the only steps come in its first rows, unless the output clearly moves before them.
    """
    moments = np.concatenate([step_times(each) for each in steps])
    return moments.max() > _FIRST_ROWS * times[-1] or bool(moves_before_the_steps(steps, times, readings))


def moves_before_the_steps(steps: Sequence[Steps], times: Array, readings: Array) -> bool | None:
    """None if there are too few readings to tell."""
    early = readings[times <= min(step_times(each)[0] for each in steps)]
    if len(early) < _LEAST_READINGS:
        return None
    return bool(np.std(early) > 2 * noise_level(readings) + 1e-3 * np.ptp(readings))


def whole_steps(steps: Sequence[Steps], times: Array) -> list[Array]:
    """Sets of rows to leave out of a fit in turn. Each runs from one step to another.

    An input's only step cannot be left out, so the last third of it is.
    """
    moments = [step_times(each) for each in steps]
    edges: list[float] = []
    for time in np.sort(np.concatenate(moments)).tolist():
        if not edges or time > edges[-1] + times[-1] / _MOST_BLOCKS:
            edges.append(time)
    blocks = []
    for start, end in zip(edges, [*edges[1:], np.inf], strict=True):
        if any(((each >= start) & (each < end)).all() for each in moments):
            start += (min(end, times[-1]) - start) * 2 / 3
        blocks.append((times > start) & (times <= end))
    return [block for block in blocks if block.any()]
