"""The controller's timing and tuning."""

from .._key import Key
from .._settings import Settings

TITLE = "The controller"

KEYS = (
    Key("controller.sample_time", "number", "Seconds between commands.", required=True, at_least=1e-6, at_most=1e6),
    Key(
        "controller.method",
        "text",
        "The bounded controller, the paper's, or open-loop excitation.",
        "bounded",
        choices=("bounded", "paper", "excitation"),
    ),
    Key(
        "controller.lag",
        "number",
        "Seconds of lag or dead time, beyond what the file states, that the loop must always bear. Higher is calmer. "
        "Default: derived. Until the rig's own lag is learnt, the loop bears more.",
        at_least=0,
        at_most=1e9,
    ),
    Key("controller.preview", "boolean", "Plan with the schedule's future references and loads.", False),
    Key("controller.horizon", "number", "Seconds that the plan covers. Default: derived.", above=0, at_most=1e9),
    Key("controller.points", "integer", "Intervals of the plan's grid. Default: derived.", at_least=1, at_most=400),
    Key("controller.lengthscale", "number", "The kernel's lengthscale in seconds. Default: derived.", above=0),
    Key(
        "controller.input_deviation",
        "number",
        "The input's prior standard deviation, in ranges. Lower is calmer. Default: derived.",
        at_least=1e-6,
        at_most=1e6,
    ),
    Key(
        "controller.state_deviation",
        "number",
        "The standard deviation of the reference as a pseudo-observation, in ranges. Higher is calmer. "
        "Default: derived.",
        at_least=1e-9,
        at_most=1e3,
    ),
    Key(
        "controller.arrival_time",
        "number",
        "Seconds from a new reference until every state should be there. Default: no deadline.",
        above=0,
        at_most=1e9,
    ),
    Key(
        "controller.adaptation",
        "number",
        "Scales how fast disturbances are learnt. Higher finds a leak sooner and passes on more noise; 0 is off.",
        1.0,
        at_least=0,
        at_most=1e3,
    ),
    Key(
        "controller.spike_threshold",
        "number",
        "The least jump of a measurement, in ranges, that can count as a spike.",
        0.02,
        above=0,
    ),
    Key(
        "controller.data_timeout",
        "number",
        "Seconds without data from a sensor before the inputs go to `safe`. Default: 10 samples.",
        above=0,
    ),
    Key(
        "controller.takeover_time",
        "number",
        "Seconds over which the command gains its full range after manual control or `safe`. "
        "Default: derived; 0 for an unstable rig.",
        at_least=0,
    ),
)


def check(config: Settings) -> None:
    for key in ("controller.horizon", "controller.arrival_time"):
        if (config[key] or config.sample_time) < config.sample_time:
            raise config.error(key, f"must be at least one sample, {config.sample_time:g} s.")
