"""Learns what the rig file got wrong, by recursive least squares on the filter's innovations.

The unknowns θ are the doubtful numbers of the equations, the unstated lag, and the hidden states' starts. The lag is a
weighted sum of the stages of a fixed chain of lags, each twice as long as the one before. So it can take any length
and form, and the reading is linear in it. Each unknown is counted in prior standard deviations, so θ ~ N(0, I) at
first. The filter supplies ψ, how its predicted reading depends on θ.
Together the two are Friedland's two-stage Kalman filter:

    s = ψᵀ P ψ + noise,    θ += P ψ e / s,    P −= P ψ ψᵀ P / s
"""

import math

import numpy as np

from .._types import Array
from ..model._corrected import Corrected, feel
from ..native._linalg import add_scaled, clip, dot, quadratic
from ..native._workspace import Routine, Workspace

_LENGTHS = np.array([1 / 8, 1 / 4, 1 / 2, 1, 2])  # the chain's lag up to each stage, in allowances
_CHANCES = np.array(
    [0.25, 0.25, 0.25, 0.1, 0.01]
)  # that the rig's lag is that long: the variance of the stage's weight
_SHORTEST = 0.3  # samples: a shorter stage is not told from the next
DOUBT = 0.1  # of a number in the equations, or of an input's gain
HIDDEN_DOUBT = 0.3  # ranges
_MOST_EFFECT = 0.15  # of a rate's usual size: a number that would move it further, as in an exponent, is doubted less
_MOST_NUMBERS = 16
_DISTINCT = 0.02  # the least share of a number's effect that the numbers before it must be unable to mimic
_STRUCTURE = 0.1  # the equations' form is right only to this share of the doubt, so no one sample settles anything
_TELLING, _LEAST_NOISE = 2.0, 1e-6  # ψ teaches once its variance is this many times that of the noise
_MOST_SHIFT = 4.0  # prior standard deviations
_STEP = 1e-3


class Learning(Workspace):
    """Attributes:

    slots, nominal, deviations: each doubtful number's place in the parameters, its file's value and prior deviation.
    written: how many of them stand in the equations. They come first; the others are gains and speeds.
    sensitivity, scale: the routine that gives the slopes by those, and what turns them into ranges per deviation.
    hidden: the states without a sensor.
    lengths, spreads: by stage, the seconds of lag up to it, and its weight's prior standard deviation.
    weights: of the value itself, and then of each stage. They sum to 1.
    """

    def __init__(self, corrected: Corrected, probes: Array, allowance: float, enabled: bool) -> None:
        self.corrected = corrected
        kept = (allowance * _LENGTHS >= _SHORTEST * corrected.model.config.sample_time) | (_LENGTHS >= 1)
        self.lengths, self.spreads = allowance * _LENGTHS[kept], np.sqrt(_CHANCES[kept])
        self.stages, self.weights = len(self.lengths), np.append(1.0, 0 * self.lengths)
        stated = corrected.model.tap_delay[: corrected.model.m].min()  # which may be too long
        self.least_weights = -np.minimum(stated / self.lengths, 1.0)
        self.slots, self.deviations, self.sensitivity = _compiled(corrected, *_doubtful(corrected, probes))
        self.written = int((self.slots < corrected.first_gain).sum())
        self.scale = np.outer(corrected.model.value_scale, self.deviations[: self.written])
        self.nominal = corrected.parameters[self.slots]
        self.hidden = np.flatnonzero([not state.measured for state in corrected.model.config.states])
        self.numbers = len(self.slots)
        self.prior = np.append(np.full(self.numbers + self.stages, float(enabled)), np.ones(len(self.hidden)))
        self.mean, self.covariance = np.zeros(len(self.prior)), np.diag(self.prior)
        self.pack()


