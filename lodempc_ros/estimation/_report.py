"""What the estimator has learnt, and what it has found wrong with the readings, in words."""

from dataclasses import dataclass

import numpy as np

from ..config._numbers import plain_number
from ..diagnosis._validation import DEAD, NO_EFFECT, OUT_OF_RANGE, STUCK
from ._bandwidth import interpolate, select_design
from ._estimator import BEYOND_LIMIT, FAULTY, SILENT, Estimator, delay_margin
from ._innovations import SIGMAS
from ._learning import lag, lag_deviation
from ._margins import Design

_WORTH_SAYING = 0.03  # of a constant, of a rate's usual size or of an output's range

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
            "speed.<state>" as factors, and "load.<state>", the disturbance, in the state's unit per second.
    """

    values: dict[str, float]
    sentences: list[str]


def learnt(estimator: Estimator) -> Learnt:
    model, config, found = estimator.model, estimator.model.config, Learnt({}, [])
    seconds = float(lag(estimator.learning))
    if seconds > max(2 * lag_deviation(estimator.learning), config.sample_time / 2):
        found.values["lag"] = seconds
        lines = ", ".join(f"{signal.key}.delay: {plain_number(signal.delay + seconds)}" for signal in config.inputs)
        found.sentences.append(
            f"The rig lags {plain_number(seconds)} s more than its file says. State that with `{lines}`, "
            f"or keep the loop calm for it with `controller.lag: {plain_number(seconds)}`."
        )
    found.values["lag borne"] = float(estimator.bandwidth.delay_margin[0])
    if estimator.rang_at[0]:
        calm = plain_number(seconds + delay_margin(estimator))
        found.sentences.append(f"The loop rang, and calmed itself. To start that calm, write `controller.lag: {calm}`.")
    _add_numbers(estimator, found)
    signals, usual_sizes = (*config.states, *config.outputs), [*model.rate_scale, *[1.0] * model.p]
    for signal, disturbance, usual in zip(signals, estimator.corrected.offsets, usual_sizes, strict=True):
        if abs(disturbance) > _WORTH_SAYING * usual:
            found.values[f"load.{signal.name}"] = float(disturbance * signal.span)
    return found


def _add_numbers(estimator: Estimator, found: Learnt) -> None:
    learning, corrected, config, lines = estimator.learning, estimator.corrected, estimator.model.config, []
    for k, slot in enumerate(learning.slots):
        value, shift, variance = float(corrected.parameters[slot]), abs(learning.mean[k]), learning.covariance[k, k]
        if variance > 0.5**2 or shift**2 < SIGMAS**2 * variance or shift * learning.deviations[k] < _WORTH_SAYING:
            continue
        if slot >= corrected.first_speed:
            name = config.states[slot - corrected.first_speed].name
            found.values[f"speed.{name}"] = value
            found.sentences.append(f"{name} moves {value:.2f} times as fast as its `rate` says.")
        elif slot >= corrected.first_gain:
            name = config.inputs[slot - corrected.first_gain].name
            found.values[f"gain.{name}"] = value
            found.sentences.append(f"{name} acts {value:.2f} times as strongly as the file says.")
        elif name := estimator.model.parameter_names[slot]:
            found.values[f"constants.{name}"] = value
            lines.append(f"`system.constants.{name}: {plain_number(value, 3)}`")
    if lines:
        found.sentences.append(
            f"The rig behaves as with {', '.join(lines)}. `lodempc identify` fits them more exactly."
        )


def margins(estimator: Estimator) -> list[Design]:
    """The filter before any step, and once the rig has proved to be as its file says."""
    table, variances = estimator.bandwidth, estimator.innovations.variances
    places = [select_design(table, seconds, variances) for seconds in (delay_margin(estimator), estimator.least_margin)]
    return [estimator.margins.design(interpolate(table.log_bandwidths, at), table.adaptation or 1.0) for at in places]


def explain(estimator: Estimator, outcome: int) -> str:
    """Which sensors an update's outcome is about. Empty for the minor outcomes."""
    validation, sentences = estimator.validation, []
    sensors = [estimator.model.config.signals[index] for index in estimator.signals]
    if outcome == SILENT:
        silent = np.flatnonzero(validation.silence > validation.timeouts)
        return f"No reading of {', '.join(sensors[i].name for i in silent)}."
    for i in np.flatnonzero(validation.faults) if outcome == FAULTY else ():
        value = f"{sensors[i].min + sensors[i].span * validation.fault_readings[i]:.4g} {sensors[i].unit}".rstrip()
        sentences.append(f"{sensors[i].name} {_FAULTS[int(validation.faults[i])].format(value=value)}.")
    for i in np.flatnonzero(estimator.beyond_limit) if outcome == BEYOND_LIMIT else ():
        side, limit = ("above", sensors[i].max) if validation.last[i] > 0.5 else ("below", sensors[i].min)
        sentences.append(f"{sensors[i].name} is {side} its limit of {limit:g}.")
    return " ".join(sentences)
