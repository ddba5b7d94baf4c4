"""Reads the plan from a copy of its record, with the standard deviations of what the closed loop will really do."""

from types import SimpleNamespace

import numpy as np

from ..._types import Array
from ...estimation._learning import STAGES
from ...estimation._spread import closed_loop_variances
from ...native._linalg import ROUNDING
from .._step import Plan
from ._planned_inputs import PlannedInputs, at_samples
from ._planning import Planning

_UNIFORM = 1 / 12  # the variance of "anywhere within the limits"
_OF_THE_LAG = 0.3  # of the learnt lag may lie in the sensor, which a forecast of the signal itself cannot know
# The real loop has a lag and a gain that the linearised one lacks, so it amplifies the variances more. These factors
# raise the share of honest forecasts in the sweep from 82 to 87 %.
_OF_DISTURBANCE, _OF_NOISE = 2.0, 4.0
_USUAL_FILE = 0.1  # of the prior's variance, which is wide enough for a bad file
_ABSORBING = 0.5  # the rate at which the filter's d takes up an error of the rates, in bandwidths
# Of a horizon with a cost. In the rest, the plan uses up what the rig has stored, which the loop never comes to do.
_BEFORE_THE_END_EFFECT = 2 / 3


def read_plan(planning: Planning, inputs: PlannedInputs, kept: bytes) -> Plan:
    """The plan is made for a rig without the learnt lag, so its states and outputs are put off by that."""
    model, copy, learning = planning.model, np.frombuffer(kept), planning.estimator.learning
    record = SimpleNamespace(**{name: planning.record.view(copy, name) for name in planning.record.fields})
    times, lag = record.knots * model.config.sample_time, record.lag[0]
    means, held = model.unscale(record.planned), slice(model.n, model.first_output)
    root = _root_of_covariance(planning, record)
    errors = _errors_of_the_model(planning, record, root) * model.span[:, None]
    variances = (_of_noise_and_disturbance(planning, record) + record.lasting_variances) * model.span**2
    lag_errors = learning.weight_deviations * learning.lengths @ root[learning.numbers : learning.numbers + STAGES]
    around = np.linalg.norm(lag_errors) + model.config.sample_time
    earlier, later = np.maximum(times - around, 0.0), times + around
    for i in model.row_signal:
        if lag > 0:
            means[:, i] = np.interp(times, np.append(0.0, times + lag), np.append(record.estimate[i], means[:, i]))
        slopes = (np.interp(later, times, means[:, i]) - np.interp(earlier, times, means[:, i])) / (later - earlier)
        errors[:, i] -= np.outer(slopes, lag_errors)
        variances[:, i] += (_OF_THE_LAG * lag * slopes) ** 2
    deviations = np.sqrt(np.minimum(variances + (errors**2).sum(axis=2), _UNIFORM * model.span**2))
    for values in (means, deviations):
        values[:-1, held] = values[1:, held]  # list each input and load at the time from which it is held
    commands = inputs.forecast(record, means, deviations)
    samples = np.union1d(record.knots, commands.samples)
    if planning.posterior.has_cost:
        samples = samples[: np.searchsorted(samples, _BEFORE_THE_END_EFFECT * samples[-1]) + 1]
    means, deviations = (at_samples(model, record.knots, values, samples) for values in (means, deviations))
    means[:, model.n : model.n + model.m], deviations[:, model.n : model.n + model.m] = commands.at(samples)
    by_name = (dict(zip(model.names, values.T, strict=True)) for values in (means, deviations))
    return Plan(samples * model.config.sample_time, *by_name)


def _of_noise_and_disturbance(planning: Planning, record: SimpleNamespace) -> Array:
    """By knot and signal. A slower filter passes as much less of the noise as its bandwidth is lower."""
    margins, table = planning.estimator.margins, planning.estimator.bandwidth
    loop, bandwidths = margins.loop, np.exp(table.log_bandwidths[record.places])
    noises = record.noises[: len(loop.sensors)] * (record.probabilities @ bandwidths / bandwidths[0])
    gain, feedback = table.filter_gains[record.places[0]], loop.feedbacks[record.regulator[0]]
    delay = (loop.dead_time + loop.delays.min() + record.lag[0]) / loop.sample_time
    intensities = _OF_DISTURBANCE * record.intensities
    return closed_loop_variances(margins, gain, feedback, intensities, _OF_NOISE * noises, delay, record.knots)


def _root_of_covariance(planning: Planning, record: SimpleNamespace) -> Array:
    """How θ's error depends on independent errors of unit variance.

    The back-off must allow for a bad file, but a forecast expects a usual one until errors have shown. Neither has the
    starts of the unmeasured states.
    """
    numbers, (values, vectors) = planning.estimator.learning.numbers, np.linalg.eigh(record.covariance)
    likely_share = (_USUAL_FILE + record.squared_errors) / (1.0 + record.squared_errors)
    root = vectors * np.sqrt(likely_share * np.maximum(values, 0.0))
    root[:numbers] *= np.sqrt(record.error_scale)
    root[numbers + STAGES :] = 0.0
    return root


def _errors_of_the_model(planning: Planning, record: SimpleNamespace, root: Array) -> Array:
    """By knot and signal, what each independent error of θ does along the plan.

    The filter takes its effect on the rates for a disturbance, and the regulator answers that, unless the inputs are
    at their limits.
    """
    model, size, n, m = planning.model, planning.dynamics.size, planning.model.n, planning.model.m
    inputs, outputs = slice(n, n + m), slice(model.first_output, None)
    errors, found = np.zeros((size, len(root))), np.zeros((len(record.knots), len(model.names), len(root)))
    errors[:n] = found[0, :n] = record.sensitivity @ root
    step, absorbed = np.eye(size)[planning.dynamics.sources], np.zeros((n + model.p, len(root)))
    places = planning.constraints.tightening.places  # the slopes are known there, and interpolated in between
    shares = np.array([np.interp(np.arange(len(record.gain)), places, unit) for unit in np.eye(len(places))])
    rate_errors = np.tensordot(shares.T, record.slopes, 1) @ root[: record.slopes.shape[2]]
    absorbing = _ABSORBING * np.exp(planning.estimator.bandwidth.log_bandwidths[record.places[0]])
    for k, duration in enumerate(np.diff(record.knots) * model.config.sample_time):
        is_free = np.abs(record.planned[k + 1, inputs] - 0.5) < 0.5 - ROUNDING
        errors[inputs], step[:n] = np.where(is_free[:, None], record.gain[k], 0.0) @ errors, record.transition[k]
        radians, left = absorbing * duration * is_free.mean() + ROUNDING, rate_errors[k] - absorbed
        absorbed -= np.expm1(-radians) * left
        left *= -np.expm1(-radians) / radians  # its mean over the interval
        found[k + 1, outputs] = record.readout[k] @ errors + left[n:]
        errors = step @ errors
        exponents = np.log(np.abs(np.diag(step)[:n]) + ROUNDING)  # of each state's own decay over the interval
        errors[:n] += duration * (np.expm1(exponents) / exponents)[:, None] * left[:n]
        found[k + 1, : n + m] = errors[: n + m]
    return found
