"""The rig itself: equations, limits and reference."""

import math
import re
from collections.abc import Mapping
from itertools import pairwise

from .._errors import shorten
from .._key import Key
from .._schedule import Band
from .._settings import Settings
from .._signal import VALUE, Input, Output, Sensor, Signal, State, ascii_name
from ..equations._equations import Delays
from ..equations._expression import Tree, symbols

TITLE = "The rig"
FORMAT_VERSION = 1
MAX_DELAY_SAMPLES = 10_000
MAX_DELAYS = 60
MAX_LEVELS = 100

_SENSOR = "system.<sensors>.<sensor>"
_NO_LIMIT = "The limits also set the signal's scale, so write the furthest value that the rig could really reach."


def _signal_keys(group: str, initial: str = "") -> tuple[Key, ...]:
    return (
        Key(f"{group}.min", "formula", "The lower limit.", required=True, if_infinite=_NO_LIMIT),
        Key(f"{group}.max", "formula", "The upper limit.", required=True, if_infinite=_NO_LIMIT),
        *([Key(f"{group}.initial", "formula", initial, required=True)] if initial else []),
    )


def _state_keys(group: str) -> tuple[Key, ...]:
    return (
        Key(
            f"{group}.measured",
            "boolean",
            "False for a signal without a sensor. It is then estimated, and its limits are kept only for the estimate.",
            True,
        ),
        Key(
            f"{group}.weight",
            "number",
            "The weight of this signal's squared error, in ranges. The default applies to a referenced signal. Any "
            "other signal has the weight 0, but for the states of a chain of three or more integrators.",
            1.0,
            at_least=0,
        ),
    )


def band_keys(reference: str) -> tuple[Key, ...]:
    remedy = "Leave the key out for a band that is open on that side."
    return (
        Key(
            f"{reference}.min",
            "number",
            "Instead of a value: the lower edge of a band (zone control). Default: none.",
            if_infinite=remedy,
        ),
        Key(f"{reference}.max", "number", "The band's upper edge. Default: none.", if_infinite=remedy),
    )


