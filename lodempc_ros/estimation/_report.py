"""What the estimator has learnt, and what it has found wrong with the readings, in words."""

import math
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..config._keys.bridge import has_trip
from ..config._numbers import plain_duration, plain_number
from ..config._signal import Signal
from ..diagnosis._validation import DEAD, NO_EFFECT, OUT_OF_RANGE, STUCK
from ..safety._alarms import describe_excess
from ._bandwidth import highest_place, interpolate
from ._estimator import BEYOND_LIMIT, ESTIMATE_BEYOND, FAULTY, SILENT, STICKING, Estimator
from ._innovations import SIGMAS
from ._learning import Learning, lag, lag_deviation
from ._margins import PHASE_LAG
from ._parts import needed_margin
from ._ringing import STICKS
from .disturbance._cycle import HARMONICS

_WORTH_SAYING = 0.03  # of a constant, of a rate's usual size or of an output's range
_WORTH_SHOWING = 0.002  # of a signal's range: the effect of a disturbance that moves

_FAULTS = {
    OUT_OF_RANGE: "reads {value}, far outside its limits; look for a broken wire",
    DEAD: "jumped to {value}, further than the rig can move, and has stayed there",
    STUCK: "stays at {value} and does not answer the inputs; the sensor is stuck, or an actuator does nothing",
    NO_EFFECT: "behaves as if an input that runs flat out were off; look for a dry pump, then reset",
}


@dataclass(frozen=True)
class Learnt:
    """Only what stands out from its uncertainty.

    Attributes:
        values: "lag" and "lag borne" (the delay margin) in seconds, "constants.<name>", "gain.<input>" and
            "speed.<state>" as factors, and "load.<state>", the disturbance, in the state's unit per second. A
            disturbance that moves has "period" or "wander time" in seconds, and "cycle.<signal>" or "wander.<signal>":
            how far it would move that signal without control.
    """

    values: dict[str, float]
    sentences: list[str]


@dataclass(frozen=True)
class LoopMargins:
    delay_margin: float
    gain_margin: float


def learnt(estimator: Estimator) -> Learnt:
    model, config, found = estimator.model, estimator.model.config, Learnt({}, [])
    seconds = float(lag(estimator.learning))
    if seconds > max(2 * lag_deviation(estimator.learning), config.sample_time / 2):
        seconds = _phase_delay(estimator.learning)
        found.values["lag"] = seconds
        lines = ", ".join(f"{signal.key}.delay: {plain_number(signal.delay + seconds)}" for signal in config.inputs)
        found.sentences.append(
            f"The rig lags {plain_number(seconds)} s more than its file says. State that with `{lines}`, "
            f"or keep the loop calm for it with `controller.lag: {plain_number(seconds)}`."
        )
    found.values["lag borne"] = float(estimator.bandwidth.delay_margin[0])
    if estimator.ringing.margin[0] >= needed_margin(estimator) and config["controller.method"] != "pid":
        calm = plain_number(seconds + needed_margin(estimator))
        found.sentences.append(f"The loop rang, and calmed itself. To start that calm, write `controller.lag: {calm}`.")
    if estimator.ringing.finding[0] == STICKS and estimator.ringing.time_left[0] > 0:
        found.sentences.append(_sticking(estimator))
    _add_numbers(estimator, found)
    _add_cycle(estimator, found)
    _add_wandering(estimator, found)
    signals, usual_sizes = (*config.states, *config.outputs), [*model.rate_scale, *[1.0] * model.p]
    for signal, disturbance, usual in zip(signals, estimator.corrected.offsets, usual_sizes, strict=True):
        if abs(disturbance) > _WORTH_SAYING * usual:
            found.values[f"load.{signal.name}"] = float(disturbance * signal.span)
    return found


def learnt_numbers(estimator: Estimator) -> dict[str, float]:
    """The present value of each number that is being learnt and has a name, however uncertain. Keys as in `Learnt`."""
    corrected, model = estimator.corrected, estimator.model
    keys = {slot: f"constants.{name}" for slot, name in enumerate(model.parameter_names) if name}
    keys |= {slot: f"gain.{signal.name}" for slot, signal in enumerate(model.config.inputs, corrected.first_gain)}
    keys |= {slot: f"speed.{state.name}" for slot, state in enumerate(model.config.states, corrected.first_speed)}
    slots = [slot for slot in estimator.learning.slots.tolist() if slot in keys]
    numbers = {keys[slot]: float(corrected.parameters[slot]) for slot in slots}
    return numbers | {"lag": max(_phase_delay(estimator.learning), 0.0)}


