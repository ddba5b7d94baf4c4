"""Reads the bounded controller's plan, with its deviations, from a copy of its record."""

import numpy as np

from .._types import Array
from ._planning import Planning
from ._step import Plan

_LAG_SPLIT = 0.4  # of the learnt lag: nothing tells how much of it lies before the rig, and how much in the sensors


def read_plan(planning: Planning, kept: bytes) -> Plan:
    """The plan is made for a rig without the learnt lag, so its states and outputs are put off by that."""
    model, n, record = planning.model, planning.model.n, planning.record
    copy = np.frombuffer(kept)
    times, (lag, lag_doubt) = record.view(copy, "knots") * model.config.sample_time, record.view(copy, "lag")
    means, variances = model.unscale(record.view(copy, "planned")), _variances(planning, copy) * model.span**2
    held = slice(n, len(model.names) - model.p)
    for i in (*range(n), *range(held.stop, len(model.names))):
        if lag > 0:
            start = record.view(copy, "estimate")[i]
            means[:, i] = np.interp(times, np.append(0.0, times + lag), np.append(start, means[:, i]))
        moves = [
            np.interp(times + side * np.hypot(lag_doubt, _LAG_SPLIT * lag), times, means[:, i]) for side in (-1, 1)
        ]
        variances[:, i] += np.abs(moves - means[:, i]).max(axis=0) ** 2
    deviations = np.sqrt(np.clip(variances, 0.0, model.span**2 / 12))  # no more than "anywhere within the limits"
    for values in (means, deviations):
        values[:-1, held] = values[1:, held]  # list each input and load at the time from which it is held
    return Plan(times, dict(zip(model.names, means.T, strict=True)), dict(zip(model.names, deviations.T, strict=True)))


def _variances(planning: Planning, copy: Array) -> Array:
    """The GP's own before truncation, plus what the errors of the estimate and of θ do along the plan."""
    model, dynamics, n, m = planning.model, planning.dynamics, planning.model.n, planning.model.m
    names = (
        "knots",
        "planned",
        "transition",
        "readout",
        "gain",
        "root",
        "slopes",
        "deviations",
        "covariance",
        "sensitivity",
    )
    knots, planned, transitions, readouts, gains, roots, slopes, deviations, covariance, sensitivity = (
        planning.record.view(copy, name) for name in names
    )
    size, inputs, outputs = dynamics.size, slice(n, n + m), slice(len(model.names) - model.p, None)
    values, vectors = np.linalg.eigh(covariance)
    factor = vectors * np.sqrt(np.maximum(values, 0.0))
    errors = np.zeros((size, len(factor) + n))  # how v depends on independent errors of unit variance
    errors[:n] = np.hstack([sensitivity @ factor, np.diag(deviations[:n])])
    own, step = np.zeros((size, size)), np.eye(size)[dynamics.sources]
    variances = np.zeros_like(planned)
    variances[0] = deviations**2
    variances[0, :n] = (errors[:n] ** 2).sum(axis=1)
    for k, (transition, gain, root) in enumerate(zip(transitions, gains, roots, strict=True)):
        choose, step[:n] = np.eye(size), transition
        choose[inputs] = gain
        own = choose @ own @ choose.T
        own[inputs, inputs] += root @ root.T / planning.record.view(copy, "boldness") ** 2
        can_answer = np.abs(planned[k + 1, inputs] - 0.5) < 0.5 - 1e-6  # an input at a limit corrects nothing
        errors[inputs] = can_answer[:, None] * gain @ errors
        pushes = slopes[k] @ factor[: slopes.shape[2]]
        seen = readouts[k] @ errors
        seen[:, : len(factor)] += pushes[n:]
        variances[k + 1, outputs] = np.diag(readouts[k] @ own @ readouts[k].T) + (seen**2).sum(axis=1)
        own, errors = step @ own @ step.T, step @ errors
        duration = (knots[k + 1] - knots[k]) * model.config.sample_time
        errors[:n, : len(factor)] += duration * _mean_decay(np.diag(transition))[:, None] * pushes[:n]
        variances[k + 1, : n + m] = (np.diag(own) + (errors**2).sum(axis=1))[: n + m]
    return variances


def _mean_decay(ends: Array) -> Array:
    """The mean over an interval of exponentials that go from 1 to `ends`."""
    logarithms = np.log(np.maximum(np.abs(ends), 1e-30)) + 1e-9
    return np.expm1(logarithms) / logarithms
