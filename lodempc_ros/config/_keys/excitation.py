"""Open-loop test signals, for identification."""

from .._key import Key
from .._settings import Settings
from .._signal import Input, Sensor, Signal
from .bridge import trip_limits
from .system import check_level

TITLE = "Open-loop excitation"
ADAPTIVE_TEST = {"controller.method": "excitation", "excitation.adaptive": True, "run.duration": None}

KEYS = (
    Key(
        "excitation.adaptive",
        "boolean",
        "Use no model: step one input at a time, hold each level until the readings settle, and turn back before a "
        "limit. A file without a model always does so.",
        False,
    ),
    Key(
        "excitation.hold",
        "number",
        "Seconds for which each level is held. Random levels last ½ to 1½ times this. Default: derived.",
        above=0,
    ),
    Key(
        "excitation.levels",
        "integer",
        "How many evenly spaced levels the random sequence has.",
        5,
        at_least=2,
        at_most=1000,
    ),
    Key("excitation.seed", "integer", "Seeds the random sequence.", 0, at_least=0),
    Key(
        "excitation.duration",
        "number",
        "Seconds until the test ends and the inputs go to `safe`. Default: the run's duration, or 100 times `hold`.",
        above=0,
    ),
    Key("excitation.inputs.<input>.min", "number", "The lowest level. Default: the input's `min`."),
    Key("excitation.inputs.<input>.max", "number", "The highest level. Default: the input's `max`."),
    Key(
        "excitation.inputs.<input>.steps",
        "numbers",
        "Levels to apply in this order instead of random ones, followed by `safe`.",
    ),
    Key("excitation.sensors.<sensor>.min", "number", "An adaptive test turns back above this. Default: its `min`."),
    Key("excitation.sensors.<sensor>.max", "number", "An adaptive test turns back below this. Default: its `max`."),
)


def is_adaptive(config: Settings) -> bool:
    return config["controller.method"] == "excitation" and (config["excitation.adaptive"] or not config.has_model)


def uses_model(config: Settings) -> bool:
    return config.has_model and not is_adaptive(config)


def bounds(config: Settings, signal: Signal) -> tuple[float, float]:
    """Between which the test keeps an input or a sensor. A trip limit narrows them."""
    given = config.section(bounds_key(signal))
    low, high = trip_limits(config, signal) if isinstance(signal, Sensor) else (signal.min, signal.max)
    return max(given.get("min", signal.min), low), min(given.get("max", signal.max), high)


def bounds_key(signal: Signal) -> str:
    return f"excitation.{'inputs' if isinstance(signal, Input) else 'sensors'}.{signal.name}"


def check(config: Settings) -> None:
    for signal in config.signals:
        given = config.section(prefix := bounds_key(signal))
        if given and not isinstance(signal, Input):
            if signal in config.loads or signal not in config.sensors:
                raise config.error(prefix, "only a measured state or output can bound the test.")
            if config["controller.method"] == "excitation" and not is_adaptive(config):
                raise config.error(prefix, "bounds only an adaptive test. Set excitation.adaptive: true.")
        for name, entry in given.items():
            for value in entry if name == "steps" else [entry]:
                if signal.clip(value) != value:
                    limits = f"{signal.describe(signal.min)} to {signal.describe(signal.max)}"
                    problem = f"{signal.describe(value)} is outside the limits of {signal.label}, {limits}."
                    raise config.error(f"{prefix}.{name}", problem)
                if name == "steps" and isinstance(signal, Input):
                    check_level(config, f"{prefix}.steps", signal, value)
        if given.get("min", signal.min) > given.get("max", signal.max):
            raise config.error(f"{prefix}.min", f"the lower bound of {signal.label} must not be above its upper.")
