"""Open-loop test signals, for identification."""

from .._key import Key
from .._settings import Settings
from .system import check_level

TITLE = "Open-loop excitation"

KEYS = (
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
    Key("excitation.inputs.<input>.min", "number", "The lowest random level. Default: the input's `min`."),
    Key("excitation.inputs.<input>.max", "number", "The highest random level. Default: the input's `max`."),
    Key(
        "excitation.inputs.<input>.steps",
        "numbers",
        "Levels to apply in this order instead of random ones, followed by `safe`.",
    ),
)


def check(config: Settings) -> None:
    for signal in config.inputs:
        prefix = f"excitation.inputs.{signal.name}"
        given = config.section(prefix)
        for name, entry in given.items():
            for value in entry if name == "steps" else [entry]:
                if signal.clip(value) != value:
                    problem = f"{value:g} is outside the input's limits, {signal.min:g} to {signal.max:g}."
                    raise config.error(f"{prefix}.{name}", problem)
                if name == "steps":
                    check_level(config, f"{prefix}.steps", signal, value)
        if given.get("min", signal.min) > given.get("max", signal.max):
            raise config.error(f"{prefix}.min", "must not be above max.")
