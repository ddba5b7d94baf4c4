"""Learns what the rig file got wrong, by recursive least squares on the filter's innovations e.

The unknowns θ are the logarithms of the equations' uncertain numbers, the weights of the unstated lag, and the starts
of the states without a sensor. Each is counted in prior standard deviations, so θ ~ N(0, I) at first. The filter
supplies ψ, how its predicted reading depends on θ. Together the two are Friedland's two-stage Kalman filter:

    s = ψᵀ P ψ + r,        θ += P ψ e / s,        P −= P ψ ψᵀ P / s,        P += λ (I − P)

The last step is forgetting. The equations have the wrong form too, so what fits here will fit less well elsewhere.

The lag is a weighted sum of the stages of a fixed chain of lags, whose total doubles at each stage. So it can take
any length and form, and the reading is linear in its weights.
"""

import math
from typing import Any

import numpy as np

from .._types import Array
from ..model._corrected import CorrectedModel, rescale, write_acting
from ..model._structure import Structure
from ..native._linalg import TINY, add_scaled, dot, quadratic
from ..native._stateful import Stateful
from ._innovations import SIGMAS
from ._uncertain import uncertain_numbers

STAGES = 5
_WEIGHT_DEVIATIONS = np.array([0.5, 0.5, 0.5, 0.3, 0.1])  # the prior of the stages' weights: a long lag is less likely
MODEL_ACCURACY = 1e-3  # ranges: no model predicts a reading more exactly, so a smaller effect of θ teaches nothing
_FORGETTING = 0.015  # λ per initial delay margin, while the rig is strongly excited
_STRONG = 0.01  # ranges: the effect of θ's prior on a reading at which λ is half of that
_PRIOR_COUNT = 0.25  # the prior's say in `error_scale`, against that of one number that has been learnt


class Learning(Stateful):
    """Attributes:

    slots, nominal, deviations: each uncertain number's place in the parameters, its file's value and prior deviation.
    written: how many of them stand in the equations. They come first, and the others are gains and speeds.
    sensitivity, scale: the routine that gives the slopes by those, and what turns them into ranges per deviation.
    hidden: the states without a sensor.
    lengths: by stage, the seconds of lag up to it. The last is twice the initial delay margin.
    weights: of the sensor's value itself, and then of each stage. They sum to 1.
    mean, covariance, prior: θ, P, and P's diagonal at the start, which is 0 where learning is switched off.
    """

    def __init__(self, corrected: CorrectedModel, structure: Structure, initial_margin: float, enabled: bool) -> None:
        self.corrected, model = corrected, corrected.model
        self.lengths, self.weight_deviations = 2 * initial_margin * 0.5 ** np.arange(STAGES)[::-1], _WEIGHT_DEVIATIONS
        self.weights = np.eye(1 + STAGES)[0]
        self.stated_delay = float(model.tap_delay[: model.m].min())
        self.forgetting = float(_FORGETTING * model.config.sample_time / initial_margin)
        self.slots, self.deviations, self.sensitivity = uncertain_numbers(corrected, structure)
        self.numbers, self.written = len(self.slots), int((self.slots < corrected.first_gain).sum())
        self.nominal = corrected.parameters[self.slots]
        self.scale = np.outer(model.value_scale, self.deviations[: self.written])
        self.hidden = np.flatnonzero([not state.measured for state in model.config.states])
        self.prior = np.append(np.full(self.numbers + STAGES, float(enabled)), np.ones(len(self.hidden)))
        self.mean, self.covariance = np.zeros(len(self.prior)), np.diag(self.prior)
        self.keep("slots", "nominal", "prior", "lengths", "mean", "covariance")
        self.pack()

    def restore(self, saved: dict[str, Any]) -> None:
        """The lag stays learnt. The equations' numbers do if the file still gives them the same values."""
        old_numbers = len(saved["slots"])
        if not (saved["prior"][old_numbers] and self.prior[self.numbers]):
            return
        same = (saved["slots"], saved["nominal"]) == (self.slots.tolist(), self.nominal.tolist())
        old, new = (slice(None), slice(None)) if same else (slice(old_numbers, None), slice(self.numbers, None))
        self.lengths[:], self.mean[new] = saved["lengths"], saved["mean"][old]
        self.covariance[new, new] = np.array(saved["covariance"])[old, old]

    def forget_starts(self) -> None:
        """Of the states without a sensor."""
        starts = slice(self.numbers + STAGES, None)
        self.mean[starts], self.covariance[starts], self.covariance[:, starts] = 0.0, 0.0, 0.0
        self.covariance[starts, starts] = np.diag(self.prior[starts])


def lag(w: Learning) -> float:
    """Kernel: the learnt lag's mean length in seconds."""
    total = 0.0
    for stage in range(STAGES):
        total += w.weights[1 + stage] * w.lengths[stage]
    return max(total, 0.0)


def lag_deviation(w: Learning) -> float:
    """Kernel: its standard deviation."""
    seconds = np.zeros(w.numbers + STAGES)
    for stage in range(STAGES):
        seconds[w.numbers + stage] = w.weight_deviations[stage] * w.lengths[stage]
    return math.sqrt(max(quadratic(seconds, w.covariance), 0.0))


def error_scale(w: Learning) -> float:
    """Kernel: the variance of the file's errors, over the prior's, as far as they have shown (empirical Bayes).

        κ = (ν + θᵀθ) / (ν + trace(I − P))

    A file that is far off where it could be checked is likely to be as far off elsewhere, and a good one as good.
    """
    count = _PRIOR_COUNT
    for k in range(w.numbers):
        count += w.prior[k] - w.covariance[k, k]
    return (_PRIOR_COUNT + squared_errors(w)) / count