KEYS = (
    Key("format_version", "integer", "The version of the file format.", FORMAT_VERSION, at_least=1),
    Key("system.constants.<name>", "formula", "A number for the equations, or an expression of other constants."),
    Key(
        "system.definitions.<name>",
        "expression",
        "A named expression that other expressions can use. The order does not matter.",
    ),
    Key(
        "system.tables.<name>.x",
        "numbers",
        "The arguments of the function `name(v)`, in increasing order.",
        required=True,
    ),
    Key(
        "system.tables.<name>.y",
        "numbers",
        "The function's value at each argument. It is constant beyond the ends.",
        required=True,
    ),
    Key(
        "system.states.<state>.rate",
        "expression",
        "The state's derivative, per second. Before commissioning, a file may have none at all.",
        required=True,
    ),
    *_signal_keys(
        "system.states.<state>", "The simulator's start value, and the first estimate of a state without a sensor."
    ),
    *_state_keys("system.states.<state>"),
    Key("system.outputs.<output>.value", "expression", "The output, as a function of other signals.", required=True),
    *_signal_keys("system.outputs.<output>"),
    *_state_keys("system.outputs.<output>"),
    *_signal_keys(
        "system.loads.<load>",
        "The value of this measured disturbance until its first reading, and in the simulator at the start.",
    ),
    *_signal_keys("system.inputs.<input>", "The value in force before the first command."),
    Key(
        "system.inputs.<input>.safe",
        "formula",
        "The fail-safe value. Or `hold`, which keeps the value in force, or `release`, which stops writing, so that "
        "the device's own loop takes over. Default: the value nearest to 0 that the input can take.",
    ),
    Key(
        "system.inputs.<input>.on_stop",
        "formula",
        "With `safe: hold` or `release`, the value that an emergency stop and a trip write. Default: with `hold`, the "
        "value nearest to 0; with `release`, they release the input too.",
    ),
    Key(
        "system.inputs.<input>.readback",
        "boolean",
        "The actuator's real value arrives on `<topic>/readback`, and the simulator sends it.",
        False,
    ),
    Key("system.inputs.<input>.max_rate", "number", "The largest change per second. Default: no limit.", above=0),
    Key(
        "system.inputs.<input>.delay", "number", "The dead time: seconds from a command to its effect.", 0.0, at_least=0
    ),
    Key("system.inputs.<input>.levels", "numbers", "The only values that the input takes. Default: any."),
    Key(
        "system.inputs.<input>.min_hold",
        "number",
        "The shortest time between two changes, in seconds.",
        0.0,
        at_least=0,
    ),
    Key(
        "system.inputs.<input>.min_move",
        "number",
        "The input moves by at least this much, or not at all.",
        0.0,
        at_least=0,
    ),
    Key(
        "system.inputs.<input>.min_running",
        "formula",
        "The input is either off, at `min`, or at this value or more. Default: it takes any value.",
    ),
    Key("system.inputs.<input>.min_on_time", "number", "The shortest run, in seconds.", 0.0, at_least=0),
    Key("system.inputs.<input>.min_off_time", "number", "The shortest pause at `min`, in seconds.", 0.0, at_least=0),
    Key(
        "system.<signals>.<signal>.at_most",
        "expression",
        "An upper limit that moves: an expression of loads, constants and other signals. Not for a load.",
    ),
    Key("system.<signals>.<signal>.at_least", "expression", "A lower limit that moves, likewise."),
    Key(
        "system.<signals>.<signal>.priority",
        "integer",
        "Where limits conflict, or references do, the higher gives up nothing for the lower. Any limit outranks any "
        "reference. On an input it ranks only the reference, since its limits are hard. Not for a load.",
        0,
    ),
    Key("system.<signals>.<signal>.unit", "text", "A label for plots. Nothing is converted.", ""),
    Key("system.<signals>.<signal>.topic", "text", "The topic of its readings or commands. Default: the name."),
    Key(
        "system.<signals>.<signal>.label",
        "text",
        "The name that the operator's page, the alarms and the status use. Default: the name.",
    ),
    Key(f"{_SENSOR}.noise", "number", "The standard deviation of the sensor's noise.", 0.0, at_least=0),
    Key(
        f"{_SENSOR}.delay",
        "number",
        "The sensor's dead time: the age of a reading when it arrives, in seconds.",
        0.0,
        at_least=0,
    ),
    Key(f"{_SENSOR}.period", "number", "Seconds between readings. 0 means a reading at every sample.", 0.0, at_least=0),
    Key(
        f"{_SENSOR}.report_on_change",
        "number",
        "The sensor is silent while it is within this much of its last report. It must still report once in each "
        "`controller.data_timeout`. 0 means that it always reports.",
        0.0,
        at_least=0,
    ),
    Key(f"{_SENSOR}.check", "boolean", "Whether the controller checks this sensor for faults.", True),
    Key(
        f"{_SENSOR}.on_fault",
        "text",
        "With `estimate`, control goes on without this sensor while it is faulty or silent, if the rig can do that.",
        "stop",
        choices=("stop", "estimate"),
    ),
    Key(
        f"{_SENSOR}.estimate_for",
        "number",
        "The most seconds for which control goes on without this sensor. Default: no end.",
        above=0,
    ),
    Key(
        "reference.<signal>", "number", "The reference (setpoint) of a state, an output or an input. Name at least one."
    ),
    *band_keys("reference.<signal>"),
)

_TOPIC = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def check(config: Settings) -> None:
    if config["format_version"] > FORMAT_VERSION:
        raise config.error("format_version", f"this release reads up to version {FORMAT_VERSION}. Upgrade lodempc_ros.")
    _check_topics(config)
    for signal in config.signals:
        _check_signal(config, signal)
    check_delays(config, config.equations.trees(), {})
    _check_moving_limits(config)
    watched: list[State | Output] = [*config.states, *config.outputs]
    if not any(signal.measured for signal in watched):
        raise config.error("system.states", "every state has 'measured: false'. At least one needs a sensor.")
    if not any(signal.weight for signal in watched):
        raise config.error("system.states", "every state has 'weight: 0'. Give at least one a positive weight.")
    is_closed_loop = config.has_model and config["controller.method"] != "excitation"
    if is_closed_loop and not config.reference and not config.bands:
        remedy = f"Name what to hold, such as reference.{watched[-1].name}."
        raise config.error("reference", f"needs at least one signal, but names none. {remedy}")
    if config.checks_references:
        check_reference(config, "reference", config.reference, config.bands)


def require_model(config: Settings) -> None:
    if not config.has_model:
        remedy = "Write it, or let a step test find it: on the operator's page, or with `lodempc commission`."
        raise config.error(f"{config.states[0].key}.rate", f"is missing, so the rig has no model yet. {remedy}")


def check_delays(config: Settings, trees: Mapping[str, Tree], constants: Mapping[str, float]) -> list[Delays]:
    """The checked uses of `delay()` in each of these expressions, which are given by key."""
    found, fixed = list[Delays](), config.equations.fix(constants)
    for key, tree in trees.items():
        found.append(config.equations.delays(key, tree, fixed))
        if any(seconds > MAX_DELAY_SAMPLES * config.sample_time for _, seconds in found[-1]):
            problem = f"has a delay of more than {MAX_DELAY_SAMPLES} samples. Raise controller.sample_time."
            raise config.error(key, problem)
    if (count := len(set().union(*found))) > MAX_DELAYS:
        raise config.error("system", f"has {count} different uses of delay(); the limit is {MAX_DELAYS}.")
    return found


