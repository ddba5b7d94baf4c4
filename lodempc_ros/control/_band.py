"""Reads the bounded controller's plan, with its deviations, from a copy of the posterior."""

import numpy as np

from .._types import Array
from ._posterior import Posterior
from ._step import Plan


def read_plan(posterior: Posterior, copy: Array) -> Plan:
    """The variance is that of the GP before truncation, plus what the estimate's error adds along the plan."""
    model, n, m = posterior.model, posterior.model.n, posterior.model.m
    knots, planned, transitions, gains, roots, estimate = (
        posterior.view(copy, name) for name in ("planned_knots", "planned", "transition", "gain", "root", "covariance")
    )
    own = np.zeros((n + m, n + m))
    error = np.eye(n + m, 2 * n) * (np.arange(n + m) < n)[:, None]  # how z depends on the estimate's error
    variances = [np.append(np.diag(estimate)[:n], np.zeros(m))]
    for k, (transition, gain, root) in enumerate(zip(transitions, gains, roots, strict=True)):
        step = np.vstack([transition, np.eye(n + m)[n:]])
        closed = step @ np.vstack([np.eye(n + m)[:n], gain])
        own = closed @ own @ closed.T + step[:, n:] @ root @ root.T @ step[:, n:].T
        can_answer = np.abs(planned[k + 1, n:] - 0.5) < 0.5 - 1e-6  # an input at a limit corrects nothing
        error = step @ np.vstack([error[:n], can_answer[:, None] * gain @ error])
        error[:n, n:] += (knots[k + 1] - knots[k]) * posterior.sample_time * _mean_transition(transition[:, :n])
        variances.append(np.diag(own) + np.einsum("ij,jk,ik->i", error, estimate, error))
    means, deviations = model.unscale(planned), np.sqrt(np.maximum(variances, 0.0)) * model.span
    for values in (means, deviations):
        values[:-1, n:] = values[1:, n:]  # list each input at the time from which it is held
    return Plan(
        knots * posterior.sample_time,
        dict(zip(model.names, means.T, strict=True)),
        dict(zip(model.names, deviations.T, strict=True)),
    )


def _mean_transition(transition: Array) -> Array:
    """The mean of exp(A s) over an interval, by the trapezoid rule."""
    return (np.eye(len(transition)) + transition) / 2
