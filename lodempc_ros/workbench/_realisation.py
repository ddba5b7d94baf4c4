"""State-space models of transfer functions, of dead times and of discrete-time models."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, logm, matrix_balance

from .._types import Array
from ..model._structure import LinearSystem

_FASTEST_DECAY = 1e-12  # of a mode within a sample, below which its pole counts as z = 0


def realise(numerator: Array, denominator: Array) -> LinearSystem:
    """The controllable canonical form, balanced. The coefficients begin with the highest power.

    Raises:
        ValueError: the transfer function is improper.
    """
    numerator, denominator = np.trim_zeros(numerator, "f"), np.trim_zeros(denominator, "f")
    if len(numerator) > len(denominator):
        raise ValueError(
            f"is improper: its numerator has the degree {len(numerator) - 1}, and its denominator only "
            f"{len(denominator) - 1}. No rig responds like that. Add the lag that the rig has."
        )
    if not len(numerator):
        denominator = np.ones(1)
    order = len(denominator) - 1
    numerator = np.pad(numerator, (order + 1 - len(numerator), 0)) / denominator[0]
    denominator = denominator / denominator[0]
    a = np.eye(order, k=-1)
    a[:1] = -denominator[1:]
    c = numerator[1:] - numerator[0] * denominator[1:]
    return balanced(LinearSystem(a, np.eye(order, 1), c[None], numerator[None, :1]))


def pade(seconds: float, order: int) -> LinearSystem:
    """The Padé approximation of a dead time. For no dead time, or of the order 0, it is a gain of 1."""
    if not seconds:
        order = 0
    powers = np.arange(order, -1, -1)
    denominator = np.array([math.comb(order, k) / math.perm(2 * order, k) * seconds**k for k in powers.tolist()])
    return realise(denominator * (-1.0) ** powers, denominator)


def side_by_side(systems: Sequence[LinearSystem]) -> LinearSystem:
    """Each keeps its own inputs and outputs."""
    return LinearSystem(*(block_diag(*(getattr(each, matrix) for each in systems)) for matrix in "abcd"))


def series(first: LinearSystem, second: LinearSystem) -> LinearSystem:
    """The outputs of the first drive the second. The states of the first come first."""
    a = block_diag(first.a, second.a)
    a[len(first.a) :, : len(first.a)] = second.b @ first.c
    b, c = np.vstack([first.b, second.b @ first.d]), np.hstack([second.d @ first.c, second.c])
    return LinearSystem(a, b, c, second.d @ first.d)


def rescaled(system: LinearSystem, scales: Array) -> LinearSystem:
    """With the states x / scales."""
    return LinearSystem(system.a * scales / scales[:, None], system.b / scales[:, None], system.c * scales, system.d)


def balancing_scales(system: LinearSystem) -> Array:
    """Powers of two for `rescaled`, with which each state drives about as much as it is driven."""
    n = len(system.a)
    couplings = np.zeros((n + 1, n + 1))  # the last row and column stand for all outputs and inputs
    couplings[:n, :n] = np.abs(system.a) * (1 - np.eye(n))
    couplings[:n, n], couplings[n, :n] = np.abs(system.b).sum(axis=1), np.abs(system.c).sum(axis=0)
    with np.errstate(invalid="ignore"):  # SciPy casts the scales to integers too, for a permutation that it skips
        scales = matrix_balance(couplings, permute=False, separate=True)[1][0]
    return scales[:n] / scales[n]


def balanced(system: LinearSystem) -> LinearSystem:
    return rescaled(system, balancing_scales(system))


def continuous(system: LinearSystem, sample_time: float) -> LinearSystem:
    """The model that gives this discrete-time one at the samples, if its inputs are held in between.

    Raises:
        ValueError: there is none.
    """
    n, m = system.b.shape
    for pole in np.linalg.eigvals(system.a):
        if abs(pole) < _FASTEST_DECAY or (pole.real < 0 and abs(pole.imag) < 1e-3 * abs(pole)):
            raise ValueError(
                f"is in discrete time, with a pole at z = {round(pole.real, 6) + 0.0:g}, which no continuous-time "
                "model gives. Hand over a continuous-time model, or leave a dead time out of this one and give it as "
                "system.inputs.<name>.delay."
            )
    scales = balancing_scales(system)
    scaled = rescaled(system, scales)
    rates = logm(np.vstack([np.hstack([scaled.a, scaled.b]), np.eye(m, n + m, n)])).real[:n] / sample_time
    return rescaled(LinearSystem(rates[:, :n], rates[:, n:], scaled.c, scaled.d), 1 / scales)
