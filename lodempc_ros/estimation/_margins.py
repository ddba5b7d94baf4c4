"""Designs the filter for a bandwidth, and gives the margins of the linearised loop with it. Values are in ranges.

T is the complementary sensitivity at the inputs: the response from a disturbance on them to the command that answers
it. A lag or dead time of δ seconds in all changes the rig's response by at most min(ωδ, 2), whatever its form, and a
gain error by itself. By the small-gain theorem, the loop is stable while that change times |T| is below 1 at every ω:

    delay margin = 1 / max ω |T| over the ω with |T| > ½,        gain margin = 1 / max |T|
"""

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..model._linear import cost_to_go, discretise
from ..model._structure import LinearSystem
from ..native._linalg import TINY

PHASE_LAG = 0.7  # radians that a delay may cost at the filter's bandwidth, which leaves a phase margin of 50°
_DAMPING = 1.2  # the states' own noise, in bandwidths. With it, the filter's error does not overshoot.
_ALIKE = 1e-3  # the least eigenvalue of M that is made up for
_DIAGONALS = np.array([1 + 1j, -1 + 1j]) * 0.5**0.5
_FREQUENCIES = 60
_SETTLED = 100  # radians at the bandwidth, after which the filter's gain is steady


@dataclass(frozen=True)
class Loop:
    """The linearised rig and regulator. d are the disturbances, and times are in seconds.

    Attributes:
        on_rates, on_signals: how d enters the rates, and the signals.
        sensors, delays, periods: each measured signal's index, and its sensor's timing.
        sharpenings, feedbacks: by regulator, the factor on the prior's σ, and u = feedback @ (x, d, the last u) while
            no limit is active.
        weights: by signal, of a referenced one's squared error.
        dead_time: what the planner predicts through.
        least_bandwidth: the lowest that is worth a look, in radians per second.
    """

    system: LinearSystem
    on_rates: Array
    on_signals: Array
    sensors: Array
    delays: Array
    periods: Array
    sharpenings: tuple[float, ...]
    feedbacks: Array
    weights: Array
    sample_time: float
    dead_time: float
    least_bandwidth: float


@dataclass(frozen=True)
class Design:
    """A filter, and the loop with it. The fields from `delay_margins` on have a row for each regulator.

    Attributes:
        process_noise: Q, for x and d, per sample and in the sensors' variance.
        filter_gain, innovation_variances: K once it is steady, and by sensor H P Hᵀ + 1.
        ramp_lags: by disturbance, the samples by which its estimate trails a ramp.
        travels: by sensor, the command's mean move per sample for a unit of white noise.
        peak_gains: by sensor, the command's largest answer to an oscillating innovation.
        errors: by disturbance, the weighted squared error if it is a random walk of unit intensity.
    """

    process_noise: Array
    filter_gain: Array
    innovation_variances: Array
    ramp_lags: Array
    delay_margins: Array
    gain_margins: Array
    travels: Array
    peak_gains: Array
    errors: Array


