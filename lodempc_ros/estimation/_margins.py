"""What the linearised loop bears with a filter of a given bandwidth. All signals are in ranges.

T is the response from a push on the inputs to the command that answers it. A lag or dead time of δ seconds in all
changes the rig's response by at most min(ωδ, 2), whatever its form, and a gain error by itself. By the small-gain
theorem, the loop stays stable while that change times |T| is below 1 at every frequency ω.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..model._linear import cost_to_go, discretise
from ..model._structure import System

_FREQUENCIES = 60
_DAMPING = 1.2  # the states' own noise, in bandwidths. With it, the filter's error does not overshoot.
_SLOW_SENSOR = 0.7  # radians that a sensor's delay and period may cost at the bandwidth
_MOST_RADIANS = 1.0  # per sample


@dataclass(frozen=True)
class Loop:
    """The linearised rig and planner. d are the disturbances, and times are in seconds.

    Attributes:
        pushes, shifts: how d enters the rates, and the signals.
        sensors: the measured signals, by index.
        delays, periods: by sensor.
        feedback: u = feedback @ (x, d, the last u), while no limit is active.
        dead_time: what the planner predicts through.
        slowest: the least bandwidth worth a look, in radians per second.
    """

    system: System
    pushes: Array
    shifts: Array
    sensors: Array
    delays: Array
    periods: Array
    feedback: Array
    sample_time: float
    dead_time: float
    slowest: float


@dataclass(frozen=True)
class Design:
    """A filter, and the loop with it.

    Attributes:
        noise: Q's diagonal, for x and d, per sample and in the sensors' variance.
        lag: the seconds of unstated lag that are borne.
        gain: the share by which the inputs' effect may be off.
        passed, peaks: by sensor, the command's standard deviation per unit of white noise, and its largest answer to a
            swinging innovation.
    """

    bandwidth: float
    noise: Array
    lag: float
    gain: float
    passed: Array
    peaks: Array


class Margins:
    """Holds the frequency responses that do not depend on the filter."""

    def __init__(self, loop: Loop) -> None:
        self._loop, system, h = loop, loop.system, loop.sample_time
        (n, m), size = system.b.shape, len(system.a) + loop.pushes.shape[1]
        rates = np.zeros((size, size))
        rates[:n] = np.hstack([system.a, loop.pushes])
        self._transition, response = discretise(rates, np.vstack([system.b, np.zeros((size - n, m))]), h)
        self._readout = np.hstack([system.c, loop.shifts])[loop.sensors]
        self._frequencies = np.geomspace(loop.slowest / 4, np.pi / h, _FREQUENCIES)
        z = np.exp(1j * h * self._frequencies)[:, None, None]
        resolvent = np.linalg.inv(z * np.eye(size) - self._transition)
        self._seen = self._readout @ resolvent
        self._rig = self._seen @ response + system.d[loop.sensors] / z
        planned = loop.feedback[:, :size] @ resolvent
        ahead = discretise(rates, np.zeros((size, 0)), loop.dead_time)[0]
        self._answer = (
            np.linalg.solve(np.eye(m) - loop.feedback[:, size:] / z - planned @ response, z * planned) @ ahead
        )

    def bandwidths(self, count: int, travel_time: float) -> Array:
        """From the least to the most that make sense."""
        loop = self._loop
        quickest = (loop.delays + loop.periods).min()
        most = min(_MOST_RADIANS / loop.sample_time, 40 / travel_time, _SLOW_SENSOR / max(quickest, 1e-300))
        return np.geomspace(min(loop.slowest, most / 10), most, count)

    def design(self, bandwidth: float, adaptation: float = 1.0) -> Design:
        noise = self._process_noise(bandwidth)
        noise[len(self._loop.system.a) :] *= adaptation**2
        f, c = self._transition, self._readout
        prior = cost_to_go(f.T, c.T, f * noise @ f.T, 100 / (bandwidth * self._loop.sample_time))
        gain = np.linalg.solve(c @ prior @ c.T + np.eye(len(c)), c @ prior).T
        to_innovation = self._answer @ gain
        to_reading = to_innovation @ np.linalg.inv(np.eye(len(c)) + self._seen @ (f @ gain))
        loop = to_reading @ self._rig
        sizes = np.abs(np.hstack([np.linalg.eigvals(loop), np.diagonal(loop, axis1=1, axis2=2)])).max(axis=1)
        widths = np.gradient(self._frequencies) * self._loop.sample_time / np.pi
        passed = (widths @ (np.abs(to_reading) ** 2).transpose(1, 0, 2)).max(axis=0)
        return Design(
            bandwidth,
            noise,
            lag=float(1 / max((self._frequencies * sizes)[sizes > 0.5].max(initial=0.0), self._frequencies[0])),
            gain=float(1 / max(sizes.max(), 1.0)),
            passed=np.sqrt(passed * np.maximum(self._loop.periods / self._loop.sample_time, 1.0)),
            peaks=np.abs(to_innovation[self._frequencies >= min(bandwidth, self._frequencies[-1])]).max(axis=(0, 1)),
        )

    def _process_noise(self, bandwidth: float) -> Array:
        """Each noise is as strong as the sensors' at the bandwidth, or at what the sensor that shows it best allows."""
        loop, h = self._loop, self._loop.sample_time
        a, c, n = loop.system.a, self._readout[:, : len(loop.system.a)], len(loop.system.a)
        own = np.minimum(bandwidth, _SLOW_SENSOR / np.maximum(loop.delays + loop.periods, 1e-300))
        effects = np.full(self._readout.shape, np.inf)
        # Off the imaginary axis, and the less of two mirrored points, so that no pole of the rig lies near both.
        for value, angle in itertools.product(set(own.tolist()), (np.pi / 4, 3 * np.pi / 4)):
            seen = c @ np.linalg.pinv(value * np.exp(1j * angle) * np.eye(n) - a)
            sizes = np.abs(np.hstack([seen, seen @ loop.pushes + self._readout[:, n:]]))
            effects = np.where(own[:, None] == value, np.minimum(effects, sizes), effects)
        best = np.argmax(effects * own[:, None], axis=0)
        sizes = np.maximum(np.linalg.norm(effects, axis=0), 1e-150)
        density = np.append(_DAMPING * np.minimum(1 / sizes[:n], own[best[:n]]), own[best[n:]] / sizes[n:])
        return (density * h) ** 2 * np.maximum(loop.periods[best] / h, 1.0)
