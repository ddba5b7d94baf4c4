"""How the simulated plant differs from the model, and what happens during a run."""

import math

from .._errors import shorten, suggest
from .._key import Key
from .._schedule import Event, read_reference
from .._settings import Settings
from ..equations._expression import symbols
from .system import band_keys, check_delay, check_delays, check_level, check_reference, check_within

TITLE = "The simulator and the schedule"
DEFAULT_SAMPLES = 200
_SHORTEST_CYCLE = 0.1  # of a sample. The integrator has only so many steps in one.
_OF_THE_SIMULATOR = (
    "loads",
    "constants",
    "disturbance",
    "dropout",
    "jump",
    "stuck",
    "frozen",
    "silent",
    "jammed",
    "mended",
)

KEYS = (
    Key("plant.constants.<name>", "number", "The simulator's value, where it differs from the model's."),
    Key("plant.rates.<state>", "expression", "The simulator's equation, where it differs. It may use new constants."),
    Key("plant.initial.<state>", "number", "The simulator's start value, where it differs from `initial`."),
    Key("plant.noise.<sensor>", "number", "The simulated sensor noise, where it differs from `noise`.", at_least=0),
    Key(
        "plant.resolution.<sensor>",
        "number",
        "The resolution (quantisation step) of the simulated sensor.",
        0.0,
        at_least=0,
    ),
    Key("plant.delay.<signal>", "number", "The simulated dead time, where it differs from `delay`.", at_least=0),
    Key("plant.lag.<signal>", "number", "Seconds of first-order lag in the actuator or sensor.", 0.0, at_least=0),
    Key(
        "plant.gain.<input>",
        "number",
        "The simulated actuator's gain. It multiplies the input's distance from its permitted value nearest to 0.",
        1.0,
        at_least=0,
    ),
    Key("plant.disturbance.<state>", "number", "An unmeasured disturbance, which is added to the state's rate.", 0.0),
    Key(
        "plant.cycle.<state>.amplitude",
        "number",
        "The amplitude of an unmeasured sine that is added to the state's rate, in the state's unit per second.",
        required=True,
    ),
    Key("plant.cycle.<state>.period", "number", "The sine's period, in seconds.", required=True, above=0),
    Key(
        "plant.wander.<state>.deviation",
        "number",
        "The standard deviation of an unmeasured random disturbance that is added to the state's rate, in the "
        "state's unit per second.",
        required=True,
        at_least=0,
    ),
    Key(
        "plant.wander.<state>.time",
        "number",
        "The random disturbance's correlation time, in seconds.",
        required=True,
        at_least=1e-9,
        at_most=1e12,
    ),
    Key("plant.loss", "number", "The fraction of samples that are lost.", 0.0, at_least=0, at_most=1),
    Key("plant.spikes", "number", "The fraction of readings that are outliers.", 0.0, at_least=0, at_most=1),
    Key("plant.spike_size", "number", "The size of an outlier, in ranges.", 0.3, above=0),
    Key(
        "plant.seed", "integer", "The random seed for noise, lost samples, outliers and `plant.wander`.", 0, at_least=0
    ),
    Key("plant.duration", "number", "Seconds that `simulate` runs. Default: 200 samples.", above=0),
    Key(
        "schedule.<event>.time", "number", "Seconds from the start to the event. It needs this or `after`.", at_least=0
    ),
    Key("schedule.<event>.after", "text", "Instead of `time`: the event begins when the named one has ended."),
    Key("schedule.<event>.until", "text", "The event ends when this comparison of signals holds, such as `T >= 397`."),
    Key(
        "schedule.<event>.hold",
        "number",
        "The event ends after these seconds, counted from the end of its ramp and its `until`.",
        at_least=0,
    ),
    Key(
        "schedule.<event>.within",
        "number",
        "The event's ramp and its hold advance only while every referenced signal is this near to its reference.",
        above=0,
    ),
    Key("schedule.<event>.timeout", "number", "An alarm if the event has not ended after these seconds.", above=0),
    Key("schedule.<event>.reference.<signal>", "number", "A new reference. The controller applies it, on any plant."),
    *band_keys("schedule.<event>.reference.<signal>"),
    Key(
        "schedule.<event>.loads.<load>",
        "number",
        "A new value for a simulated load. With `controller.preview`, it is also the controller's forecast.",
    ),
    Key(
        "schedule.<event>.ramp",
        "number",
        "Seconds over which the event's references and loads move to their new values.",
        0.0,
        at_least=0,
    ),
    Key("schedule.<event>.file", "file", "A CSV profile of references and loads, with `t` counted from the event."),
    Key("schedule.<event>.arrival_time", "number", "As `controller.arrival_time`, for this reference.", above=0),
    Key("schedule.<event>.constants.<name>", "number", "A new value for a constant of the simulator."),
    Key("schedule.<event>.disturbance.<state>", "number", "A new value for `plant.disturbance`."),
    Key("schedule.<event>.dropout", "number", "Seconds for which the simulated sensors give no readings.", above=0),
    Key("schedule.<event>.jump.<state>", "number", "Added to the simulated state at once, like a bucket poured in."),
    Key("schedule.<event>.stuck.<sensor>", "number", "The simulated sensor reads this value from then on."),
    Key("schedule.<event>.frozen", "texts", "Simulated sensors that repeat their last reading from then on.", ()),
    Key("schedule.<event>.silent", "texts", "Simulated sensors that send nothing from then on.", ()),
    Key("schedule.<event>.jammed.<input>", "number", "The simulated actuator stays at this value from then on."),
    Key("schedule.<event>.mended", "texts", "Stuck, frozen or silent sensors and jammed inputs that work again.", ()),
    Key(
        "schedule.<event>.manual.<input>",
        "number",
        "Takes this input to manual at this value, while the others make up for it. The controller applies it.",
    ),
    Key("schedule.<event>.automatic", "texts", "Inputs in manual that the controller gets back.", ()),
)