class Margins:
    """Holds the frequency responses that do not depend on the filter.

    Args:
        follows_noise: by input. One that moves in steps does not, since each step has its price.
    """

    def __init__(self, loop: Loop, least_margin: float, follows_noise: Array) -> None:
        self._follows_noise = follows_noise[:, None]
        self.loop, system, h = loop, loop.system, loop.sample_time
        self._sensor_bandwidths = PHASE_LAG / np.maximum(loop.delays + loop.periods, PHASE_LAG * h)
        highest = min(self._sensor_bandwidths.max(), PHASE_LAG / least_margin)
        self.bandwidth_range = min(loop.least_bandwidth, highest / 2), highest
        (n, m), count = system.b.shape, loop.on_rates.shape[1]
        self.rates = rates = np.block([[system.a, loop.on_rates], [np.zeros((count, n + count))]])
        self.transition, self.response = discretise(rates, np.vstack([system.b, np.zeros((count, m))]), h)
        self.signals = np.hstack([system.c, loop.on_signals])
        self._readout = self.signals[loop.sensors]
        self._frequencies = np.geomspace(self.bandwidth_range[0] / 2, np.pi / h, _FREQUENCIES)
        z = np.exp(1j * h * self._frequencies)[:, None, None]
        resolvent = np.linalg.inv(z * np.eye(n + count) - self.transition)
        self._state_to_reading = self._readout @ resolvent
        self._input_to_reading = self._state_to_reading @ self.response + system.d[loop.sensors] / z
        weighted, roots = np.flatnonzero(loop.weights), np.sqrt(loop.weights[loop.weights > 0, None])
        self._state_to_error = roots * self.signals[weighted] @ resolvent
        self._input_to_error = self._state_to_error @ self.response + roots * system.d[weighted] / z
        self._input_to_error *= z ** (-loop.dead_time / h)
        feedbacks = loop.feedbacks[:, None]
        on_estimate, on_last_input = feedbacks[..., : n + count] @ resolvent, feedbacks[..., n + count :]
        regulators = np.linalg.solve(np.eye(m) - on_last_input / z - on_estimate @ self.response, z * on_estimate)
        self._correction_to_command = regulators @ discretise(rates, np.zeros((n + count, 0)), loop.dead_time)[0]

    def design(self, bandwidth: float, adaptation: float = 1.0) -> Design:
        loop, n, frequencies = self.loop, len(self.loop.system.a), self._frequencies
        f, c = self.transition, self._readout
        noise = self._process_noise(bandwidth)
        noise[n:] *= adaptation**2
        covariance = cost_to_go(f.T, c.T, f @ noise @ f.T, _SETTLED / (bandwidth * loop.sample_time))
        of_innovations = c @ covariance @ c.T + np.eye(len(c))
        gain = np.linalg.solve(of_innovations, c @ covariance).T
        kept = np.eye(len(f)) - gain @ c
        from_innovation = self._correction_to_command @ gain
        from_reading = from_innovation @ np.linalg.inv(np.eye(len(c)) + self._state_to_reading @ (f @ gain))
        t = from_reading @ self._input_to_reading
        sizes = np.maximum(np.abs(np.linalg.eigvals(t)), np.abs(np.diagonal(t, axis1=2, axis2=3))).max(axis=2)
        widths = np.gradient(frequencies) * loop.sample_time / np.pi
        of_a_move = widths * (2 * np.sin(frequencies * loop.sample_time / 2)) ** 2
        moves = np.einsum("w,rwji->rji", of_a_move, self._follows_noise * np.abs(from_reading) ** 2).max(axis=1)
        answers = self._input_to_error @ from_reading @ self._state_to_reading[..., n:]
        return Design(
            process_noise=noise,
            filter_gain=gain,
            innovation_variances=np.diag(of_innovations),
            ramp_lags=np.diag(np.linalg.lstsq(np.eye(len(f)) - kept @ f, kept, rcond=None)[0])[n:],
            delay_margins=1 / (frequencies * sizes).max(axis=1, where=sizes > 0.5, initial=frequencies[0]),
            gain_margins=1 / sizes.max(axis=1, initial=1.0),
            travels=np.sqrt(2 / np.pi * moves * np.maximum(loop.periods / loop.sample_time, 1.0)),
            peak_gains=np.abs(from_innovation[:, frequencies >= bandwidth]).max(axis=(1, 2)),
            errors=np.einsum("w,rwsa->ra", widths, np.abs(self._state_to_error[..., n:] + answers) ** 2),
        )

    def _process_noise(self, bandwidth: float) -> Array:
        """Q. Each noise is as strong as the sensors' at the bandwidth, or at what the sensor that shows it best allows.

        Disturbances whose effects on the sensors look alike would be told apart only slowly. So their noise gets the
        inverse of the correlation M of those effects, and the states get as much more noise in the same directions.
        """
        loop, h, n = self.loop, self.loop.sample_time, len(self.loop.system.a)
        allowed = np.minimum(bandwidth, self._sensor_bandwidths)
        # Off the imaginary axis, and the less of two mirrored points, so that no pole of the rig lies near both.
        smaller = {value: np.abs([self._effects(value * s) for s in _DIAGONALS]).min(axis=0) for value in set(allowed)}
        effects = np.array([smaller[value][sensor] for sensor, value in enumerate(allowed)])
        best = np.argmax(effects * allowed[:, None], axis=0)
        per_sample = h * np.sqrt(np.maximum(loop.periods[best] / h, 1.0))
        unit_noise = per_sample / (np.linalg.norm(effects, axis=0) + TINY)
        of_states = _DAMPING * np.minimum(unit_noise, allowed[best] * per_sample)[:n]
        of_disturbances = (allowed[best] * unit_noise)[n:]

        directions = self._effects(allowed.min() * _DIAGONALS[0])[:, n:]
        directions /= np.linalg.norm(directions, axis=0) + TINY
        values, vectors = np.linalg.eigh((directions.conj().T @ directions).real)  # of M
        inverses = 1 / np.maximum(values, _ALIKE)
        on_disturbances = of_disturbances[:, None] * vectors
        on_states = _DAMPING * loop.on_rates * unit_noise[n:] @ vectors
        noise = np.zeros((len(best), len(best)))
        noise[:n, :n] = np.diag(of_states**2) + on_states * np.maximum(inverses - 1, 0.0) @ on_states.T
        noise[n:, n:] = on_disturbances * inverses @ on_disturbances.T
        return noise

    def _effects(self, s: complex) -> Array:
        """By sensor, the transfer function from a noise on each state's rate, and then from each disturbance."""
        loop, n = self.loop, len(self.loop.system.a)
        of_rates = self._readout[:, :n] @ np.linalg.pinv(s * np.eye(n) - loop.system.a)
        return np.hstack([of_rates, of_rates @ loop.on_rates + self._readout[:, n:]])