def _doubtful(corrected: Corrected, probes: Array) -> tuple[Array, Array]:
    """The named constants, the plain numbers, the gains and the speeds, as far as their effects can be told apart."""
    model, n = corrected.model, corrected.model.n
    probes = probes[: max(8, 32 // n)]
    scale = np.append(model.rate_scale, np.ones(model.p))
    values, jacobians = map(np.array, zip(*map(model.jacobian_at, probes), strict=True))
    values = np.where(np.isfinite(values), values, np.nan)
    basis, slots, deviations = np.zeros((values.size, 0)), [], []
    for slot in [
        *range(min(model.uncertain, 8 * _MOST_NUMBERS)),
        *range(corrected.first_gain, len(corrected.parameters)),
    ]:
        deviation = DOUBT * abs(corrected.parameters[slot])
        if slot < corrected.first_gain:
            moved = model.parameters + _STEP * deviation * (np.arange(len(model.parameters)) == slot)
            effect = (np.array([model.jacobian_at(probe, moved)[0] for probe in probes]) - values) / _STEP
        elif slot >= corrected.first_speed:
            effect = deviation * values * (np.arange(len(scale)) == slot - corrected.first_speed)
        else:
            taps = n + np.flatnonzero(model.tap_signal == n + slot - corrected.first_gain)
            pushes = probes[:, taps] - corrected.safe[slot - corrected.first_gain]
            effect = deviation * np.einsum("kij,kj->ki", jacobians[:, :, taps], pushes)
        effect = np.where(np.isfinite(effect), effect, 0.0) / scale
        if slot < corrected.first_gain and not model.parameter_names[slot] and not effect[:, :n].any():
            continue  # a plain number in an output converts units, and doubting it would unmoor a hidden state
        rest = effect.ravel() - basis @ (basis.T @ effect.ravel())
        if np.linalg.norm(rest) > _DISTINCT * np.linalg.norm(effect) > 1e-6:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            slots.append(slot)
            deviations.append(deviation / max(1.0, np.median(np.abs(effect), axis=0).max() / _MOST_EFFECT))
        if len(slots) == _MOST_NUMBERS:
            break
    return np.array(slots, dtype=np.int64), np.array(deviations)


def _compiled(corrected: Corrected, slots: Array, deviations: Array) -> tuple[Array, Array, Routine]:
    """Of equations that are so long that the slopes would not compile, fewer numbers are learnt."""
    written = slots[slots < corrected.first_gain]
    try:
        return slots, deviations, corrected.model.sensitivity(written.tolist())
    except OverflowError:
        kept = ~np.isin(slots, written[len(written) // 2 :])
        return _compiled(corrected, slots[kept], deviations[kept])


def lag(w: Learning) -> float:
    """Kernel: the learnt lag's mean length in seconds."""
    total = 0.0
    for stage in range(w.stages):
        total += w.weights[1 + stage] * w.lengths[stage]
    return max(total, 0.0)


def lag_doubt(w: Learning) -> float:
    """Kernel: its standard deviation."""
    seconds = np.zeros(w.numbers + w.stages)
    for stage in range(w.stages):
        seconds[w.numbers + stage] = w.spreads[stage] * w.lengths[stage]
    return math.sqrt(max(quadratic(seconds, w.covariance), 0.0))


def slopes_at(w: Learning, point: Array, values: Array, jacobian: Array, slopes: Array) -> None:
    """Kernel: how the rates and outputs depend on θ's doubtful numbers, given the linearisation at `point`."""
    corrected, model, n = w.corrected, w.corrected.model, w.corrected.model.n
    felt, unused, written = np.zeros(len(point)), np.zeros(len(values)), np.zeros((len(values), w.written))
    feel(corrected, point, felt)
    for j in range(len(felt)):
        felt[j] = model.w_low[j] + model.w_span[j] * felt[j]
    w.sensitivity(felt, corrected.parameters, unused, w.scale, written)
    for i in range(len(values)):
        for k in range(w.written):
            slopes[i, k] = written[i, k] * (corrected.parameters[corrected.first_speed + i] if i < n else 1.0)
        for k in range(w.written, w.numbers):
            slot, change = w.slots[k], 0.0
            if slot == corrected.first_speed + i:
                change = values[i] - corrected.offsets[i]
            for j in range(model.t):
                if slot < corrected.first_speed and slot - corrected.first_gain == model.tap_signal[j] - n:
                    change += jacobian[i, n + j] * (point[n + j] - corrected.safe[slot - corrected.first_gain])
            slopes[i, k] = change * w.deviations[k] / corrected.parameters[slot] if abs(change) < 1e100 else 0.0


def learn(w: Learning, regressor: Array, innovation: float, noise: float, misfit: float, change: Array) -> None:
    """Kernel: one update, with the variances of `noise` and of what else θ cannot explain. `change` gets θ's move.

    At rest the commands only answer the noise, so ψ is made of noise too, and would teach θ to predict it.
    """
    gain, doubted, hidden = np.zeros(len(w.mean)), 0.0, 0.0
    for k in range(len(gain)):
        gain[k] = dot(regressor, w.covariance[k])
        if k < w.numbers + w.stages:
            doubted += w.prior[k] * regressor[k] * regressor[k]
        else:
            hidden += regressor[k] * regressor[k]
    if doubted + hidden < _TELLING * max(noise, _LEAST_NOISE):
        return
    variance = dot(regressor, gain) + noise + misfit + _STRUCTURE * _STRUCTURE * doubted
    add_scaled(change, innovation / variance, gain)
    for k in range(len(gain)):
        add_scaled(w.covariance[k], -gain[k] / variance, gain)
    _keep_causal(w, change)
    for k in range(len(gain)):
        if k < w.numbers:
            change[k] = clip(w.mean[k] + change[k], -_MOST_SHIFT, _MOST_SHIFT) - w.mean[k]
        w.mean[k] += change[k]
    publish(w)


def _keep_causal(w: Learning, change: Array) -> None:
    """No rig runs ahead of its input, so the stages from any one on have no negative weight together.

    Such a lead would mimic a higher gain. θ goes to the likeliest point without it.
    """
    row, pull = np.zeros(len(change)), np.zeros(len(change))
    for stage in range(w.stages - 1, -1, -1):
        row[w.numbers + stage] = w.spreads[stage]
        missing = w.least_weights[stage] - dot(row, w.mean) - dot(row, change)
        if missing > 0.0:
            for k in range(len(pull)):
                pull[k] = dot(row, w.covariance[k])
            add_scaled(change, missing / max(dot(row, pull), 1e-300), pull)


def forget(w: Learning) -> None:
    """Kernel: back to the file."""
    w.mean[:], w.covariance[:] = 0.0, 0.0
    for k in range(len(w.mean)):
        w.covariance[k, k] = w.prior[k]
    publish(w)


def publish(w: Learning) -> None:
    """Kernel: write θ into the corrected model and the weights."""
    for k in range(w.numbers):
        w.corrected.parameters[w.slots[k]] = w.nominal[k] + w.deviations[k] * w.mean[k]
    w.weights[0] = 1.0
    for stage in range(w.stages):
        w.weights[1 + stage] = w.spreads[stage] * w.mean[w.numbers + stage]
        w.weights[0] -= w.weights[1 + stage]
