"""The emulated device's own loop: a PID for each input, as a PLC would have."""

import math

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._keys.bridge import IN_CONTROL
from ...config._keys.emulator import PID
from ...config._signal import RELEASE, Input, Sensor
from ...control.planners._pid_law import PidSettings, PidState
from ...simulation._plant import Plant

_STEP, _LARGEST_RESPONSE = 0.02, 0.2  # of the input's range, and of the sensor's
_TIMES = np.geomspace(0.25, 1e5, 80)  # samples at which the step response is taken


class Pid:
    """Each scan goes on from whatever value is in force, so it cannot wind up.

    Attributes:
        sensor: None if the input has nothing to hold, and so stays where it is.
    """

    def __init__(self, config: Config, signal: Input, sensor: Sensor | None) -> None:
        key, self._signal, self.sensor = f"{PID}.{signal.name}", signal, sensor
        self._last: tuple[float, PidState] | None = None  # with its time
        self.output = signal.initial
        if sensor is None:
            if config.section(key):
                raise config.error(f"{key}.signal", "is missing, and no referenced sensor is left for this input.")
            return
        gain, integral_time = config[f"{key}.gain"], config[f"{key}.integral_time"]
        if gain is None or integral_time is None:
            derived = _tune(config, signal, sensor)
            gain, integral_time = derived[0] if gain is None else gain, integral_time or derived[1]
        self._settings = PidSettings(gain, integral_time, config[f"{key}.derivative_time"])
        self._setpoint = config.values.get(f"{key}.setpoint", _wanted(config, sensor))

    def track(self, value: float) -> None:
        """While another has the input."""
        self.output, self._last = value, None

    def update(self, time: float, reading: float) -> None:
        if not math.isfinite(reading):
            return
        if self._last:
            then, state = self._last
            state.advance(self._settings, self._setpoint, reading, time - then)
            self.output = state.output = self._signal.clip(state.output)
        else:
            state = PidState(self.output, self._setpoint, reading)
        self._last = time, state


def own_loops(config: Config) -> dict[str, Pid]:
    """By input. A device has them where the file speaks of a present loop, or of handing over to one."""
    has_all = config["controller.shadow"] or config.section(IN_CONTROL)
    sensors = {sensor.name: sensor for sensor in config.sensors if sensor not in config.loads}
    named = {signal.name: config[f"{PID}.{signal.name}.signal"] for signal in config.inputs}
    free = (name for name in sensors if name in (*config.reference, *config.bands) and name not in named.values())
    paired = {name: sensors.get(sensor or next(free, "")) for name, sensor in named.items()}
    return {
        signal.name: Pid(config, signal, paired[signal.name])
        for signal in config.inputs
        if has_all or signal.fail_action == RELEASE or config.section(f"{PID}.{signal.name}")
    }


def _wanted(config: Config, sensor: Sensor) -> float:
    if sensor.name in config.bands:
        return sum(map(sensor.clip, config.bands[sensor.name])) / 2
    return config.reference.get(sensor.name, sensor.initial)


def _tune(config: Config, signal: Input, sensor: Sensor) -> tuple[float, float]:
    """The gain and the integral time by Skogestad's SIMC rule, from the tangent to the model's step response."""
    times, response = _step_response(config, signal, sensor)
    slopes = np.diff(response) / np.diff(times)
    if not slopes.any():
        problem = (
            f"cannot be derived, since {sensor.name} does not respond to {signal.name}. Give it, or another signal."
        )
        raise config.error(f"{PID}.{signal.name}.gain", problem)
    steepest = int(np.abs(slopes).argmax())
    slope = slopes[steepest]
    delay = max(times[steepest] - response[steepest] / slope, 0.0) + config.sample_time + sensor.delay
    lag = max(abs(response[-1] / slope), config.sample_time)
    closed_loop = max(2 * delay, lag / 10)
    return float(1 / (slope * (closed_loop + delay))), float(min(lag, 4 * (closed_loop + delay)))


def _step_response(config: Config, signal: Input, sensor: Sensor) -> tuple[Array, Array]:
    """Per unit of the input, as the difference between two runs of the model."""
    others = [key for key in config.values if key.startswith(("plant.", "schedule."))]
    steps = [f"{signal.key}.{leaf}" for leaf in ("levels", "min_running")]
    model = config.replace(dict.fromkeys([*others, *steps]))
    plants, step = (Plant(model), Plant(model)), _STEP * signal.span
    step = step if signal.initial + step <= signal.max else -step
    plants[1].apply({signal.name: signal.initial + step})
    times, response = [0.0], [0.0]
    for time in (_TIMES * config.sample_time).tolist():
        for plant in plants:
            plant.advance_to(time)
        before, after = (plant.state[sensor.name] for plant in plants)
        times.append(time)
        response.append(after - before)
        has_settled = abs(response[-1] - response[-2]) < 1e-3 * abs(response[-1])
        if has_settled or abs(response[-1]) > _LARGEST_RESPONSE * sensor.span:
            break
    return np.array(times), np.array(response) / step
