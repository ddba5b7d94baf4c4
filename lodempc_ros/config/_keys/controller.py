"""The controller's timing and tuning."""

import re

from .._errors import shorten
from .._key import Key
from .._numbers import DAY
from .._settings import COST, Settings
from ..equations._expression import symbols
from .system import check_expression

TITLE = "The controller"
TIMEOUT_SAMPLES = 10  # the default of `controller.data_timeout`
SHORTEST_PERIOD_SAMPLES = 4  # of a disturbance that repeats
COST_UNIT = "controller.minimise_unit"
_SECONDS = {
    "s": 1.0,
    "second": 1.0,
    "min": 60.0,
    "minute": 60.0,
    "h": 3600.0,
    "hour": 3600.0,
    "d": DAY,
    "day": DAY,
}

KEYS = (
    Key("controller.sample_time", "number", "Seconds between commands.", required=True, at_least=1e-6, at_most=1e6),
    Key(
        "controller.method",
        "text",
        "`bounded` is the MPC, `paper` is the paper's controller, `pid` is a PID to compare with, and "
        "`excitation` applies an open-loop test signal.",
        "bounded",
        choices=("bounded", "paper", "pid", "excitation"),
    ),
    Key(
        "controller.lag",
        "number",
        "The least delay margin: the seconds of lag or dead time, beyond what the file states, with which the "
        "loop must stay stable. Higher is calmer. Default: derived.",
        at_least=0,
        at_most=1e9,
    ),
    Key(
        COST,
        "expression",
        "A cost per unit of time, such as `price*power`. It is made least within the limits, bands and references.",
    ),
    Key(
        COST_UNIT,
        "text",
        "The unit of that cost: an amount per `s`, `min`, `h` or `d`, such as `EUR/h`, or a power, such as `kW`. Its "
        "total is then given in EUR or kWh. Default: none, and the total is the cost × hours.",
    ),
    Key(
        "controller.shadow",
        "boolean",
        "It estimates and plans beside the present loop, and publishes `advice/<input>`. Nothing is ever written to "
        "the device. It can be changed while running.",
        False,
    ),
    Key("controller.preview", "boolean", "Plan with the schedule's future references and loads.", False),
    Key("controller.horizon", "number", "The prediction horizon, in seconds. Default: derived.", above=0, at_most=1e9),
    Key(
        "controller.points",
        "integer",
        "The number of intervals into which the horizon is divided. Default: derived.",
        at_least=1,
        at_most=400,
    ),
    Key("controller.lengthscale", "number", "The kernel's lengthscale in seconds. Default: derived.", above=0),
    Key(
        "controller.input_deviation",
        "number",
        "The prior standard deviation of the inputs, in ranges. Lower suppresses moves more. Default: derived.",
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
        "A deadline: the seconds after a new reference by which every state should be at its new equilibrium. "
        "Default: no deadline.",
        above=0,
        at_most=1e9,
    ),
    Key(
        "controller.adaptation",
        "number",
        "Scales how fast unmeasured disturbances are estimated. Higher corrects them sooner, but passes more "
        "noise to the inputs. 0 switches the estimation off.",
        1.0,
        at_least=0,
        at_most=1e3,
    ),
    Key(
        "controller.disturbance_period",
        "number",
        "Seconds after which the unmeasured disturbance is known to repeat, such as 86400 for the sun. At least "
        f"{SHORTEST_PERIOD_SAMPLES} samples. Default: found from the data.",
        above=0,
        at_most=1e9,
    ),
    Key(
        "controller.disturbance_time",
        "number",
        "The correlation time of the unmeasured disturbance: the seconds within which it returns to its level. The "
        "controller starts with it, and goes on learning. Default: it does not return until the data show that.",
        above=0,
        at_most=1e12,
    ),
    Key(
        "controller.spike_threshold",
        "number",
        "The smallest jump of a reading, in ranges, that can be rejected as an outlier.",
        0.02,
        above=0,
    ),
    Key(
        "controller.latch_faults",
        "boolean",
        "Every sensor fault lasts until a reset. Otherwise a sensor that has clearly recovered releases its first one.",
        False,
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
        "Bumpless transfer: after manual control or `safe`, the seconds until the command may use its full range. "
        "Default: derived; 0 for an unstable rig.",
        at_least=0,
    ),
)


def data_timeout(config: Settings) -> float:
    """The seconds for which a sensor may be silent."""
    return float(config["controller.data_timeout"] or TIMEOUT_SAMPLES * config.sample_time)


def integrated_unit(config: Settings) -> tuple[str, float] | None:
    """The unit of the cost's total, and the seconds in which a cost of 1 adds up to 1 of it. None if none is stated."""
    if not (unit := (config[COST_UNIT] or "").strip()):
        return None
    if re.fullmatch(r"[mkMG]?W", unit):
        return f"{unit}h", _SECONDS["h"]
    if (rate := re.fullmatch(r"(.*\S)(?:\s*/|\s+per\s)\s*(\w+)", unit)) and rate[2] in _SECONDS:
        return rate[1], _SECONDS[rate[2]]
    remedy = "Write an amount per s, min, h or d, such as EUR/h, or a power: mW, W, kW, MW or GW."
    example = "A price in EUR/kWh times a power in kW is in EUR/h."
    raise config.error(COST_UNIT, f"{shorten(unit)} is no cost per unit of time. {remedy} {example}")


def check(config: Settings) -> None:
    shortest = SHORTEST_PERIOD_SAMPLES * config.sample_time
    if (config["controller.disturbance_period"] or shortest) < shortest * (1 - 1e-9):
        problem = f"must be at least {SHORTEST_PERIOD_SAMPLES} samples, {shortest:g} s. It is in seconds."
        raise config.error("controller.disturbance_period", problem)
    for key in ("controller.horizon", "controller.arrival_time"):
        if (config[key] or config.sample_time) < config.sample_time:
            raise config.error(key, f"must be at least one sample, {config.sample_time:g} s.")
    integrated_unit(config)
    if config.cost is not None:
        equations = config.equations
        check_expression(config, COST, config.cost)
        named = equations.needed_by([config.cost], [output.name for output in config.outputs])
        used = symbols(config.cost).union(*(symbols(equations.named[name]) for name in named))
        if used.isdisjoint(signal.name for signal in (*config.states, *config.inputs)):
            raise config.error(COST, "depends on no input and no state, so the controller cannot change it.")
