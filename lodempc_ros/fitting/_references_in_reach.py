"""Finds the references of a rig file that its fitted model cannot reach, and the file without them."""

from collections.abc import Mapping
from typing import Any

from ..config._config import Config
from ..config._errors import ConfigError
from ..config._schedule import Event
from ._loop_trial import why_it_cannot_start


def without_schedule(config: Config) -> Config:
    """All of it, since its entries may depend on each other."""
    return config.replace({key: None for key in config.values if key.startswith("schedule.")})


def with_references_in_reach(config: Config, guessed: Mapping[str, float]) -> tuple[Config, list[str]]:
    """Without its schedule and with the `guessed` reference, as far as it takes those for its controller to start.

    The warnings name what is out of reach. A file that cannot start for another reason is given back as it is.
    """
    if not why_it_cannot_start(config):
        return config, []
    plain, warnings = without_schedule(config), []
    if why_it_cannot_start(plain):
        own = {**config.reference, **config.bands}
        instead = {name: guessed[name] for name in own if name in guessed}
        if not _can_hold(plain, instead):
            return config, []
        plain = _with_reference(plain, instead)
        warnings.append(
            f"the model cannot reach the file's reference, {_describe(config, own)}. Change it before you close the "
            f"loop. The stress trials use {_describe(config, instead)} instead"
        )
        if not why_it_cannot_start(moved := _with_reference(config, instead)):
            return moved, warnings
    wanted: dict[str, Any] = {**plain.reference, **plain.bands}
    for event in config.schedule:
        if not (asked := _asked_by(event, config)):
            continue
        if _can_hold(plain, wanted | asked):
            wanted |= asked
        else:
            warnings.append(
                f"the model cannot reach {_describe(config, asked)}, which the schedule's entry '{event.name}' asks "
                "for. Change it before you close the loop"
            )
    return plain, [*warnings, "the stress trials leave out the schedule, since the loop cannot start with it"]


def _asked_by(event: Event, config: Config) -> dict[str, Any]:
    """The values and bands at which it ends."""
    loads = {load.name for load in config.loads}
    return {
        **{name: values[-1] for name, (_, values) in event.trajectories.items() if name not in loads},
        **event.bands,
    }


def _can_hold(config: Config, reference: Mapping[str, Any]) -> bool:
    try:
        return not why_it_cannot_start(_with_reference(config, reference))
    except ConfigError:
        return False


def _with_reference(config: Config, reference: Mapping[str, Any]) -> Config:
    """Of values and bands, in place of the whole of the file's."""
    values = {key: value for key, value in config.values.items() if not key.startswith("reference.")}
    for signal in config.signals:
        setpoint = reference.get(signal.name)
        if isinstance(setpoint, tuple):
            values[f"reference.{signal.name}.min"], values[f"reference.{signal.name}.max"] = map(signal.clip, setpoint)
        elif setpoint is not None:
            values[f"reference.{signal.name}"] = setpoint
    return Config(values, config.source)


def _describe(config: Config, reference: Mapping[str, Any]) -> str:
    parts = []
    for signal in config.signals:
        setpoint = reference.get(signal.name)
        if isinstance(setpoint, tuple):
            low, high = (signal.describe(signal.clip(edge)) for edge in setpoint)
            parts.append(f"{signal.label} = {low} to {high}")
        elif setpoint is not None:
            parts.append(f"{signal.label} = {signal.describe(setpoint)}")
    return " and ".join(parts)