def check_reference(
    config: Settings, prefix: str, reference: Mapping[str, float], bands: Mapping[str, Band] | None = None
) -> None:
    for signal in config.signals:
        key, band = f"{prefix}.{signal.name}", (bands or {}).get(signal.name)
        if signal in config.loads and (band or signal.name in reference):
            remedy = "Reference a state or an output, or move the load in the schedule."
            raise config.error(key, f"{signal.label} is a load, which the controller cannot move. {remedy}")
        if signal.name in reference:
            _check_referenced_value(config, key, signal, reference[signal.name])
        if band:
            for side, edge in zip(("min", "max"), band, strict=True):
                if not math.isinf(edge):
                    _check_referenced_value(config, f"{key}.{side}", signal, edge)
            if band[0] > band[1]:
                low, high = map(signal.describe, band)
                problem = f"the lower edge of the band of {signal.label}, {low}, must not be above its upper, {high}."
                raise config.error(f"{key}.min", problem)


def _check_referenced_value(config: Settings, key: str, signal: Signal, value: float) -> None:
    """As `check_within`, but for an operator, who types no numbers into the file."""
    if signal.clip(value) != value:
        remedy = f"Choose a value from {signal.describe(signal.min)} to {signal.describe(signal.max)}."
        raise config.error(key, f"{signal.describe(value)} is outside the limits of {signal.label}. {remedy}")


def check_within(config: Settings, key: str, signal: Signal, value: float) -> None:
    if signal.clip(value) != value:
        problem = f"{value:g} is outside the limits. Choose a value from {signal.min:g} to {signal.max:g}."
        raise config.error(key, problem)


def check_level(config: Settings, key: str, signal: Input, value: float) -> None:
    check_within(config, key, signal, value)
    if signal.snap(value) != value:
        problem = "is not one of the input's levels" if signal.levels else "is between off and min_running"
        raise config.error(key, f"{value:g} {problem}. Choose from: {signal.describe_values()}.")


def check_delay(config: Settings, key: str) -> None:
    if (config[key] or 0.0) > MAX_DELAY_SAMPLES * config.sample_time:
        raise config.error(key, f"is more than {MAX_DELAY_SAMPLES} samples. Raise controller.sample_time.")


def check_expression(config: Settings, key: str, tree: Tree) -> None:
    """For an expression of the present signals."""
    if config.equations.has_delay(tree):
        raise config.error(key, "cannot use delay(). Put that part under system.outputs, and use the output here.")


def _check_moving_limits(config: Settings) -> None:
    equations, fixed = config.equations, {}
    for limit in config.moving_limits:
        signal = limit.signal
        if signal in config.loads:
            remedy = "Limit an input, a state or an output."
            raise config.error(limit.key, f"{signal.name} is a load, which the controller cannot move. {remedy}")
        check_expression(config, limit.key, limit.tree)
        if symbols(limit.tree) <= equations.fixed.keys():
            fixed[limit.key] = value = equations.number(limit.key, limit.tree, equations.fixed)
            if limit.sign * (signal.clip(value) - value) > 0:
                problem = f"{value:g} leaves nothing of the range from {signal.min:g} to {signal.max:g}."
                raise config.error(limit.key, problem)
            if value < (least := fixed.get(f"{signal.key}.at_least", value)):
                raise config.error(limit.key, f"{value:g} must not be below at_least ({least:g}).")


def _check_topics(config: Settings) -> None:
    topics: dict[str, str] = {}
    spelt: dict[str, str] = {}
    for signal in config.signals:
        key = f"{signal.key}.topic"
        if (other := spelt.setdefault(ascii_name(signal.name), signal.name)) != signal.name:
            raise config.error(signal.key, f"in a topic's name it is spelt like {other}. Choose another name.")
        if not _TOPIC.fullmatch(signal.topic):
            raise config.error(key, f"{shorten(signal.topic)} is no ROS topic name. Write it like tank1/level.")
        # Signals may share a topic if each has its own field of the message.
        place = f"{signal.topic} {config.values.get(f'{signal.key}.field', '')}"
        if topics.setdefault(place, signal.name) != signal.name:
            raise config.error(key, f"'{signal.topic}' is the topic of {topics[place]} too. Give each its own.")


