"""What a rig file needs and a step test does not show: limits, a reference and a sample time."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import lsq_linear

from ..._types import Array
from .._readings import saturation
from ..paths._paths import UNIT_STEP, Path
from ..paths._step_test import StepTest

# By signal, the points of the rising curve through which it enters the linear model.
Curves = Mapping[str, tuple[Sequence[float], Sequence[float]]]

_MARGIN = 0.1  # of an output's range in the log, so that the loop has room to return to either end of it
_SAMPLES_PER_RESPONSE = 60
_PULL = 1e-3  # of the inputs to the middle of their ranges, which only decides what the references leave open


@dataclass(frozen=True)
class Layout:
    """What the file must fit in with, and what need not be guessed, by the log's names.

    Attributes:
        groups: "states" or "outputs", for an output that has its place already.
        taken: names that the model may not use.
    """

    loads: Collection[str] = ()
    groups: Mapping[str, str] = field(default_factory=dict)
    taken: Collection[str] = ()
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    sample_time: float | None = None


@dataclass(frozen=True)
class Guesses:
    """By the log's names. `guessed` names the signals whose limits nothing states."""

    limits: dict[str, tuple[float, float]]
    guessed: list[str]
    reference: dict[str, float]
    sample_time: float
    duration: float


def guess(test: StepTest, layout: Layout, curves: Curves | None = None) -> Guesses:
    """The limits are what the log covers. The reference is the steady state nearest to halfway through the test."""
    log, seen = test.log, {name: seen_range(test, name) for name in (*test.before, *test.outputs)}
    balance = _balance(test, layout.loads, seen)
    limits = {name: _input_limits(seen[name], balance.get(name), log.units.get(name, "")) for name in test.before}
    limits |= {name: _outward(*seen[name]) for name in test.before if name in layout.loads}
    limits |= {name: _output_limits(test, name, seen[name]) for name in test.outputs}
    known = {name: each for name in limits if (each := layout.limits.get(name) or log.limits(name))}
    limits |= known
    reference = {
        name: float(np.clip(np.clip(rounded(value, np.ptp(seen[name]) / 10), *seen[name]), *limits[name]))
        for name, value in _reference(test, layout.loads, seen, limits, curves or {}).items()
    }
    # An integrator sets no pace of its own, so the length of the test stands in. An oscillation counts by its period.
    paths, end = [path for fit in test.outputs.values() for _, path in fit.best.present], float(log.times[-1])
    paces = [max(path.settling, end / 10) if path.integrates else _quick_settling(path) for path in paths]
    paces += [4 * math.pi * path.time_constants[0] for path in paths if path.damping]
    sample_time = max(_round_down(min(paces) / _SAMPLES_PER_RESPONSE), float(f"{log.interval():.2g}"))
    sample_time = layout.sample_time or sample_time
    longest = max(max(path.settling, end / 3 * path.integrates) for path in paths)
    duration = sample_time * max(200, 10 * math.ceil(0.3 * longest / sample_time))
    return Guesses(limits, [name for name in limits if name not in known], reference, sample_time, duration)