def count_samples(config: Settings) -> int:
    """How many samples follow the first in a run of the rig file's length."""
    duration = config["run.duration"] or config["plant.duration"] or DEFAULT_SAMPLES * config.sample_time
    return math.floor(min(duration / config.sample_time + 1e-9, 1e18))


def check(config: Settings) -> None:
    own, equations = config.section("plant.constants"), config.equations
    keys = [f"plant.rates.{state}" for state in config.section("plant.rates")]
    rates = {key: equations.tree(key, own) for key in keys}
    known = [*config.constants, *(set().union(*map(symbols, rates.values())) - equations.keys.keys())]
    for prefix in ("plant", *(f"schedule.{event.name}" for event in config.schedule)):
        for name in config.section(f"{prefix}.constants"):
            if name not in known:
                raise config.error(f"{prefix}.constants.{name}", f"is no constant of the rig. {suggest(name, known)}")
    trees = equations.trees() | rates
    delays = check_delays(config, trees, own)
    for event in config.schedule:
        own |= (changed := config.section(key := f"schedule.{event.name}.constants"))
        if changed and any(delays) and check_delays(config, trees, own) != delays:
            raise config.error(key, "changes the seconds of a delay(), which cannot change during a run.")
        if config.checks_references:
            check_trajectories(config, event)
        _check_faults(config, f"schedule.{event.name}")
        _check_waiting(config, event)
        _check_manual(config, event)
    shortest = _SHORTEST_CYCLE * config.sample_time
    for name in config.names("plant.cycle"):
        if config[key := f"plant.cycle.{name}.period"] < shortest * (1 - 1e-9):
            raise config.error(key, f"must be at least a tenth of a sample, {shortest:g} s. It is in seconds.")
    for signal in config.signals:
        for key in (f"plant.delay.{signal.name}", f"plant.lag.{signal.name}"):
            check_delay(config, key)
            if config[key] and signal not in config.inputs:
                _require_sensor(config, key, signal.name)


def check_trajectories(config: Settings, event: Event) -> None:
    prefix = f"schedule.{event.name}"
    reference, bands = read_reference(config, f"{prefix}.reference")
    check_reference(config, f"{prefix}.reference", reference, bands)
    loads = config.section(f"{prefix}.loads")
    for signal in config.signals:
        if signal.name in event.trajectories and signal.name not in reference:
            key = f"{prefix}.loads.{signal.name}" if signal.name in loads else f"{prefix}.file: {signal.name}"
            for extreme in (min, max):
                check_within(config, key, signal, extreme(event.trajectories[signal.name][1]))
    if event.arrival_time and not (bands or event.trajectories.keys() - {load.name for load in config.loads}):
        raise config.error(f"{prefix}.arrival_time", "needs a reference in the same event.")
    if config[f"{prefix}.ramp"] and bands:
        raise config.error(f"{prefix}.ramp", "moves values, but a band changes at once. Give the band its own event.")
    if config[f"{prefix}.ramp"] and not (reference or loads):
        raise config.error(f"{prefix}.ramp", "needs a reference or a load in the same event.")


def simulator_keys(config: Settings, event: Event) -> list[str]:
    """Those of the event's keys that change the simulated rig."""
    prefix = f"schedule.{event.name}"
    keys = [f"{prefix}.{name}" for name in config.names(prefix) if name in _OF_THE_SIMULATOR]
    if not config.section(f"{prefix}.loads") and any(load.name in event.trajectories for load in config.loads):
        keys.append(f"{prefix}.file")
    return keys


def _check_waiting(config: Settings, event: Event) -> None:
    if event.within is not None and event.hold is None and not event.ramp_time:
        remedy = "Add one. With `hold: 0`, the event ends as soon as the rig is that near."
        raise config.error(f"schedule.{event.name}.within", f"stops a ramp or a hold, but the event has none. {remedy}")


def _check_faults(config: Settings, prefix: str) -> None:
    named = [(f"{prefix}.stuck.{name}", name) for name in config.section(f"{prefix}.stuck")]
    named += [(key, name) for key in (f"{prefix}.frozen", f"{prefix}.silent") for name in config[key]]
    inputs = {signal.name: signal for signal in config.inputs}
    named += [(f"{prefix}.mended", name) for name in config[f"{prefix}.mended"] if name not in inputs]
    for key, name in named:
        _require_sensor(config, key, name)
    for name, value in config.section(f"{prefix}.jammed").items():
        check_within(config, f"{prefix}.jammed.{name}", inputs[name], value)


def _check_manual(config: Settings, event: Event) -> None:
    prefix, inputs = f"schedule.{event.name}", {signal.name: signal for signal in config.inputs}
    for name, value in event.manual.items():
        check_level(config, f"{prefix}.manual.{name}", inputs[name], value)
    for name in event.automatic:
        if name not in inputs:
            raise config.error(f"{prefix}.automatic", f"the rig has no input {shorten(name)}. {suggest(name, inputs)}")
        if name in event.manual:
            raise config.error(f"{prefix}.automatic", f"names {name}, which the event takes to manual too. Keep one.")
    if event.changes_modes and config["controller.method"] == "excitation":
        key = f"{prefix}.{'manual' if event.manual else 'automatic'}"
        raise config.error(key, "has no meaning in an excitation run, which is open-loop.")


def _require_sensor(config: Settings, key: str, name: str) -> None:
    sensors = [sensor.name for sensor in config.sensors]
    if name not in sensors:
        raise config.error(key, f"the rig has no sensor for {shorten(name)}. {suggest(name, sensors)}")
