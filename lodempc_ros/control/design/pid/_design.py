"""The PID loops of a rig file: what the file gives, and the rest from the model, linearised at the reference."""

from dataclasses import asdict, astuple, dataclass, fields

import numpy as np

from ....config._config import Config
from ....config._errors import ConfigError
from ....config._keys.pid import PID
from ....config._numbers import plain_number
from ....config._signal import Sensor
from ....model._equilibrium import OperatingPoint
from ....model._linear import growth_rate
from ....model._model import Model
from ....model._structure import linear_system
from ...planners._pid_law import DIGITS, PidSettings
from .._tuning import Tuning
from ._loop import PidLoop
from ._pairing import has_effect, pair
from ._response import FrequencyResponse, encirclements
from ._search import Process, Search, feedback
from ._setpoint import with_slowed_setpoints

_USUAL_NOISE = 0.002  # of the range, for a sensor whose `noise` is not stated
# Shares of the delay margin as more dead time, each with the highest peak of |S| and |T| that the loop may have then.
_MOST_PEAKS = {0.0: 1.8, 0.3: 1.8, 1.0: 10.0}
_USUAL_LAG = 0.4  # of the delay margin: the dead time with which the way to the reference is tried
_LAG_IF_UNSTABLE = 0.15  # of the time in which a deviation grows by a factor e
_PASSES = 2  # over loops that interact


@dataclass(frozen=True)
class PidDesign:
    """Attributes:

    is_stable: whether the loops are, together, on the linearised model. Only with the file's own gains may they not be.
    delay_margin: the seconds for which derived settings are tuned.
    """

    loops: tuple[PidLoop, ...]
    is_stable: bool
    delay_margin: float


def design_pid(model: Model, target: OperatingPoint, tuning: Tuning) -> PidDesign:
    """Each loop is tuned by itself at first, and then in turn with the others closed.

    Raises:
        ConfigError: there is nothing that a PID could hold, or no settings make the rig stable.
    """
    config = model.config
    response = FrequencyResponse(model, target, max(tuning.travel_time, tuning.horizon / 10))
    pairs = pair(model, target, response)
    setpoints = [_setpoint(config, j, i) for j, i in pairs.items()]
    margin = _delay_margin(model, target, tuning)
    loops = _Loops(model, response, pairs, margin)
    given = [_given(config, config.inputs[j].name) for j in pairs]
    derived = [tuple(field.name for field in fields(PidSettings) if field.name not in each) for each in given]
    settings = [loops.tune(k, each, {}) for k, each in enumerate(given)]
    for _ in range(_PASSES if loops.interact else 0):
        for k, each in enumerate(given):
            settings[k] = loops.tune(k, each, {other: s for other, s in enumerate(settings) if other != k})
    is_stable = loops.unstable_poles(dict(enumerate(settings))) == 0
    for (j, i), names in zip(pairs.items(), derived, strict=True):
        if "gain" in names and not is_stable:
            raise _refusal(config, j, i, is_alone=len(pairs) == 1)
    tuned = list(map(PidLoop, pairs, pairs.values(), settings, setpoints, derived))
    return PidDesign(tuple(with_slowed_setpoints(model, target, tuning, tuned, _USUAL_LAG * margin)), is_stable, margin)


