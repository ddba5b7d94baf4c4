"""A minimal realisation of a matrix of transfer functions, which python-control has only with Slycot."""

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..model._structure import LinearSystem
from ._realisation import balanced, side_by_side

_NEGLIGIBLE = 1e-8  # of the largest singular value
_SAME_RESPONSE = 1e-6  # relative
_INTEGRATING = 1e-7  # of the fastest pole. Rounding splits a double integrator by about this much.


def join(paths: Sequence[Sequence[LinearSystem]]) -> LinearSystem:
    """One model from those of the single paths, which are given by output and then by input."""
    outputs, inputs = len(paths), len(paths[0])
    apart = side_by_side([path for row in paths for path in row])
    split, add = np.tile(np.eye(inputs), (outputs, 1)), np.repeat(np.eye(outputs), inputs, axis=1)
    whole = LinearSystem(apart.a, apart.b @ split, add @ apart.c, add @ apart.d @ split)
    return _minimal(whole) if len(whole.a) else whole


def _minimal(system: LinearSystem) -> LinearSystem:
    """Without the modes that no input reaches or no output shows, such as the copies of a pole that paths share.

    This is balanced truncation, with the Gramians summed over values of s off the imaginary axis, so that they exist
    for integrators and unstable poles too. No tolerance alone tells a weak mode from rounding, so a smaller model is
    taken only if it has the same frequency response.
    """
    points = _points_near_poles(system)
    reached, shown = _resolvents(system.a, system.b, points), _resolvents(system.a.T, system.c.T, points)
    response = system.c @ reached
    sizes = np.abs(response) + np.abs(system.d)
    # A path that is zero stays so only up to rounding, and is judged by the others of its output and its input.
    neighbours = np.minimum(sizes.max(axis=1, keepdims=True), sizes.max(axis=2, keepdims=True))
    allowed = _SAME_RESPONSE * np.maximum(sizes, 1e-3 * neighbours)
    right, left = _gramian_factor(reached), _gramian_factor(shown)
    u, values, vt = np.linalg.svd(left.T @ right)
    if not values[0]:
        return LinearSystem(system.a[:0, :0], system.b[:0], system.c[:, :0], system.d)
    for order in range(np.count_nonzero(values > _NEGLIGIBLE * values[0]), len(system.a)):
        columns, rows = np.linalg.qr(right @ vt[:order].T)[0], np.linalg.qr(left @ u[:, :order])[0].T
        rows = np.linalg.lstsq(rows @ columns, rows, rcond=None)[0]
        reduced = LinearSystem(rows @ system.a @ columns, rows @ system.b, system.c @ columns, system.d)
        if (np.abs(reduced.c @ _resolvents(reduced.a, reduced.b, points) - response) <= allowed).all():
            return balanced(_driven_states_first(balanced(reduced)))
    return system


def _driven_states_first(system: LinearSystem) -> LinearSystem:
    """Rotated so that B is upper triangular, as in the controllable canonical form.

    The estimator puts its disturbances on the rates that the inputs drive. So they act as errors of the inputs do.
    """
    rotation, b = np.linalg.qr(system.b, mode="complete")
    return LinearSystem(rotation.T @ system.a @ rotation, b, system.c @ rotation, system.d)


def _points_near_poles(system: LinearSystem) -> Array:
    """Values of s at the poles' frequencies and around them. They are off the axes, where a pole or a zero may lie."""
    frequencies = np.abs(np.linalg.eigvals(system.a))
    frequencies = frequencies[frequencies > _INTEGRATING * frequencies.max()]
    if not len(frequencies):
        frequencies = np.ones(1)
    around = np.geomspace(frequencies.min() / 10, 3 * frequencies.max(), len(system.a))
    return np.r_[frequencies, around] * np.exp(1.4j)


def _resolvents(a: Array, b: Array, points: Array) -> Array:
    """(s I − A)⁻¹ B for each s."""
    return np.array([np.linalg.solve(s * np.eye(len(a)) - a, b) for s in points])


def _gramian_factor(resolvents: Array) -> Array:
    """Real columns, weighted so that each frequency and each signal counts alike, whatever its unit."""
    weights = np.linalg.norm(resolvents, axis=1)
    columns = np.hstack(list(resolvents / np.where(weights > 0, weights, 1.0)[:, None]))
    return np.hstack([columns.real, columns.imag])