def check_range(config: Settings, signal: Signal) -> None:
    if not 0 < signal.span < math.inf:
        problem = f"{signal.min:g} must be below max ({signal.max:g}), by a finite amount."
        raise config.error(f"{signal.key}.min", problem)


def _check_signal(config: Settings, signal: Signal) -> None:
    check_range(config, signal)
    check_delay(config, f"{signal.key}.delay")
    if isinstance(signal, Input):
        _check_input(config, signal)
    elif isinstance(signal, Sensor):
        _check_sensor(config, signal)
    if signal in config.loads:
        check_within(config, f"{signal.key}.initial", signal, signal.initial)
        if signal.priority:
            remedy = "Give the priority to the signal whose limit or reference must be kept."
            problem = f"{signal.name} is a load, which the controller cannot move. {remedy}"
            raise config.error(f"{signal.key}.priority", problem)


def _check_sensor(config: Settings, sensor: Sensor) -> None:
    check_delay(config, f"{sensor.key}.period")
    for leaf in ("delay", "period", "report_on_change"):
        if getattr(sensor, leaf) and not sensor.measured:
            problem = f"describes a sensor, but {sensor.name} has 'measured: false'. Remove one."
            raise config.error(f"{sensor.key}.{leaf}", problem)
    if sensor.on_fault == "estimate" and not sensor.measured:
        problem = f"describes a sensor, but {sensor.name} has 'measured: false'. Remove one."
        raise config.error(f"{sensor.key}.on_fault", problem)
    if sensor.report_on_change >= sensor.span:
        problem = (
            f"{sensor.report_on_change:g} must be less than the range, {sensor.span:g}. It is in the signal's unit."
        )
        raise config.error(f"{sensor.key}.report_on_change", problem)


def _check_input(config: Settings, signal: Input) -> None:
    key = f"{signal.key}.levels"
    if key in config.values and not 2 <= len(signal.levels) <= MAX_LEVELS:
        raise config.error(key, f"has {len(signal.levels)} different value(s), but needs 2 to {MAX_LEVELS}.")
    for level in signal.levels:
        check_within(config, key, signal, level)
    gap = max((above - below for below, above in pairwise(signal.levels)), default=0.0)
    if signal.max_rate and gap > signal.max_rate * config.sample_time * (1 + 1e-9):
        problem = f"is too low for a step of {gap:g} between two levels within a sample. Use min_hold instead."
        raise config.error(f"{signal.key}.max_rate", problem)
    _check_cycling(config, signal)
    _check_least_move(config, signal)
    check_level(config, f"{signal.key}.initial", signal, signal.initial)
    check_level(config, f"{signal.key}.{'safe' if signal.fail_action == VALUE else 'on_stop'}", signal, signal.safe)
    if signal.fail_action == VALUE and f"{signal.key}.on_stop" in config.values:
        problem = "needs `safe: hold` or `safe: release`. Otherwise a stop writes `safe`."
        raise config.error(f"{signal.key}.on_stop", problem)
    for time in ("min_hold", "min_on_time", "min_off_time"):
        check_delay(config, f"{signal.key}.{time}")


def _check_least_move(config: Settings, signal: Input) -> None:
    """From each value that the input takes, some move must be left to it."""
    key, move = f"{signal.key}.min_move", signal.min_move * (1 - 1e-9)
    for value in signal.levels or (max(signal.min + signal.span / 2, signal.min_running or signal.min),):
        others = [abs(other - value) for other in signal.levels or (signal.min, signal.max)]
        if move > max(others):
            raise config.error(key, f"{signal.min_move:g} leaves the input no move from {value:g}. Lower it.")
    if signal.max_rate and move > (reach := signal.max_rate * max(config.sample_time, signal.min_hold)):
        problem = f"{signal.min_move:g} is more than the {reach:g} that max_rate allows in one move."
        raise config.error(key, f"{problem} Lower it, or give the move more time with min_hold.")


def _check_cycling(config: Settings, signal: Input) -> None:
    least = signal.min_running
    if least is not None and not signal.min < least <= signal.max:
        problem = (
            f"{least:g} must be above min ({signal.min:g}), where the input is off, and at most max ({signal.max:g})."
        )
        raise config.error(f"{signal.key}.min_running", problem)
    if signal.cycles and signal.levels:
        if signal.levels[0] != signal.min:
            raise config.error(f"{signal.key}.levels", f"must include min ({signal.min:g}), where the input is off.")
        if least is not None and signal.levels[1] < least:
            problem = f"{signal.levels[1]:g} is between off and min_running ({least:g}). Remove one of the two."
            raise config.error(f"{signal.key}.levels", problem)