class _Loops:
    """The paired inputs and readings, in the order of the pairs. Settings come and go in the rig's units."""

    def __init__(self, model: Model, response: FrequencyResponse, pairs: dict[int, int], margin: float) -> None:
        self._config, self._response = model.config, response
        self._inputs = [model.config.inputs[j] for j in pairs]
        self._sensors = [model.config.signals[i] for i in pairs.values()]
        self._scales = [sensor.span / signal.span for sensor, signal in zip(self._sensors, self._inputs, strict=True)]
        self._plants = {s: response.of(list(pairs.values()), s * margin)[:, :, list(pairs)] for s in _MOST_PEAKS}
        self._has_effect = has_effect(self._plants[0.0])
        self.interact = bool((self._has_effect & ~np.eye(len(pairs), dtype=bool)).any())

    def tune(self, k: int, given: dict[str, float], closed: dict[int, PidSettings]) -> PidSettings:
        """Loop k must be robust with the `closed` ones, and without them, as when their inputs are at a limit."""
        if len(given) == len(fields(PidSettings)):
            return PidSettings(**given)
        sensor, name = self._sensors[k], self._inputs[k].name
        if not self._has_effect[k, k]:
            problem = f"{sensor.name} does not respond to {name} at the reference, so no settings can be derived."
            raise self._config.error(f"{PID}.{name}.signal", f"{problem} Give them, or another signal.")
        assert isinstance(sensor, Sensor)
        processes = [self._process(share, k, closed) for share in _MOST_PEAKS]
        if closed:
            processes += [self._process(share, k, {}) for share in _MOST_PEAKS]
        in_ranges = {key: value * self._scales[k] if key == "gain" else value for key, value in given.items()}
        noise = sensor.noise / sensor.span or _USUAL_NOISE
        search = Search(self._response, self._config.sample_time, processes, noise, in_ranges)
        found = asdict(search.best())
        found["gain"] /= self._scales[k]
        return PidSettings(**{key: float(plain_number(value, DIGITS)) for key, value in found.items()} | given)

    def unstable_poles(self, closed: dict[int, PidSettings]) -> float:
        return self._process(0.0, 0, closed).unstable_poles

    def _process(self, share: float, k: int, closed: dict[int, PidSettings]) -> Process:
        """From input k to its reading, with that share of the delay margin and those loops closed: of (I + G C)⁻¹ G."""
        plant = self._plants[share]
        controllers = np.zeros(plant.shape[:2], dtype=complex)
        for other, settings in closed.items():
            values = np.array(astuple(settings)[:4]) * [self._scales[other], 1, 1, 1]
            controllers[:, other] = feedback(self._response.z, self._config.sample_time, values[:, None])[0]
        return_difference = np.eye(plant.shape[1]) + plant * controllers[:, None, :]
        unstable = self._response.unstable_poles + encirclements(np.linalg.slogdet(return_difference)[0])
        return Process(np.linalg.solve(return_difference, plant)[:, k, k], float(unstable), _MOST_PEAKS[share])


def _given(config: Config, name: str) -> dict[str, float]:
    """A loop that the user describes has no filter, no ramp and no derivative, unless it says so."""
    section = config.section(f"{PID}.{name}")
    given = {field.name: section[field.name] for field in fields(PidSettings) if field.name in section}
    if "gain" in given:
        given = {"filter_time": 0.0, "setpoint_rate": 0.0, "setpoint_filter": 0.0} | given
        if given["gain"] == 0:  # there is nothing to tune
            given.setdefault("integral_time", 0.0)
        if "integral_time" in given:
            given.setdefault("derivative_time", 0.0)
    return given


def _setpoint(config: Config, j: int, i: int) -> float | None:
    key, sensor = f"{PID}.{config.inputs[j].name}.setpoint", config.signals[i]
    setpoint: float | None = config[key]
    if setpoint is not None and sensor.clip(setpoint) != setpoint:
        raise config.error(key, f"must be within the limits of {sensor.name}, {sensor.min:g} to {sensor.max:g}.")
    return setpoint


def _delay_margin(model: Model, target: OperatingPoint, tuning: Tuning) -> float:
    """The dead time beyond the file's with which the loop must stay stable: that with which the MPC starts."""
    if (stated := model.config["controller.lag"]) is not None:
        return float(stated)
    margin = tuning.initial_margin
    if growth := growth_rate(linear_system(model, target.point).a):
        margin = min(margin, _LAG_IF_UNSTABLE / growth)
    return margin


def _refusal(config: Config, j: int, i: int, *, is_alone: bool) -> ConfigError:
    name, others = config.inputs[j].name, "" if is_alone else ", beside the other loops,"
    problem = f"cannot be derived: no PID was found from {config.signals[i].name} to {name}{others} that makes the"
    remedy = "The rig may need a cascade or state feedback. Give the settings, or another `signal`."
    return config.error(f"{PID}.{name}.gain", f"{problem} linearised model stable. {remedy}")
