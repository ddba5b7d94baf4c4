"""What a rig file needs and a step test does not show: limits, a reference and a sample time."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ._step_test import StepTest

_FULL_SCALES = (1.0, 100.0)  # an input that stays below one of these is taken to end there
_SAMPLES_PER_RESPONSE = 60


@dataclass(frozen=True)
class Guesses:
    """By the log's names. `guessed` names the signals whose limits the log does not state."""

    limits: dict[str, tuple[float, float]]
    guessed: list[str]
    safe: dict[str, float]
    reference: dict[str, float]
    sample_time: float
    duration: float


def guess(test: StepTest, loads: Collection[str]) -> Guesses:
    """The limits are what the log covers and half as much on each side. The reference lies halfway through the test."""
    log, balance = test.log, _balance(test, loads, test.rests)
    seen = {name: _seen(test, name, rest) for name, rest in test.rests.items()}
    moved = {name: _halfway(rest, seen[name]) for name, rest in test.rests.items() if name not in loads}
    inputs, reference = _balance(test, loads, test.rests | moved), {}
    limits = {
        name: _input_limits(each, balance[name], log.units.get(name, ""), _integrated(test, name))
        for name, each in seen.items()
    }
    for name, output in test.outputs.items():
        low, high = _seen(test, name, output.rest)
        reference[name] = output.rest + sum(gain * (inputs[u] - test.rests[u]) for u, (gain, _) in output.paths.items())
        if output.integrates:
            reference[name] = _halfway(output.rest, (low, high))
        low, high = min(low, reference[name]), max(high, reference[name])
        margin = (high - low) / 2
        limits[name] = _outward(max(low - margin, 0.0) if low > margin / 5 else low - margin, high + margin)
        reference[name] = rounded(reference[name], (high - low) / 10)
    stated = {name: (log.constant(f"{name}.min"), log.constant(f"{name}.max")) for name in limits}
    known = {name: (low, high) for name, (low, high) in stated.items() if low is not None and high is not None}
    limits |= known
    reference = {name: float(np.clip(value, *limits[name])) for name, value in reference.items()}
    # An integrator sets no pace of its own, so the length of the test stands in. A swing counts by its period.
    paths = [path for output in test.outputs.values() for _, path in output.paths.values()]
    lasting = [max(path.settling, log.times[-1] / 10 * path.integrates) for path in paths]
    quickest = min(lasting + [4 * math.pi * path.time_constants[0] for path in paths if path.damping])
    sample_time = max(_round_down(quickest / _SAMPLES_PER_RESPONSE), float(f"{log.interval():.2g}"))
    duration = sample_time * max(200, 10 * math.ceil(0.3 * max(lasting) / sample_time))
    safe = {
        name: 0.0 if limits[name][0] <= 0 <= limits[name][1] else float(np.clip(float(f"{rest:.6g}"), *limits[name]))
        for name, rest in balance.items()
    }
    return Guesses(limits, [name for name in limits if name not in known], safe, reference, sample_time, duration)


def rounded(value: float, size: float) -> float:
    """To the second digit of `size`."""
    return round(value, 1 - math.floor(math.log10(size))) + 0.0


def _seen(test: StepTest, name: str, rest: float) -> tuple[float, float]:
    values = test.outputs[name].run if name in test.outputs else test.log.columns[name]
    return min(float(np.nanmin(values)), rest), max(float(np.nanmax(values)), rest)


def _halfway(start: float, seen: tuple[float, float]) -> float:
    return (start + max(seen, key=lambda value: abs(value - start))) / 2


def _integrated(test: StepTest, name: str) -> bool:
    return any(name in output.paths and output.paths[name][1].integrates for output in test.outputs.values())


def _balance(test: StepTest, loads: Collection[str], wished: dict[str, float]) -> dict[str, float]:
    """The inputs nearest to those wished for at which every integrating output stands still."""
    names = [name for name in test.rests if name not in loads]
    outputs = [output for output in test.outputs.values() if output.integrates]
    if not outputs:
        return wished
    gains = np.array(
        [[o.paths[u][0] if u in o.paths and o.paths[u][1].integrates else 0 for u in names] for o in outputs]
    )
    spans = np.array([np.ptp(_seen(test, name, test.rests[name])) for name in names])
    slopes = gains @ [wished[name] - test.rests[name] for name in names] + [output.drift for output in outputs]
    moves = spans * np.linalg.lstsq(gains * spans, -slopes, rcond=None)[0]
    return wished | {name: wished[name] + float(move) for name, move in zip(names, moves, strict=True)}


def _input_limits(seen: tuple[float, float], balance: float, unit: str, integrated: bool) -> tuple[float, float]:
    """Not across 0 or a customary full scale, unless an integrating output could then move only one way."""
    low, high = min(seen[0], balance), max(seen[1], balance)
    margin = (high - low) / 2
    wide = _outward(low - margin, high + margin)
    full = (
        100.0 if unit == "%" else next((scale for scale in _FULL_SCALES if max(-seen[0], seen[1]) <= scale), math.inf)
    )
    narrow = max(wide[0], 0.0 if seen[0] >= 0 else -full), min(wide[1], 0.0 if seen[1] <= 0 else full)
    narrow = min(narrow[0], seen[0]), max(narrow[1], seen[1])
    one_way = integrated and unit != "%" and min(balance - narrow[0], narrow[1] - balance) < margin / 5
    return wide if one_way else narrow


def _outward(low: float, high: float) -> tuple[float, float]:
    step = _round_down((high - low) / 10)
    return float(f"{step * math.floor(low / step + 1e-9):.12g}"), float(f"{step * math.ceil(high / step - 1e-9):.12g}")


def _round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = math.floor(math.log10(value) + 1e-9)
    return max(size for digit in (1, 2, 5) if (size := float(f"{digit}e{power}")) <= value * (1 + 1e-8))
