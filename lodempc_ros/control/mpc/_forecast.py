"""Reads the plan, with its standard deviations, from a copy of its record."""

from types import SimpleNamespace

import numpy as np

from ..._types import Array
from ...native._linalg import ROUNDING
from .._step import Plan
from ._planning import Planning

_UNIFORM = 1 / 12  # the variance of "anywhere within the limits"


def read_plan(planning: Planning, kept: bytes) -> Plan:
    """The plan is made for a rig without the learnt lag, so its states and outputs are put off by that."""
    model, copy = planning.model, np.frombuffer(kept)
    record = SimpleNamespace(**{name: planning.record.view(copy, name) for name in planning.record.fields})
    times, (lag, lag_uncertainty) = record.knots * model.config.sample_time, record.lag
    means, variances = model.unscale(record.planned), _variances(planning, record) * model.span**2
    held = slice(model.n, len(model.names) - model.p)
    for i in (*range(model.n), *range(held.stop, len(model.names))):
        if lag > 0:
            means[:, i] = np.interp(times, np.append(0.0, times + lag), np.append(record.estimate[i], means[:, i]))
        shifted = [np.interp(times + shift, times, means[:, i]) for shift in (-lag_uncertainty, lag_uncertainty)]
        variances[:, i] += np.abs(shifted - means[:, i]).max(axis=0) ** 2
    deviations = np.sqrt(np.clip(variances, 0.0, _UNIFORM * model.span**2))
    for values in (means, deviations):
        values[:-1, held] = values[1:, held]  # list each input and load at the time from which it is held
    return Plan(times, dict(zip(model.names, means.T, strict=True)), dict(zip(model.names, deviations.T, strict=True)))


def _variances(planning: Planning, record: SimpleNamespace) -> Array:
    """The GP's own before truncation, plus what the errors of the estimate and of θ do along the plan."""
    model, size, n, m = planning.model, planning.dynamics.size, planning.model.n, planning.model.m
    inputs, outputs = slice(n, n + m), slice(len(model.names) - model.p, None)
    values, vectors = np.linalg.eigh(record.covariance)
    factor = vectors * np.sqrt(np.maximum(values, 0.0))
    errors = np.zeros((size, len(factor) + n))  # how v depends on independent errors of unit variance
    errors[:n] = np.hstack([record.sensitivity @ factor, np.diag(record.deviations[:n])])
    own, step = np.zeros((size, size)), np.eye(size)[planning.dynamics.sources]
    variances = np.tile(record.deviations**2, (len(record.knots), 1))
    variances[0, :n] = (errors[:n] ** 2).sum(axis=1)
    places = planning.constraints.tightening.places  # the slopes are known there, and interpolated in between
    shares = np.array([np.interp(np.arange(len(record.gain)), places, unit) for unit in np.eye(len(places))])
    for k, duration in enumerate(np.diff(record.knots) * model.config.sample_time):
        feedback, readout = np.eye(size), record.readout[k]
        feedback[inputs], step[:n] = record.gain[k], record.transition[k]
        own = feedback @ own @ feedback.T
        own[inputs, inputs] += record.root[k] @ record.root[k].T / record.sharpening**2
        unsaturated = np.abs(record.planned[k + 1, inputs] - 0.5) < 0.5 - ROUNDING  # only these correct an error
        errors[inputs] = unsaturated[:, None] * record.gain[k] @ errors
        slopes = np.tensordot(shares[:, k], record.slopes, 1)
        model_errors = np.pad(slopes @ factor[: slopes.shape[1]], ((0, 0), (0, n)))
        output_errors = readout @ errors + model_errors[n:]
        variances[k + 1, outputs] = np.diag(readout @ own @ readout.T) + (output_errors**2).sum(axis=1)
        own, errors = step @ own @ step.T, step @ errors
        exponents = np.log(np.abs(np.diag(step)[:n]) + ROUNDING)  # of each state's own decay over the interval
        errors[:n] += duration * (np.expm1(exponents) / exponents)[:, None] * model_errors[:n]
        variances[k + 1, : n + m] = (np.diag(own) + (errors**2).sum(axis=1))[: n + m]
    return variances