def last_setpoints(test: StepTest, limits: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    """Of the outputs that were recorded in closed loop with their setpoints, as far as the readings went."""
    names = [name for name, fit in test.outputs.items() if fit.record and fit.record.has_setpoint]
    lasts = {name: test.log.held(f"{name}.reference")[-1] for name in names}
    return {y: float(np.clip(np.clip(last, *seen_range(test, y)), *limits[y])) for y, last in lasts.items()}


def rounded(value: float, size: float) -> float:
    """To the second digit of `size`."""
    return round(value, 1 - math.floor(math.log10(size))) + 0.0


def seen_range(test: StepTest, name: str) -> tuple[float, float]:
    """Of an output's readings, or of an input's values in the log and before it."""
    values = test.log.columns.get(f"{name}.measured", test.log.columns[name])
    before = [test.before[name]] if name in test.before else []
    return min([float(np.nanmin(values)), *before]), max([float(np.nanmax(values)), *before])


def _quick_settling(path: Path) -> float:
    """As `settling`, but from the time to 63 % of the response, which a slow tail does not lengthen."""
    times = path.dead_time + (path.settling - path.dead_time) * np.geomspace(1e-4, 1, 200)
    risen = times[np.argmax(path.response(UNIT_STEP, times) / path.gain > 1 - 1 / math.e)]
    return path.dead_time + 3 * float(risen - path.dead_time)


def _steady_gains(test: StepTest, names: Collection[str]) -> tuple[Array, Array]:
    """How each input moves each output's steady state or, if that integrates, its rate; and the drifts."""
    models = [fit.best for fit in test.outputs.values()]
    paths = [{u: p for u, p in test.paths(m).items() if p.form.integrators == m.integrators} for m in models]
    gains = [[each[name].gain if name in each else 0.0 for name in names] for each in paths]
    return np.array(gains), np.array([model.drift or 0.0 for model in models])


def _balance(test: StepTest, loads: Collection[str], seen: Mapping[str, tuple[float, float]]) -> dict[str, float]:
    """The inputs at which every integrating output stands still, for those that move one."""
    names, rows = [u for u in test.before if u not in loads], [f.best.integrators > 0 for f in test.outputs.values()]
    (gains, drifts), spans = _steady_gains(test, names), np.array([np.ptp(seen[name]) for name in names])
    if not any(rows):
        return {}
    moves = spans * np.linalg.lstsq(gains[rows] * spans, -drifts[rows], rcond=None)[0]
    used = np.count_nonzero(gains[rows], axis=0).tolist()
    return {name: test.before[name] + float(move) for name, move, flag in zip(names, moves, used, strict=True) if flag}


def _reference(
    test: StepTest,
    loads: Collection[str],
    seen: Mapping[str, tuple[float, float]],
    limits: Mapping[str, tuple[float, float]],
    curves: Curves,
) -> dict[str, float]:
    """Halfway from each first reading to the furthest, as far as inputs within the log's range can hold that."""

    def effect(name: str, value: Any) -> Any:
        return np.interp(value, *curves[name]) if name in curves else value

    def inverse(name: str, value: float) -> float:
        return float(np.interp(value, *curves[name][::-1])) if name in curves else value

    names, fits = [name for name in test.before if name not in loads], test.outputs.values()
    firsts = [float(fit.response.readings[0]) for fit in fits]
    furthest = [max(seen[y], key=lambda end: abs(end - first)) for y, first in zip(test.outputs, firsts, strict=True)]
    halfway = np.array(list(map(effect, test.outputs, (np.array(firsts) + furthest) / 2)))
    rests = np.array([fit.best.rest for fit in fits])
    (gains, drifts), integrates = _steady_gains(test, names), np.array([fit.best.integrators > 0 for fit in fits])
    before, (low, high) = np.array([test.before[u] for u in names]), np.array([effect(u, seen[u]) for u in names]).T
    sizes = np.abs(gains) @ (high - low) * np.where(integrates, _PULL, 1.0) + 1e-300
    # The unknowns are the inputs' changes, in their ranges. An integrating output must stand still above all.
    matrix = np.vstack([gains * (high - low) / sizes[:, None], _PULL * np.eye(len(names))])
    middle = ((low + high) / 2 - before) / (high - low)
    wanted = np.append(np.where(integrates, -drifts, halfway - rests) / sizes, _PULL * middle)
    bounds = (np.array([effect(u, limits[u]) for u in names]).T - before) / (high - low)
    bounds += np.array([[1.0], [-1.0]]) * _MARGIN / 2 * np.minimum(np.ptp(bounds, axis=0), 1.0)
    steady = rests + gains @ (lsq_linear(matrix, wanted, tuple(bounds), method="bvls").x * (high - low))
    return {y: inverse(y, x) for y, x in zip(test.outputs, np.where(integrates, halfway, steady).tolist(), strict=True)}


def _input_limits(seen: tuple[float, float], balance: float | None, unit: str) -> tuple[float, float]:
    """From off, which is the safe value, to the furthest in the log. An integrator must be able to move both ways."""
    low, high, room = min(seen[0], 0.0), max(seen[1], 0.0), (seen[1] - seen[0]) / 2
    if balance is not None and min(balance - low, high - balance) < room / 5:
        wide = min(low, balance - room), max(high, balance + room)
        low, high = (max(wide[0], min(low, 0.0)), min(wide[1], max(high, 100.0))) if unit == "%" else wide
    return _outward(low, high)


def _output_limits(test: StepTest, name: str, seen: tuple[float, float]) -> tuple[float, float]:
    """Not across 0, nor beyond a reading at which the rig stuck, such as the level at which a tank overflows."""
    margin, readings = _MARGIN * (seen[1] - seen[0]), test.outputs[name].response.readings
    limits = _outward(max(seen[0] - margin, 0.0) if seen[0] > 0 else seen[0] - margin, seen[1] + margin)
    ends = [end if abs(end - readings[0]) > margin else math.nan for end in saturation(readings)]
    return float(np.fmax(limits[0], min(ends[0], seen[0]))), float(np.fmin(limits[1], max(ends[1], seen[1])))


def _outward(low: float, high: float) -> tuple[float, float]:
    step = _round_down((high - low) / 30)
    return float(f"{step * math.floor(low / step + 1e-9):.12g}"), float(f"{step * math.ceil(high / step - 1e-9):.12g}")


def _round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = math.floor(math.log10(value) + 1e-9)
    return max(size for digit in (1, 2, 5) if (size := float(f"{digit}e{power}")) <= value * (1 + 1e-8))
