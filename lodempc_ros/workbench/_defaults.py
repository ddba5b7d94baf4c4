"""What a rig needs and a linear model does not say: limits for its states, a start, and a sample time."""

import numpy as np
from scipy.linalg import eigvals, null_space, solve_continuous_are, solve_continuous_lyapunov

from .._types import Array
from ..control.design._tuning import suitable_sample_time
from ..model._linear import reachable_basis
from ..model._structure import LinearSystem
from ..native._linalg import ROUNDING
from ._realisation import balanced, balancing_scales

_INTEGRATING = 1e-10  # of the fastest rate: a slower mode is an integrator with a rounding error
_UNMOVED = 1e-6  # of the largest bound, in a balanced model


def state_bounds(system: LinearSystem, start: Array, slowest_rate: float) -> Array:
    """For each state, a size that it cannot pass while every input and every output is between −1 and 1.

    Any stable observer gives the states from those signals, however unstable the model itself is:

        x' = (A − L C) x + (B − L D) u + L y

    The integral of the norm of its impulse response bounds the state, and is at most twice the sum of the Hankel
    singular values. L is the Kalman gain for white u and y, so it uses whichever of them tells more.

    Args:
        system: balanced, and detectable.
        start: the states at the start.
        slowest_rate: at least at about this rate, per second, the observer follows a mode that does not decay.
    """
    a, b, c, d = system.a, system.b, system.c, system.d
    decays = -np.linalg.eigvals(a).real
    shift = min(slowest_rate, decays[decays > 1e-6 * slowest_rate].min(initial=np.inf) / 2)
    gain = np.zeros(c.T.shape)
    if len(c):
        noise, cross = np.eye(len(c)) + d @ d.T, b @ d.T
        covariance = solve_continuous_are((a + shift * np.eye(len(a))).T, c.T, b @ b.T, noise, s=cross)
        gain = np.linalg.solve(noise, c @ covariance + cross.T).T
    observer, drives = a - gain @ c, np.hstack([b - gain @ d, gain])
    driven = solve_continuous_lyapunov(observer, -drives @ drives.T)
    # The response to the start is the integral of its own slope, which is the impulse response to this vector.
    released = solve_continuous_lyapunov(observer, -np.outer(observer @ start, observer @ start))
    bounds = np.zeros(len(a))
    for index, state in enumerate(np.eye(len(a))):
        seen = solve_continuous_lyapunov(observer.T, -np.outer(state, state))
        bounds[index] = np.sqrt(drives.shape[1]) * _peak_gain(driven, seen) + _peak_gain(released, seen)
    largest = bounds.max() or 1.0
    bounds[bounds < _UNMOVED * largest] = largest  # a state that nothing moves needs a scale too
    for row, feedthrough in zip(np.abs(c), np.abs(d), strict=True):
        if np.count_nonzero(row) == 1:  # an output that shows one state alone bounds it more closely
            bounds[row.argmax()] = min(bounds[row.argmax()], (1 + feedthrough.sum()) / row.max())
    return bounds


def _peak_gain(controllability: Array, observability: Array) -> float:
    """Twice the sum of the Hankel singular values, from the two Gramians."""
    return 2 * float(np.sqrt(np.abs(np.linalg.eigvals(controllability @ observability))).sum())


def nearest_rest(system: LinearSystem, outputs: Array, inputs: Array, freedom: Array) -> Array:
    """The states and then the inputs at which the outputs have these values, and the rates are least.

    Args:
        freedom: for each input, the scale on which it may leave its value in `inputs`; 0 if it may not.
    """
    n, scales = len(system.a), balancing_scales(system)
    point, moves = np.r_[np.zeros(n), inputs], np.diag(np.r_[scales, freedom])
    rates, rows = np.hstack([system.a, system.b]) / scales[:, None], np.hstack([system.c, system.d])
    if len(outputs):
        point += moves @ np.linalg.lstsq(rows @ moves, outputs - rows @ point, rcond=None)[0]
        moves = moves @ null_space(rows @ moves)
    return point - moves @ np.linalg.lstsq(rates @ moves, rates @ point, rcond=_INTEGRATING)[0]


def sample_time(system: LinearSystem, dead_time: float) -> float | None:
    """For a model in ranges whose outputs are the referenced signals. None if no input moves them through a state."""
    system = balanced(system)
    acts = np.transpose([_moves(system, column) for column in system.b.T])  # by output and input
    if not acts.any():
        return None
    lags = []
    for i in np.flatnonzero(acts.any(axis=1)):  # each output waits only for the input that acts soonest
        paths = (
            LinearSystem(system.a, system.b[:, [j]], system.c[[i]], system.d[[i]][:, [j]])
            for j in np.flatnonzero(acts[i])
        )
        lags.append(min(map(_inverse_response_time, paths)))
    b = system.b[:, acts.any(axis=0)]
    no_feedthrough = np.zeros((len(system.c), b.shape[1]))  # a jump says nothing of the pace
    return suitable_sample_time(LinearSystem(system.a, b, system.c, no_feedthrough), dead_time + max(lags))


def _moves(system: LinearSystem, column: Array) -> Array:
    """For each output, whether the input with this column of B moves it through the states."""
    reached = reachable_basis(system.a, column[:, None])
    return np.abs(system.c @ reached).sum(axis=1) > ROUNDING * np.abs(system.c).sum(axis=1)


def _inverse_response_time(path: LinearSystem) -> float:
    """The dead time that lags as the zeros in the right half-plane do, Σ 2 / z: that of a Padé approximation."""
    n = len(path.a)
    zeros = eigvals(np.block([[path.a, path.b], [path.c, path.d]]), np.diag([1.0] * n + [0.0]))
    zeros = zeros[np.isfinite(zeros)]
    return float((2 / zeros[zeros.real > 1e-7 * np.abs(path.a).max()]).real.sum())