def is_inexact(w: Learning) -> bool:
    """Kernel: whether the errors that have shown outweigh the prior in κ, θᵀθ > ν."""
    return squared_errors(w) > _PRIOR_COUNT


def squared_errors(w: Learning) -> float:
    """Kernel: θᵀθ, over the equations' numbers."""
    squares = 0.0
    for k in range(w.numbers):
        squares += w.mean[k] ** 2
    return squares


def slopes_at(w: Learning, point: Array, values: Array, jacobian: Array, slopes: Array) -> None:
    """Kernel: ∂f/∂θ of the rates and outputs by the uncertain numbers, given the linearisation at `point`."""
    corrected, model, n = w.corrected, w.corrected.model, w.corrected.model.n
    in_units, unused, by_written = np.zeros(len(point)), np.zeros(len(values)), np.zeros((len(values), w.written))
    write_acting(corrected, point, in_units)
    w.sensitivity(in_units, corrected.parameters, unused, w.scale, by_written)
    for i in range(len(values)):
        speed = corrected.parameters[corrected.first_speed + i] if i < n else 1.0
        for k in range(w.written):
            slopes[i, k] = speed * by_written[i, k] * corrected.parameters[w.slots[k]]
        for k in range(w.written, w.numbers):
            slot, slope = w.slots[k], 0.0
            if slot == corrected.first_speed + i:
                slope = values[i] - corrected.offsets[i]
            for j in range(model.t if slot < corrected.first_speed else 0):
                if slot - corrected.first_gain == model.tap_signal[j] - n:
                    slope += jacobian[i, n + j] * (point[n + j] - corrected.safe[slot - corrected.first_gain])
            slopes[i, k] = slope * w.deviations[k] if math.isfinite(slope**2) else 0.0


def learn(
    w: Learning, regressor: Array, innovation: float, noise: float, unexplained: float, forgets: bool, change: Array
) -> bool:
    """Kernel: one update. r is the sum of the variances `noise` and `unexplained`. `change` gets θ's move.

    It is false if the reading taught nothing. At rest the commands only answer the noise, so ψ is made of noise too,
    and would teach θ to predict it. So there is a dead zone: the prior's effect on the reading must be above the noise.
    """
    noise, excitation = max(noise, MODEL_ACCURACY**2), 0.0
    for k in range(len(w.mean)):
        excitation += w.prior[k] * regressor[k] ** 2
    if excitation < SIGMAS**2 * noise:
        return False
    forgetting = w.forgetting * excitation / (excitation + _STRONG**2) if forgets else 0.0
    update(w, regressor, innovation, noise + unexplained, forgetting, change)
    return True


def update(w: Learning, regressor: Array, innovation: float, noise: float, forgetting: float, change: Array) -> None:
    """Kernel: with r = `noise` and λ = `forgetting`."""
    gain = np.zeros(len(w.mean))  # P ψ
    for k in range(len(gain)):
        gain[k] = dot(regressor, w.covariance[k])
    variance = dot(regressor, gain) + noise
    add_scaled(change, innovation / variance, gain)
    for k in range(len(gain)):
        add_scaled(w.covariance[k], -gain[k] / variance, gain)
    forget(w, forgetting)
    keep_causal(w, change)
    add_scaled(w.mean, 1.0, change)
    publish(w)


def forget(w: Learning, share: float) -> None:
    """Kernel: P += share × (I − P), for the numbers and the lag. A state's start does not change."""
    kept = np.zeros(len(w.mean))
    for k in range(len(kept)):
        kept[k] = math.sqrt(1.0 - share) if k < w.numbers + STAGES else 1.0
    for k in range(len(kept)):
        for other in range(len(kept)):
            w.covariance[k, other] *= kept[k] * kept[other]
        w.covariance[k, k] += (1.0 - kept[k] ** 2) * w.prior[k]


def keep_causal(w: Learning, change: Array) -> None:
    """Kernel: no rig runs ahead of its input, so the stages from any one on have no negative weight together.

    Such a lead would mimic a higher gain. Only a stated dead time, which may be too long, allows some. For each
    broken constraint aᵀθ ≥ b, θ goes to the likeliest point that keeps it:  θ += P a (b − aᵀθ) / (aᵀ P a).
    """
    row, direction = np.zeros(len(change)), np.zeros(len(change))
    for stage in range(STAGES - 1, -1, -1):
        row[w.numbers + stage] = w.weight_deviations[stage]
        least = -min(w.stated_delay / w.lengths[stage], 1.0)
        shortfall = least - dot(row, w.mean) - dot(row, change)
        if shortfall > 0.0:
            for k in range(len(direction)):
                direction[k] = dot(row, w.covariance[k])
            add_scaled(change, shortfall / max(dot(row, direction), TINY), direction)


def unlearn(w: Learning) -> None:
    """Kernel: back to the file."""
    w.mean[:], w.covariance[:] = 0.0, 0.0
    for k in range(len(w.mean)):
        w.covariance[k, k] = w.prior[k]
    publish(w)


def publish(w: Learning) -> None:
    """Kernel: write θ into the corrected model and the weights."""
    for k in range(w.numbers):
        w.corrected.parameters[w.slots[k]] = w.nominal[k] * math.exp(w.deviations[k] * w.mean[k])
    rescale(w.corrected)
    w.weights[0] = 1.0
    for stage in range(STAGES):
        w.weights[1 + stage] = w.weight_deviations[stage] * w.mean[w.numbers + stage]
        w.weights[0] -= w.weights[1 + stage]
