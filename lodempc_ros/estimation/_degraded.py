"""What the estimator does when a sensor goes out of service, while it is out, and when it comes back. In ranges."""

from .._types import Array
from ..diagnosis._stuck_sensor import note_move, tell_planner
from ..diagnosis._validation import STUCK
from ..native._linalg import dot
from ._filter import relinearise
from ._outages import can_go_on_without, count_outage, is_frozen
from ._parts import Parts
from ._ringing import end_trial
from .disturbance._filter_bank import restart_bank


def follow_outages(w: Parts) -> bool:
    """Kernel: once a sample, after the readings and their checks. False if control cannot go on."""
    outages, goes_on, is_any_out = w.outages, True, False
    for i in range(len(w.signals)):
        count_outage(outages, i)
        if i < outages.first_load and w.stuck_check.counts[i] == 1.0:
            for a in range(len(w.filter.disturbed)):
                outages.when_it_moved[i, a] = w.filter.mean[w.model.n + a] + w.bank.shift[w.model.n + a]
    outages.estimated_count[0], outages.estimated_non_load_count[0] = 0, 0
    for i in range(len(w.signals)):
        is_estimated = 1 if outages.is_out[i] > 0 and can_go_on_without(outages, i) else 0
        if is_estimated > outages.is_estimated[i] and i < outages.first_load:
            _go_on_without(w, i)
        elif is_estimated < outages.is_estimated[i]:
            w.jumped[0] = 1
        outages.is_estimated[i], is_any_out = is_estimated, is_any_out or outages.is_out[i] > 0
        outages.estimated_count[0] += is_estimated
        if i < outages.first_load:
            outages.estimated_non_load_count[0] += is_estimated
            w.is_estimated[w.signals[i]] = is_estimated
        goes_on = goes_on and outages.is_out[i] == is_estimated
    if not is_any_out:
        outages.is_undetectable[0], outages.is_frozen[:] = 0, 0
    if outages.estimated_non_load_count[0] > 0:
        restart_bank(w.bank)  # the slower filters' gains are those for all sensors
    return goes_on


def _go_on_without(w: Parts, i: int) -> None:
    """The filter goes on from the bank's mean, which has less noise to freeze. A stuck sensor's work is undone."""
    stuck, summary, mean, n = w.stuck_check, w.innovations, w.filter.mean, w.model.n
    for j in range(len(mean)):
        mean[j] += dot(w.bank.probabilities, w.bank.differences[j])
    restart_bank(w.bank)
    if w.validation.faults[i] == STUCK:
        stuck.doubts[i] = 1.0
        tell_planner(stuck, i, 0.0)
        for j in range(w.filter.core):
            mean[j] = mean[j] + stuck.told[i, j] if j < n else w.outages.when_it_moved[i, j - n]
        stuck.told[i], w.disturbance.wandering[:], summary.mean_squares[i], summary.unexplained[i] = 0.0, 0.0, 0.0, 0.0
    relinearise(w.filter)
    note_move(stuck, i, stuck.means[i], stuck.allowed[i])
    summary.means[i], summary.excess[i] = 0.0, 0.0
    w.validation.restarting[i] = 1
    if w.ringing.tried[0] == i:
        end_trial(w.ringing)


def freeze_disturbances(w: Parts) -> None:
    """Kernel: after Q has been written. What is certain is not corrected."""
    for a in range(len(w.filter.disturbed)):
        if is_frozen(w.outages, a):
            _clear_row_and_column(w.filter.process_noise, w.model.n + a)
            _clear_row_and_column(w.filter.covariance, w.model.n + a)


def _clear_row_and_column(matrix: Array, place: int) -> None:
    for i in range(len(matrix)):
        matrix[place, i], matrix[i, place] = 0.0, 0.0
