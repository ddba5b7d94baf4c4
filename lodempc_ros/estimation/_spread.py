"""How far noise and the disturbance carry the linearised closed loop from its plan. Values are in ranges.

With the estimate's error ε, the estimate's distance z from the plan, and the random walk's steps w:

    e = C (F ε + w) + noise,        ε⁺ = F ε + w − K e,        z⁺ = F z + Γ u + K e,        u = feedback (z, the last u)

ε starts in its steady state, and z at zero. A command acts only after the loop's delay, so z is predicted through that,
and what the disturbance does meanwhile is added.
"""

import numpy as np

from .._types import Array
from ..model._linear import discretise
from ._margins import Margins

_MOST_DOUBLINGS = 24


def closed_loop_variances(
    margins: Margins, gain: Array, feedback: Array, intensities: Array, noises: Array, delay: float, times: Array
) -> Array:
    """By time and signal. `intensities` and `noises` are variances per sample, and all times are in samples."""
    loop, f, (core, m) = margins.loop, margins.transition, margins.response.shape
    c, n, h = margins.signals[loop.sensors], len(loop.system.a), loop.sample_time
    steps = np.diag(np.append(np.zeros(n), intensities))
    half_way = discretise(margins.rates, np.zeros((core, 0)), h * delay / 2)[0]
    ahead = half_way @ half_way
    meanwhile = delay / 6 * (steps + 4 * half_way @ steps @ half_way.T + ahead @ steps @ ahead.T)

    # The joint state is (ε, z, the last u), and the joint noise (w, the sensors').
    kept, pushed = np.eye(core) - gain @ c, np.vstack([ahead @ gain, np.zeros((m, len(c)))])
    regulated = np.vstack([np.hstack([f, np.zeros((core, m))]) + margins.response @ feedback, feedback])
    transition = np.block([[kept @ f, np.zeros((core, core + m))], [pushed @ c @ f, regulated]])
    by_step, by_noise = np.vstack([kept, pushed @ c]), np.vstack([-gain, pushed])
    added = by_step @ steps @ by_step.T + by_noise * noises @ by_noise.T
    readout = np.hstack([margins.signals @ ahead, margins.signals, np.zeros((len(margins.signals), m))])
    readout[:, core:] += loop.system.d @ feedback

    start = np.zeros_like(added)
    start[:core, :core] = _steady_covariance(transition[:core, :core], added[:core, :core])
    at_once = _diagonal(margins.signals, start[:core, :core])
    lengths, variances = [0.0], [_diagonal(readout, start)]
    while lengths[-1] + delay < times[-1]:
        lengths.append(max(2 * lengths[-1], 1.0))
        variances.append(_diagonal(readout, transition @ start @ transition.T + added))
        transition, added = _doubled(transition, added)
    known = np.vstack([at_once, variances + _diagonal(margins.signals, meanwhile)])
    deviations = np.sqrt(np.maximum(np.nan_to_num(known, nan=1.0), 0.0))
    return np.transpose([np.interp(times, [0.0, *np.add(lengths, delay)], each) for each in deviations.T]) ** 2


def _steady_covariance(transition: Array, added: Array) -> Array:
    """By doubling the time, until the start is forgotten."""
    for _ in range(_MOST_DOUBLINGS):
        if np.abs(transition @ added).max() <= 1e-3 * np.abs(added).max():
            break
        transition, added = _doubled(transition, added)
    return added


def _doubled(transition: Array, added: Array) -> tuple[Array, Array]:
    return transition @ transition, added + transition @ added @ transition.T


def _diagonal(readout: Array, covariance: Array) -> Array:
    return np.einsum("ij,ij->i", readout @ covariance, readout)
