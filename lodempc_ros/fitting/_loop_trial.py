"""Runs the controller of a fitted file on its own model, and on the other models that fit the log about as well."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._types import Array
from ..config._config import Config
from ..config._errors import ConfigError, InputError
from ..config._numbers import plain_duration
from ..control._controller import Controller
from ..simulation._plant import Plant
from ._fitted_model import FittedModel
from ._wording import FOR_A_COMMAND, Wording

_TOLERANCE = 0.1  # of an output's range in the log: the RMS distance from where the loop should end
_SAMPLES = (200, 2000)  # the fewest and the most
_RUN_AWAY = 1e30  # in such ranges
_SCENARIO = ("plant.", "schedule.", "controller.arrival_time")  # what a file may say about a particular run


def why_it_cannot_start(config: Config) -> str:
    """Empty if its controller can."""
    try:
        Controller(config)
    except ConfigError as error:
        return str(error)
    return ""


def try_loop(model: FittedModel, duration: float, wording: Wording = FOR_A_COMMAND) -> list[str]:
    """From the start of the log to the reference, for so many seconds.

    Raises InputError if the loop fails on a rival. A fault of the file itself is one that its user can mend: a warning.
    """
    file = wording.choose(command="the written file", operator="with this model, the rig file")
    needs_a_change = f"{file} needs a change before it can control"
    if problem := why_it_cannot_start(model.config):
        return [wording.choose(command=f"{needs_a_change}: {problem}", operator=needs_a_change)]
    spans = {name: span for name, span in model.run.spans.items() if span and name in model.config.reference}
    if not spans or model.config["controller.method"] != "bounded":
        return []
    wanted = duration / model.config.sample_time
    samples = round(np.clip(wanted, *_SAMPLES))
    quarter = samples // 4
    own = _errors(model.config, model.config.values, spans, samples)
    earlier, last = _sizes(own[-2 * quarter : -quarter]), _sizes(own[-quarter:])
    # A run that had to be cut short may still be on its way, so it is credited with the rest at its last pace.
    missed = last - np.maximum(earlier - last, 0.0) * max(wanted - samples, 0.0) / quarter
    if missed.max() > _TOLERANCE:
        name, time = list(spans)[missed.argmax()], plain_duration(max(wanted, samples) * model.config.sample_time)
        return [f"{needs_a_change}: on its own model, {wording.label(name)} does not reach its reference within {time}"]
    for rival in model.rivals:
        differences = _errors(model.config, rival.values, spans, samples) - own
        if _sizes(differences[-quarter:]).max() > _TOLERANCE:
            raise InputError(rival.objection)
    return []


def _errors(config: Config, rig: Mapping[str, Any], spans: Mapping[str, float], samples: int) -> Array:
    """The outputs less their references, in `spans`, while the controller of `config` runs that rig without noise."""
    errors = np.full((samples, len(spans)), _RUN_AWAY)
    noiseless = {f"plant.noise.{sensor.name}": 0.0 for sensor in config.sensors}
    try:
        controller = Controller(Config(_without_scenario(config.values), config.source))
        plant = Plant(Config(_without_scenario(rig) | noiseless, config.source))
        for sample in range(samples):
            plant.advance_to(sample * config.sample_time)
            state = plant.state
            errors[sample] = [(state[name] - config.reference[name]) / span for name, span in spans.items()]
            plant.apply(controller.step(plant.measure()).command)
    except ConfigError:  # the rig ran away
        pass
    return np.nan_to_num(errors, nan=_RUN_AWAY).clip(-_RUN_AWAY, _RUN_AWAY)


def _without_scenario(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if not key.startswith(_SCENARIO)}


def _sizes(errors: Array) -> Array:
    return np.sqrt(np.mean(errors**2, axis=0))
