"""The periodic part of the disturbance: a GP with a periodic kernel, as a Fourier series. All values are in ranges.

    c(t) = Σₖ αₖ cos kφ + βₖ sin kφ,        φ = 2π t / period

Each disturbance has its own coefficients. They enter the readings linearly, so they are a further stage of the Kalman
filter, as θ is, with a sensitivity of their own. They are forgotten within a few periods, so the kernel is only nearly
periodic. Nothing here takes time while no period is known.
"""

import math

import numpy as np

from ..._types import Array
from ...native._linalg import add_scaled, dot
from ...native._stateful import Stateful
from .._filter import Filter, add_reading, carry

HARMONICS = 4
TERMS = 2 * HARMONICS
_MEMORY = 3.0  # periods
_QUICKEST = 0.5  # periods, in which a coefficient can settle at the soonest


class Cycle(Stateful):
    """Attributes:

    frequency: in radians per sample; 0 while no period is known.
    highest: the frequency of the highest harmonic that is learnt.
    phase: φ in the middle of the last sample.
    coefficients, covariance, prior: α₁, β₁, α₂, … for one disturbance after the other; their P; and its first diagonal.
    sensitivity: ∂ξ/∂coefficients.
    """

    def __init__(self, kalman: Filter) -> None:
        self.filter, n = kalman, kalman.model.n
        self.frequency, self.phase, self.highest = np.zeros((3, 1))
        self.prior = np.zeros(len(kalman.disturbed) * TERMS)
        self.coefficients, self.covariance = np.zeros(len(self.prior)), np.diag(self.prior)
        self.sensitivity = np.zeros((len(kalman.mean), len(self.prior)))
        spans = np.repeat(kalman.spans[n : kalman.core], TERMS)
        self.keep("frequency", "phase", "highest")
        self.keep("coefficients", scale=spans)
        self.keep("prior", scale=spans**2)
        self.keep("covariance", scale=np.outer(spans, spans))
        self.keep("sensitivity", scale=np.outer(kalman.spans, 1 / spans))
        self.pack()


def set_hyperparameters(w: Cycle, frequency: float, variances: Array) -> None:
    """Kernel. `variances` are by disturbance, of the first harmonic's coefficients. The prior only widens."""
    if not is_near(frequency, w.frequency[0]):
        w.prior[:] = 0.0
        forget_cycle(w)
    w.frequency[0] = frequency
    for a in range(len(variances)):
        for term in range(TERMS):
            k = a * TERMS + term
            widening = max(variances[a] / (1 + int(term / 2)) ** 2 - w.prior[k], 0.0)
            w.prior[k] += widening
            w.covariance[k, k] += widening


def is_near(frequency: float, other: float) -> bool:
    return abs(frequency - other) < 0.1 * other


def forget_cycle(w: Cycle) -> None:
    """Kernel: all but its period."""
    w.coefficients[:], w.covariance[:], w.sensitivity[:] = 0.0, 0.0, 0.0
    for k in range(len(w.prior)):
        w.covariance[k, k] = w.prior[k]


def advance_cycle(w: Cycle) -> None:
    """Kernel: add a sample's change of c to the filter's d."""
    kalman, before, after = w.filter, np.zeros(TERMS), np.zeros(TERMS)
    write_terms(w.phase[0], before)
    w.phase[0] += w.frequency[0] - (2.0 * math.pi if w.phase[0] > math.pi else 0.0)
    write_terms(w.phase[0], after)
    for a in range(len(kalman.disturbed)):
        row = kalman.model.n + a
        for term in range(TERMS):
            column, change = a * TERMS + term, after[term] - before[term]
            kalman.mean[row] += w.coefficients[column] * change
            if (1 + int(term / 2)) * w.frequency[0] <= w.highest[0]:
                w.sensitivity[row, column] += change


def predict_cycle(w: Cycle) -> None:
    """Kernel: after the filter's own prediction. Forgetting lets each variance grow, as far as its prior."""
    carry(w.filter, w.sensitivity)
    growth, factors = 0.5 * w.frequency[0] / (2.0 * math.pi * _MEMORY), np.zeros(len(w.prior))
    for k in range(len(factors)):
        factors[k] = 1.0 + (growth if w.covariance[k, k] < w.prior[k] else 0.0)
    for k in range(len(factors)):
        for other in range(len(factors)):
            w.covariance[k, other] *= factors[k] * factors[other]


def correct_cycle(w: Cycle, i: int, filter_gain: Array, innovation: float, variance: float, learns: bool) -> None:
    """Kernel: use sensor i's innovation. Its `variance` is raised as far as `_QUICKEST` needs."""
    kalman, regressor, gain = w.filter, np.zeros(len(w.prior)), np.zeros(len(w.prior))  # ψ and P ψ
    add_reading(kalman, i, w.sensitivity, regressor)
    for row in range(len(filter_gain)):
        add_scaled(w.sensitivity[row], -filter_gain[row], regressor)
    if not learns:
        return
    for k in range(len(gain)):
        gain[k] = dot(regressor, w.covariance[k])
    variance += dot(regressor, gain) * max(_QUICKEST * 2.0 * math.pi / (TERMS * w.frequency[0]), 1.0)
    root = np.zeros(len(gain))
    add_scaled(root, 1.0 / math.sqrt(variance), gain)
    for k in range(len(gain)):
        add_scaled(w.covariance[k], -root[k], root)
    add_scaled(w.coefficients, innovation / variance, gain)
    for row in range(len(filter_gain)):
        kalman.mean[row] += innovation / variance * dot(gain, w.sensitivity[row])


def write_terms(phase: float, terms: Array) -> None:
    """Kernel: cos φ, sin φ, cos 2φ, …"""
    terms[0], terms[1] = math.cos(phase), math.sin(phase)
    for k in range(2, TERMS, 2):
        terms[k] = terms[k - 2] * terms[0] - terms[k - 1] * terms[1]
        terms[k + 1] = terms[k - 1] * terms[0] + terms[k - 2] * terms[1]


def add_cycle_forecast(w: Cycle, knots: Array, changes: Array) -> None:
    """Kernel: by interval and disturbance, how far c's mean there lies from c in the last sample."""
    now, start, end, means = np.zeros(TERMS), np.zeros(TERMS), np.zeros(TERMS), np.zeros(TERMS)
    write_terms(w.phase[0], now)
    write_terms(w.phase[0] + w.frequency[0] * (knots[0] + 0.5), start)
    for k in range(len(changes)):
        write_terms(w.phase[0] + w.frequency[0] * (knots[k + 1] + 0.5), end)
        for harmonic in range(HARMONICS):
            angle = (1 + harmonic) * w.frequency[0] * (knots[k + 1] - knots[k])
            cosine, sine = 2 * harmonic, 2 * harmonic + 1
            means[cosine] = (end[sine] - start[sine]) / angle - now[cosine]
            means[sine] = (start[cosine] - end[cosine]) / angle - now[sine]
        for a in range(changes.shape[1]):
            for term in range(TERMS):
                changes[k, a] += w.coefficients[a * TERMS + term] * means[term]
        start[:] = end
