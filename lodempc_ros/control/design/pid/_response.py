"""The frequency response of the linearised rig, as a sampled controller sees it. Values are in ranges."""

import math
from collections.abc import Sequence

import numpy as np

from ...._types import Array
from ....config._signal import Sensor
from ....model._equilibrium import OperatingPoint
from ....model._linear import discretise
from ....model._model import Model
from ....native._linalg import ROUNDING
from ...commands._ripple import pulse_length

_POINTS_PER_DECADE = 30
_SLOWEST = 1e-4  # radians per time scale. A mode that grows more slowly than this counts as an integrator.
_DEAD_TIME_PHASES = np.arange(2.0, 17.0, 0.3)  # radians: its first turns, which the logarithmic steps are too wide for
_AROUND_A_RESONANCE = np.tan(np.linspace(-1.4, 1.4, 15))  # in half-widths, for even steps of its phase


class FrequencyResponse:
    """At z = exp((σ + jω) h), from ω = 0 to the Nyquist frequency.

    The small σ leads the Nyquist contour past the integrators, which so count as stable.

    Attributes:
        frequencies, z: ω in radians per second, and those points.
        unstable_poles: how many lie outside the contour.
    """

    def __init__(self, model: Model, target: OperatingPoint, time_scale: float) -> None:
        self._model, n, h = model, model.n, model.config.sample_time
        dead_time = h + model.tap_delay.max() + max(sensor.delay + sensor.period for sensor in model.config.sensors)
        jacobian = model.jacobian_at(model.at_rest(target.point))[1]
        if not target.duration:  # what a batch makes on the way counts as a slow disturbance
            jacobian[:n][target.drifting] = 0.0
        self._a, self._b = jacobian[:n, :n], jacobian[:n, n:]
        self._rows = np.vstack([np.eye(model.first_output, n + model.t), jacobian[n:]])
        poles, shift = np.linalg.eigvals(self._a), _SLOWEST / (time_scale + dead_time)
        self.unstable_poles = int(np.sum(poles.real > shift))
        self.frequencies = _frequencies(poles, shift, dead_time, h)
        self.z = np.exp((shift + 1j * self.frequencies) * h)

    def of(self, signals: Sequence[int], lag: float = 0.0) -> Array:
        """By frequency, sensor and input: from the command to the reading, with `lag` seconds more of dead time.

        A value that is held for several samples, a slow sensor's or an input's, counts as late by its mean age.
        """
        model, config, n, h = self._model, self._model.config, self._model.n, self._model.config.sample_time
        transition, whole = discretise(self._a, self._b, h)
        rows = self._rows[list(signals)]
        resolvent = self.z[:, None, None] * np.eye(n) - transition.T
        by_state = np.linalg.solve(resolvent, np.broadcast_to(rows[:, :n].T, (len(self.z), n, len(rows))))
        response = np.zeros((len(self.z), len(rows), model.m), dtype=complex)
        for i, signal in enumerate(signals):
            sensor = config.signals[signal]
            assert isinstance(sensor, Sensor)
            age = sensor.delay + max(sensor.period - h, 0.0) / 2
            for tap in np.flatnonzero(model.tap_signal < n + model.m):
                j = model.tap_signal[tap] - n
                dead_time = model.tap_delay[tap] + (pulse_length(config.inputs[j], h) - h) / 2 + age + lag
                samples = math.floor(dead_time / h + ROUNDING)
                # In a sample, the older command acts first, and the newer one for the rest of the time.
                newer = discretise(self._a, self._b[:, [tap]], (samples + 1) * h - dead_time)[1][:, 0]
                of_older = by_state[:, :, i] @ (whole[:, tap] - newer) + rows[i, n + tap]
                response[:, i, j] += (by_state[:, :, i] @ newer + of_older / self.z) * self.z ** -float(samples)
        return response


def encirclements(values: Array) -> Array:
    """How often each curve goes clockwise round the origin. The last axis is the upper half of the contour."""
    turns = np.angle(values[..., 1:] * values[..., :-1].conj()).sum(axis=-1) / math.pi
    return np.asarray(-np.rint(turns))


def _frequencies(poles: Array, shift: float, dead_time: float, sample_time: float) -> Array:
    lowest, highest = shift / 2, math.pi / sample_time
    parts = [np.zeros(1), np.geomspace(lowest, highest, round(_POINTS_PER_DECADE * math.log10(highest / lowest)))]
    if dead_time > 2 * sample_time:
        parts.append(np.minimum(_DEAD_TIME_PHASES / dead_time, highest))
    for pole in poles[poles.imag > 5 * np.abs(poles.real)]:
        aliased = abs(math.remainder(pole.imag, 2 * highest))
        parts.append(np.clip(aliased + abs(shift - pole.real) * _AROUND_A_RESONANCE, lowest, highest))
    return np.unique(np.concatenate(parts))
