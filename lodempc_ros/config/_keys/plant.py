"""How the simulated plant differs from the model, and what happens during a run."""

import math

from .._errors import suggest
from .._expression import parse, symbols
from .._key import Key
from .._settings import Settings
from .system import check_delay, check_expression, check_reference

TITLE = "The simulator and the schedule"
DEFAULT_SAMPLES = 200

KEYS = (
    Key("plant.constants.<name>", "number", "The simulator's value, where it differs from the model's."),
    Key("plant.rates.<state>", "expression", "The simulator's equation, where it differs. It may use new constants."),
    Key("plant.initial.<state>", "number", "The simulator's start, where it differs."),
    Key("plant.noise.<state>", "number", "The simulated sensor noise, where it differs from `noise`.", at_least=0),
    Key("plant.delay.<input>", "number", "The simulated dead time, where it differs from `delay`.", at_least=0),
    Key("plant.disturbance.<state>", "number", "Added to the state's rate.", 0.0),
    Key("plant.loss", "number", "The share of samples that are lost.", 0.0, at_least=0, at_most=1),
    Key("plant.spikes", "number", "The share of readings that are wild.", 0.0, at_least=0, at_most=1),
    Key("plant.spike_size", "number", "How far off a wild reading is, in ranges.", 0.3, above=0),
    Key("plant.seed", "integer", "Seeds noise, losses and spikes.", 0, at_least=0),
    Key("plant.duration", "number", "Seconds that `simulate` runs. Default: 200 samples.", above=0),
    Key("schedule.<event>.time", "number", "Seconds from the start to the event.", required=True, at_least=0),
    Key("schedule.<event>.reference.<signal>", "number", "A new reference. The controller applies it, on any plant."),
    Key("schedule.<event>.arrival_time", "number", "As `controller.arrival_time`, for this reference.", above=0),
    Key("schedule.<event>.constants.<name>", "number", "A new value for a constant of the simulator."),
    Key("schedule.<event>.disturbance.<state>", "number", "A new value for `plant.disturbance`."),
    Key("schedule.<event>.dropout", "number", "Seconds for which the simulated sensors fall silent.", above=0),
)


def count_samples(config: Settings) -> int:
    """How many samples follow the first in a run of the rig file's length."""
    duration = config["run.duration"] or config["plant.duration"] or DEFAULT_SAMPLES * config.sample_time
    return math.floor(min(duration / config.sample_time + 1e-9, 1e18))


def check(config: Settings) -> None:
    own = config.section("plant.constants")
    names = [*config.constants, *own, *(signal.name for signal in config.signals)]
    used: set[str] = set()
    for state, rate in config.section("plant.rates").items():
        check_expression(config, f"plant.rates.{state}", names)
        used |= symbols(parse(rate, names))
    known = [*config.constants, *(used - {signal.name for signal in config.signals})]
    events = [f"schedule.{event}" for event in config.names("schedule")]
    for prefix in ("plant", *events):
        for name in config.section(f"{prefix}.constants"):
            if name not in known:
                raise config.error(f"{prefix}.constants.{name}", f"is no constant of the rig. {suggest(name, known)}")
    for event in events:
        check_reference(config, f"{event}.reference", config.section(f"{event}.reference"))
        if config[f"{event}.arrival_time"] and not config.section(f"{event}.reference"):
            raise config.error(f"{event}.arrival_time", "needs a reference in the same event.")
    for actuator in config.inputs:
        check_delay(config, f"plant.delay.{actuator.name}")