def describe_faults(estimator: Estimator) -> dict[str, str]:
    """By name, a sentence on each sensor that is faulty, or has been silent for too long."""
    validation, sentences = estimator.validation, {}
    for i, index in enumerate(estimator.signals.tolist()):
        sensor = estimator.model.config.signals[index]
        if validation.faults[i]:
            sentences[sensor.name] = _describe_fault(estimator, i)
        elif validation.silence[i] > validation.timeouts[i]:
            sentences[sensor.name] = f"No reading of {sensor.label}."
    return sentences


def _phase_delay(learning: Learning) -> float:
    """The dead time with the learnt lag's phase at the loop's first bandwidth. Its mean has a tail of little weight."""
    frequency = PHASE_LAG / (learning.lengths[-1] / 2)
    stages = np.cumprod(1 / (1 + 1j * frequency * np.diff(learning.lengths, prepend=0.0)))
    return float(-np.angle(learning.weights @ np.append(1.0, stages)) / frequency)


def _add_numbers(estimator: Estimator, found: Learnt) -> None:
    learning, corrected, config, lines = estimator.learning, estimator.corrected, estimator.model.config, []
    for k, slot in enumerate(learning.slots):
        value, shift, variance = float(corrected.parameters[slot]), abs(learning.mean[k]), learning.covariance[k, k]
        if variance > 0.5**2 or shift**2 < SIGMAS**2 * variance or shift * learning.deviations[k] < _WORTH_SAYING:
            continue
        if slot >= corrected.first_speed:
            state = config.states[slot - corrected.first_speed]
            found.values[f"speed.{state.name}"] = value
            found.sentences.append(f"{state.label} moves {value:.2f} times as fast as the file says.")
        elif slot >= corrected.first_gain:
            signal = config.inputs[slot - corrected.first_gain]
            found.values[f"gain.{signal.name}"] = value
            found.sentences.append(f"{signal.label} acts {value:.2f} times as strongly as the file says.")
        elif name := estimator.model.parameter_names[slot]:
            found.values[f"constants.{name}"] = value
            lines.append(f"`system.constants.{name}: {plain_number(value, 3)}`")
    if lines:
        remedy = "`lodempc identify` fits them more exactly."
        found.sentences.append(f"The rig behaves as with {', '.join(lines)}. {remedy}")


def _effects(estimator: Estimator, frequency: float) -> Array:
    """By signal and disturbance, the learnt model's own response at that many radians per sample."""
    loop, n, jacobian = estimator.margins.loop, estimator.model.n, estimator.filter.jacobian
    s = 1j * frequency / loop.sample_time * np.eye(n)
    return np.asarray(loop.system.c @ np.linalg.pinv(s - jacobian[:n, :n]) @ loop.on_rates + loop.on_signals)


def _most_moved(estimator: Estimator, sizes: Array) -> tuple[Signal, float, str] | None:
    """The referenced signal that moves most, or else the measured one, with the size as a number and in words."""
    loop = estimator.margins.loop
    candidates = np.flatnonzero(loop.weights) if loop.weights.any() else loop.sensors
    index = candidates[np.argmax(sizes[candidates])]
    signal = estimator.model.config.signals[index]
    size = float(sizes[index] * signal.span)
    words = f"±{plain_number(size)} {signal.unit}".rstrip()
    return (signal, size, words) if sizes[index] > _WORTH_SHOWING else None


def _add_cycle(estimator: Estimator, found: Learnt) -> None:
    cycle = estimator.disturbance.cycle
    if not (frequency := float(cycle.frequency[0])):
        return
    cosines, sines = cycle.coefficients.reshape(-1, HARMONICS, 2).T
    orders, phases = np.arange(1, HARMONICS + 1), np.linspace(0, 2 * math.pi, 16 * HARMONICS)
    harmonics = [_effects(estimator, k * frequency) @ (cosines[k - 1] - 1j * sines[k - 1]) for k in orders]
    swings = (np.exp(1j * np.outer(phases, orders)) @ np.array(harmonics)).real
    if moved := _most_moved(estimator, np.ptp(swings, axis=0) / 2):
        (signal, size, text), period = moved, 2 * math.pi * estimator.sample_time / frequency
        found.values.update({"period": period, f"cycle.{signal.name}": size})
        found.sentences.append(
            f"A disturbance of {text} repeats every {plain_duration(period)}. That is how far it would move "
            f"{signal.label} without control, and the plan acts ahead of it."
        )


def _add_wandering(estimator: Estimator, found: Learnt) -> None:
    """Of the disturbance with the largest effect. It moves by about √(q / 2λ), and κ times that if it is smooth."""
    disturbance, sizes = estimator.disturbance, {}
    for a in np.flatnonzero(disturbance.decays):
        decay, factor = disturbance.decays[a], max(1 - disturbance.wander_shares[a], 1.0)
        deviation = math.sqrt(disturbance.intensities[a] / (2 * decay))
        sizes[a] = np.abs(_effects(estimator, decay)[:, a]) * factor * deviation
    largest = max(sizes, key=lambda a: sizes[a].max(), default=None)
    if largest is not None and (moved := _most_moved(estimator, sizes[largest])):
        (signal, size, text), time = moved, float(estimator.sample_time / disturbance.decays[largest])
        found.values.update({"wander time": time, f"wander.{signal.name}": size})
        habit = "returns within" if disturbance.wander_shares[largest] > 0 else "keeps its direction for"
        found.sentences.append(
            f"A disturbance wanders by {text} on {signal.label}, and {habit} about {plain_duration(time)}."
        )


