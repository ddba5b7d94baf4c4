"""A whole replay: the log's samples, the run in shadow, and the simulation if the model deserves one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ...config._config import Config
from ...config._errors import InputError
from ...config._keys.system import require_model
from ...logs._log import Log
from ._prediction import Errors, prediction_errors, why_no_simulation
from ._reconstruction import Simulated, simulate
from ._samples import Samples, sample
from ._shadow import Shadow, run_in_shadow


@dataclass(frozen=True)
class Replay:
    """Attributes:

    setpoint_columns: by signal, the log's column that gave its reference. Any other's is the rig file's.
    one_step, over_span: by sensor, how well its readings were predicted.
    withheld: why `simulated` is None.
    """

    source: str
    samples: Samples
    setpoint_columns: Mapping[str, str]
    shadow: Shadow
    one_step: dict[str, Errors]
    over_span: dict[str, Errors]
    simulated: Simulated | None
    withheld: str


def prepare(config: Config, log: Log, held: Mapping[str, float], setpoint_columns: Mapping[str, str]) -> Samples:
    """The samples, with those of the log's setpoints that the rig can follow. It adds to the log's notes."""
    require_model(config)
    if config["controller.method"] == "excitation":
        raise config.error("controller.method", "an excitation run is open-loop, so there is no controller to replay.")
    referenced = {*config.reference, *config.bands}
    followed = [name for name in setpoint_columns if name in referenced]
    if not followed and len(setpoint_columns) == len(referenced):
        followed = list(setpoint_columns)
    for name, column in setpoint_columns.items():
        if name not in followed:
            log.notes.append(f"the column '{column}' was not used, since the rig file has no reference for {name}")
    if followed and config.schedule:
        log.notes.append("the rig file's schedule was not used, since the log has setpoints")
        config = config.replace(dict.fromkeys(key for key in config.values if key.startswith("schedule.")))
    return sample(_without_forecasts(config), log, held, followed)


def _without_forecasts(config: Config) -> Config:
    """The log has the loads as they came, so what the schedule says of them is void."""
    loads, void = {load.name for load in config.loads}, list[str]()
    for event in config.schedule:
        prefix = f"schedule.{event.name}"
        void += [f"{prefix}.loads.{name}" for name in config.names(f"{prefix}.loads")]
        if event.moved and loads.issuperset(event.moved):
            void += [f"{prefix}.ramp", f"{prefix}.file"]
    return config.replace(dict.fromkeys(void)) if void else config


def replay(
    source: str,
    samples: Samples,
    setpoint_columns: Mapping[str, str],
    on_sample: Callable[[], object],
    *,
    seconds_ahead: float | None,
    simulate_anyway: bool,
) -> Replay:
    """`on_sample` is called up to twice for each sample."""
    shadow = run_in_shadow(samples, seconds_ahead, on_sample)
    if not np.isfinite(shadow.readings).any():
        cause = shadow.checks[0].detail if shadow.checks else ""
        raise InputError(f"{source}: the sensor checks accept no reading. {cause} Check the columns and their units.")
    one_step, over_span = prediction_errors(samples, shadow)
    withheld = "" if simulate_anyway else why_no_simulation(shadow, over_span)
    simulated = None if withheld else simulate(samples, shadow, on_sample)
    columns = {name: setpoint_columns[name] for name in samples.setpoints}
    return Replay(source, samples, columns, shadow, one_step, over_span, simulated, withheld)
