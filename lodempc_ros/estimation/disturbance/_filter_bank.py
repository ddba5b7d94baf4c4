"""How strongly the disturbance moves just now, by its marginal likelihood. All values are in ranges.

The filter is as quick as the delay margin and the noise allow. Beside it run slower ones, each the Kalman filter of a
weaker disturbance. Each is kept as its difference δ from the filter's own estimate, so it needs no model of its own:

    eⱼ = e − H δⱼ,        δⱼ ← Φ (δⱼ + Kⱼ eⱼ − K e),        pⱼ ∝ pⱼ N(eⱼ; 0, Sⱼ)

The planner gets the posterior mean, ξ + Σ pⱼ δⱼ. The strength may change at any sample, which gives the disturbance
heavy tails; that makes this Blom and Bar-Shalom's interacting multiple models. At rest a slow filter wins, and the
inputs are calm. A sudden load loses nothing by that, since the quick filter has followed it all along.
"""

import math

import numpy as np

from ..._types import Array
from ...native._linalg import add_scaled, dot, unless_tiny
from ...native._stateful import Stateful
from .._bandwidth import Bandwidth, has_margin
from .._filter import Filter, add_reading, carry
from .._learning import STAGES

FILTERS = 4  # with the quick one, whose δ is zero
_SLOWER = 2.5  # each filter's bandwidth, over that of the next
_SWITCHING = 0.003  # the prior probability that the strength changes within a radian of the quick filter
_CERTAIN = 100.0  # a larger difference of two costs decides no more, and would underflow


class FilterBank(Stateful):
    """Attributes:

    differences: δ, with a column for each filter.
    probabilities, places: by filter, p and its place in the table of designs.
    is_read, innovations: by sensor, whether this sample has had a reading, and its e before any other was used.
    correction: this sample's K e.
    shift: Σ pⱼ δⱼ for x and d.
    """

    def __init__(self, kalman: Filter, bandwidth: Bandwidth) -> None:
        self.filter, self.bandwidth = kalman, bandwidth
        self.spacing = float(math.log(_SLOWER) / np.diff(bandwidth.log_bandwidths)[0])
        self.differences, self.correction = np.zeros((len(kalman.mean), FILTERS)), np.zeros(len(kalman.mean))
        self.probabilities, self.places = np.eye(FILTERS)[0], np.zeros(FILTERS, dtype=np.int64)
        self.is_read, self.innovations = np.zeros(len(kalman.sensed), dtype=np.int64), np.zeros(len(kalman.sensed))
        self.shift = np.zeros(kalman.core)
        self.keep("probabilities")
        self.keep("shift", scale=kalman.spans[: kalman.core])
        self.keep("differences", scale=kalman.spans[:, None])
        self.pack()


def restart_bank(w: FilterBank) -> None:
    """Kernel: all go on from the quick filter."""
    w.differences[:], w.correction[:], w.shift[:], w.probabilities[:], w.is_read[:] = 0.0, 0.0, 0.0, 0.0, 0
    w.probabilities[0] = 1.0


def choose_places(w: FilterBank, delay_margin: float) -> None:
    """Kernel. On an unstable rig, a slower filter may lack the delay margin too."""
    table, place = w.bandwidth, int(w.bandwidth.place[0])
    for j in range(1, FILTERS):
        wanted = table.place[0] - j * w.spacing
        while place > max(wanted + 0.5, 0.0) and has_margin(table, table.regulator[0], place - 1, delay_margin):
            place -= 1
        w.places[j] = place
    w.places[0] = int(table.place[0] + 0.5)


def predict_bank(w: FilterBank, radians: float) -> None:
    """Kernel: after the filter's own prediction. A filter that has become unlikely goes on from the posterior mean."""
    switching, kept = _SWITCHING * radians, np.zeros(FILTERS)
    for j in range(FILTERS):
        kept[j] = w.probabilities[j] / (w.probabilities[j] + switching)
    for row in range(len(w.differences)):
        mean = dot(w.probabilities, w.differences[row])
        for j in range(FILTERS):
            w.differences[row, j] = unless_tiny(mean + kept[j] * (w.differences[row, j] - mean)) if j > 0 else 0.0
    for j in range(FILTERS):
        w.probabilities[j] = (w.probabilities[j] + switching) / (1.0 + FILTERS * switching)
    carry(w.filter, w.differences)


def note_reading(w: FilterBank, i: int, first_innovation: float, gain: Array, innovation: float) -> None:
    """Kernel: the filter corrects itself by `gain` times `innovation`."""
    w.is_read[i], w.innovations[i] = 1, first_innovation
    add_scaled(w.correction, innovation, gain)


def weigh_filters(w: FilterBank, noise_variances: Array, other_variances: Array) -> None:
    """Kernel: after this sample's readings. Sⱼ is the filter's own, plus `other_variances`, which none explains."""
    kalman, table, q = w.filter, w.bandwidth, len(w.filter.sensed)
    costs, corrections, errors = np.zeros(FILTERS), np.zeros((kalman.core, FILTERS)), np.zeros(FILTERS)
    ratios = np.zeros(FILTERS)  # of the determinants of S
    ratios[:] = 1.0
    for i in range(q):
        if not w.is_read[i]:
            continue
        errors[:] = 0.0
        add_reading(kalman, i, w.differences, errors)
        first = noise_variances[i] * table.innovation_variances[w.places[0], i] + other_variances[i]
        for j in range(FILTERS):
            error, place = w.innovations[i] - errors[j], w.places[j]
            variance = noise_variances[i] * table.innovation_variances[place, i] + other_variances[i]
            costs[j] += error**2 / variance
            ratios[j] *= variance / first
            for row in range(kalman.core):
                corrections[row, j] += table.filter_gains[place, row, i] * error
    _correct(w, corrections)
    least, total = costs[0], 0.0
    for j in range(FILTERS):
        least = min(least, costs[j])
    for j in range(FILTERS):
        w.probabilities[j] *= math.exp(-0.5 * min(costs[j] - least, _CERTAIN)) / math.sqrt(ratios[j])
        total += w.probabilities[j]
    for j in range(FILTERS):
        w.probabilities[j] /= total
    for row in range(kalman.core):
        w.shift[row] = dot(w.probabilities, w.differences[row])
    w.is_read[:], w.correction[:] = 0, 0.0


def _correct(w: FilterBank, corrections: Array) -> None:
    """A slow filter moves a sensor's whole chain of lags as it moves the sensor's value."""
    kalman, q, of_sensor = w.filter, len(w.filter.sensed), np.zeros(FILTERS)
    for row in range(kalman.core):
        add_scaled(w.differences[row], 1.0, corrections[row])
    for i in range(q):
        of_sensor[:] = 0.0
        for row in range(kalman.core):
            add_scaled(of_sensor, kalman.readout[i, row], corrections[row])
        for stage in range(STAGES + 1):
            add_scaled(w.differences[kalman.core + stage * q + i], 1.0, of_sensor)
    for row in range(len(w.differences)):
        for j in range(FILTERS):
            w.differences[row, j] = w.differences[row, j] - w.correction[row] if j > 0 else 0.0
