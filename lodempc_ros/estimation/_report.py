"""What the estimator has learnt, and what it holds against the sensors, in words."""

from dataclasses import dataclass

import numpy as np

from ..safety._belief import DEAD, NO_ANSWER, NO_EFFECT, OUT_OF_RANGE
from ._bandwidth import place_for
from ._estimator import Estimator, margin
from ._learning import lag, lag_doubt
from ._margins import Design

_KNOWN = 0.5  # of the prior standard deviation
_WORTH = 0.3  # prior standard deviations: a smaller correction is not mentioned
_LOAD = 0.03  # of a rate's usual size, or of an output's range

_FAULTS = {
    OUT_OF_RANGE: "reads {value}, far outside its limits; look for a broken wire",
    DEAD: "jumped to {value}, further than the rig can move, and has stayed there",
    NO_ANSWER: "stays at {value} and does not answer the inputs; the sensor is stuck, or an actuator does nothing",
    NO_EFFECT: "behaves as if an input that runs flat out were off; look for a dry pump, then reset",
}


@dataclass(frozen=True)
class Learnt:
    """Only what stands out from its uncertainty.

    Attributes:
        values: "lag" and "lag borne" in seconds, "constants.<name>", "gain.<input>" and "speed.<state>" as factors,
            and "load.<state>" in the state's unit per second.
    """

    values: dict[str, float]
    sentences: list[str]


def learnt(estimator: Estimator) -> Learnt:
    model, learning, config = estimator.model, estimator.learning, estimator.model.config
    values, sentences = {}, []
    seconds, borne = float(lag(learning)), float(estimator.bandwidth.borne[0])
    if seconds > max(2 * lag_doubt(learning), 0.2 * config.sample_time):
        values["lag"] = seconds
        lines = ", ".join(f"{signal.key}.delay: {signal.delay + seconds:.2g}" for signal in config.inputs)
        sentences.append(
            f"The rig lags {seconds:.2g} s more than its file says. State that with `{lines}`, "
            f"or keep the loop calm for it with `controller.lag: {seconds:.2g}`."
        )
    values["lag borne"] = borne
    if estimator.rang[0]:
        calm = seconds + estimator.least_margin[0]
        sentences.append(f"The loop rang, and calmed itself. To start that calm, write `controller.lag: {calm:.2g}`.")
    deviations = np.sqrt(np.maximum(np.diag(learning.covariance), 0.0))
    lines = ""
    for slot, shift, deviation in zip(learning.slots, learning.mean, deviations, strict=False):
        value = float(estimator.corrected.parameters[slot])
        if deviation > _KNOWN or abs(shift) < max(3 * deviation, _WORTH):
            continue
        if slot >= estimator.corrected.first_speed:
            name = config.states[slot - estimator.corrected.first_speed].name
            values[f"speed.{name}"] = value
            sentences.append(f"{name} moves {value:.2f} times as fast as its `rate` says.")
        elif slot >= estimator.corrected.first_gain:
            name = config.inputs[slot - estimator.corrected.first_gain].name
            values[f"gain.{name}"] = value
            sentences.append(f"{name} acts {value:.2f} times as strongly as the file says.")
        elif name := model.parameter_names[slot]:
            values[f"constants.{name}"] = value
            lines += f", `system.constants.{name}: {value:.3g}`"
    if lines:
        sentences.append(f"The rig behaves as with {lines[2:]}. `lodempc identify` fits them more exactly.")
    rows = (*config.states, *config.outputs)
    for signal, offset, usual in zip(
        rows, estimator.corrected.offsets, [*model.rate_scale, *[1.0] * model.p], strict=True
    ):
        if abs(offset) > _LOAD * usual:
            values[f"load.{signal.name}"] = float(offset * signal.span)
    return Learnt(values, sentences)


def margins(estimator: Estimator) -> list[Design]:
    """The filter before any step, and once the rig has proved to be as its file says."""
    table, designs = estimator.bandwidth, []
    for seconds in (margin(estimator), estimator.least_margin[0]):
        place = place_for(table, seconds, estimator.noise.variances)
        bandwidth = np.exp(np.interp(place, np.arange(len(table.bandwidths)), table.bandwidths))
        designs.append(estimator.margins.design(bandwidth, table.adaptation or 1.0))
    return designs


def faults(estimator: Estimator) -> str:
    """A sentence for each faulty sensor."""
    sentences = []
    for index, fault, reading in zip(estimator.signals, estimator.belief.faults, estimator.belief.blamed, strict=True):
        if fault:
            signal = estimator.model.config.signals[index]
            value = f"{signal.min + signal.span * reading:.4g} {signal.unit}".rstrip()
            sentences.append(f"{signal.name} {_FAULTS[int(fault)].format(value=value)}.")
    return " ".join(sentences)


def silent(estimator: Estimator) -> str:
    belief, names = estimator.belief, estimator.model.names
    return f"No reading of {', '.join(names[i] for i in estimator.signals[belief.silence > belief.patience])}."