def _sticking(estimator: Estimator) -> str:
    swings = estimator.ringing.highest - estimator.ringing.lowest
    label = estimator.model.config.inputs[np.argmax(swings)].label
    return (
        f"{label} seems to stick: its command must turn back by about {100 * swings.max():.0f} % of its range before "
        "the rig answers. Look at the valve's packing, linkage and positioner; a calmer tuning only slows the swing."
    )


def margins(estimator: Estimator) -> list[LoopMargins]:
    """The filter before any step, and once the rig has proved to be as its file says, with the sharpest regulator."""
    table, variances = estimator.bandwidth, estimator.innovations.variances
    asked = needed_margin(estimator), estimator.least_margin
    bandwidths = [interpolate(table.log_bandwidths, highest_place(table, 0, each, variances)) for each in asked]
    designs = [estimator.margins.design(bandwidth, table.adaptation or 1.0) for bandwidth in bandwidths]
    return [LoopMargins(float(design.delay_margins[0]), float(design.gain_margins[0])) for design in designs]


def explain(estimator: Estimator, outcome: int) -> str:
    """Which sensors an update's outcome is about. Empty for the minor outcomes."""
    validation, sentences = estimator.validation, []
    sensors = [estimator.model.config.signals[index] for index in estimator.signals]
    needed = np.flatnonzero(estimator.outages.is_out > estimator.outages.is_estimated).tolist()
    if outcome == STICKING:
        return _sticking(estimator)
    if outcome == SILENT:
        sentences.append(f"No reading of {', '.join(sensors[i].label for i in needed)}.")
    if outcome == FAULTY:
        sentences += [_describe_fault(estimator, i) for i in needed if validation.faults[i]]
    if outcome in (SILENT, FAULTY):
        sentences += dict.fromkeys(filter(None, (_why_needed(estimator, i) for i in needed)))
    for i in np.flatnonzero(estimator.beyond_limit) if outcome in (BEYOND_LIMIT, ESTIMATE_BEYOND) else ():
        signal = estimator.model.config.signals[i]
        if not estimator.is_estimated[i]:
            sentences.append(describe_excess(signal, is_above=validation.last[sensors.index(signal)] > 0.5))
        elif outcome == ESTIMATE_BEYOND:
            sentences.append(f"By its estimate, {describe_excess(signal, is_above=estimator.present[i] > 0.5)}")
    return " ".join(sentences)


def explain_outages(estimator: Estimator) -> dict[str, str]:
    """By name, a sentence on each sensor without which control goes on. It stays the same while its cause lasts."""
    config, outages, sentences = estimator.model.config, estimator.outages, {}
    for i in np.flatnonzero(outages.is_estimated).tolist():
        sensor = config.signals[estimator.signals[i]]
        if outages.is_taken_out[i]:
            cause = f"{sensor.label} is out of service."
        else:
            cause = (
                _describe_fault(estimator, i) if estimator.validation.faults[i] else f"No reading of {sensor.label}."
            )
        stand_in = "Its last value, or its forecast," if sensor in config.loads else "Its estimate"
        sentences[sensor.name] = f"{cause} {stand_in} stands in."
    return sentences


def _describe_fault(estimator: Estimator, i: int) -> str:
    sensor, validation = estimator.model.config.signals[estimator.signals[i]], estimator.validation
    value = sensor.describe(sensor.min + sensor.span * validation.fault_readings[i])
    return f"{sensor.label} {_FAULTS[int(validation.faults[i])].format(value=value)}."


def _why_needed(estimator: Estimator, i: int) -> str:
    """Of a sensor that is out, why control does not go on although that was asked for."""
    config, outages = estimator.model.config, estimator.outages
    sensor = next(each for each in config.sensors if each is config.signals[estimator.signals[i]])
    if not (sensor.on_fault == "estimate" or outages.is_taken_out[i]):
        return ""
    if has_trip(config, sensor):
        return f"A trip needs {sensor.label}, so no estimate stands in."
    if outages.out_for[i] > outages.longest[i]:
        return f"{sensor.label} may be estimated for only {plain_duration(sensor.estimate_for or 0.0)}."
    if outages.is_undetectable[0] and (state := outages.undetectable_state(outages.is_out)):
        return f"{state} does not settle by itself, and no sensor is left that shows it."
    return ""
