"""The rig itself: equations, limits and reference."""

import re
from collections.abc import Collection, Mapping

from .._errors import shorten
from .._expression import parse
from .._key import Key
from .._settings import Settings

TITLE = "The rig"
FORMAT_VERSION = 1
MAX_DELAY_SAMPLES = 10_000

KEYS = (
    Key("format_version", "integer", "The version of the file format.", FORMAT_VERSION, at_least=1),
    Key("system.constants.<name>", "number", "A number for the equations."),
    Key("system.states.<state>.rate", "expression", "The state's derivative, per second.", required=True),
    Key("system.states.<state>.min", "number", "The lower limit.", required=True),
    Key("system.states.<state>.max", "number", "The upper limit.", required=True),
    Key("system.states.<state>.initial", "number", "Where the simulator and a hidden state start.", required=True),
    Key("system.states.<state>.unit", "text", "A label for plots. Nothing is converted.", ""),
    Key("system.states.<state>.topic", "text", "The measurement's topic. Default: the name."),
    Key("system.states.<state>.measured", "boolean", "False for a state without a sensor, which is estimated.", True),
    Key("system.states.<state>.noise", "number", "The sensor's standard deviation.", 0.0, at_least=0),
    Key("system.states.<state>.weight", "number", "The weight of the squared error, in ranges.", 1.0, at_least=0),
    Key("system.inputs.<input>.min", "number", "The lower limit.", required=True),
    Key("system.inputs.<input>.max", "number", "The upper limit.", required=True),
    Key("system.inputs.<input>.initial", "number", "The value in force before the first command.", required=True),
    Key("system.inputs.<input>.safe", "number", "The value to fail to. Default: the nearest to 0 within the limits."),
    Key("system.inputs.<input>.unit", "text", "A label for plots. Nothing is converted.", ""),
    Key("system.inputs.<input>.topic", "text", "The command's topic. Default: the name."),
    Key("system.inputs.<input>.max_rate", "number", "The largest change per second. Default: any.", above=0),
    Key("system.inputs.<input>.delay", "number", "Seconds from a command to its effect.", 0.0, at_least=0),
    Key("reference.<signal>", "number", "Where to hold the signal. Name as many signals as there are inputs."),
)

_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,63}")
_TOPIC = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def check(config: Settings) -> None:
    if config["format_version"] > FORMAT_VERSION:
        raise config.error("format_version", f"this release reads up to version {FORMAT_VERSION}. Upgrade lodempc_ros.")
    _check_names(config)
    _check_limits(config)
    names = [*config.constants, *(signal.name for signal in config.signals)]
    for state in config.states:
        check_expression(config, f"system.states.{state.name}.rate", names)
    if not config.sensors:
        raise config.error("system.states", "every state has 'measured: false'. At least one needs a sensor.")
    if not any(state.weight for state in config.states):
        raise config.error("system.states", "every state has 'weight: 0'. Give at least one a positive weight.")
    if len(config.reference) != len(config.inputs):
        given = ", ".join(config.reference) or "none"
        raise config.error("reference", f"needs {len(config.inputs)} signal(s), one for each input, but names {given}.")
    check_reference(config, "reference", config.reference)


def check_expression(config: Settings, key: str, names: Collection[str]) -> None:
    try:
        parse(config[key], names)
    except ValueError as error:
        raise config.error(key, str(error)) from None


def check_reference(config: Settings, prefix: str, reference: Mapping[str, float]) -> None:
    for signal in config.signals:
        value = reference.get(signal.name, signal.min)
        if signal.clip(value) != value:
            problem = f"{value:g} is outside the limits. Choose a value from {signal.min:g} to {signal.max:g}."
            raise config.error(f"{prefix}.{signal.name}", problem)


def check_delay(config: Settings, key: str) -> None:
    if (config[key] or 0.0) > MAX_DELAY_SAMPLES * config.sample_time:
        raise config.error(key, f"is more than {MAX_DELAY_SAMPLES} samples. Raise controller.sample_time.")


def _check_names(config: Settings) -> None:
    owners: dict[str, str] = {}
    for group in ("system.constants", "system.states", "system.inputs"):
        for name in config.names(group):
            key = f"{group}.{name}"
            if not _NAME.fullmatch(name):
                raise config.error(key, "a name has up to 64 letters (a-z), digits and _, and starts with no digit.")
            if name == "t" and group != "system.constants":
                raise config.error(key, "'t' is the time column of a log. Choose another name.")
            if owners.setdefault(name, key) != key:
                raise config.error(key, f"the name is taken by {owners[name]}. Choose another.")
    topics: dict[str, str] = {}
    for signal in config.signals:
        key = f"{owners[signal.name]}.topic"
        if not _TOPIC.fullmatch(signal.topic):
            raise config.error(key, f"{shorten(signal.topic)} is no ROS topic name. Write it like tank1/level.")
        # States may share a topic if each reads its own field of the message.
        place = f"{signal.topic} {config.values.get(f'{owners[signal.name]}.field', '')}"
        if topics.setdefault(place, signal.name) != signal.name:
            raise config.error(key, f"'{signal.topic}' is the topic of {topics[place]} too. Give each its own.")


def _check_limits(config: Settings) -> None:
    for group, signals in (("system.states", config.states), ("system.inputs", config.inputs)):
        for signal in signals:
            if not 0 < signal.span < float("inf"):
                problem = f"{signal.min:g} must be below max ({signal.max:g}), by a finite amount."
                raise config.error(f"{group}.{signal.name}.min", problem)
    for actuator in config.inputs:
        for field, value in (("initial", actuator.initial), ("safe", actuator.safe)):
            if actuator.clip(value) != value:
                problem = f"{value:g} is outside the limits. Choose a value from {actuator.min:g} to {actuator.max:g}."
                raise config.error(f"system.inputs.{actuator.name}.{field}", problem)
        check_delay(config, f"system.inputs.{actuator.name}.delay")
