"""The parts of the estimator, and the delay margin that they share. Values are in ranges."""

import math

import numpy as np

from ..config._keys.controller import data_timeout
from ..diagnosis._dead_actuator import ActuatorCheck
from ..diagnosis._stuck_sensor import StuckCheck
from ..diagnosis._validation import Validation
from ..model._corrected import CorrectedModel
from ..model._linear import growth_rate
from ..model._model import Model, excess_over_limits
from ..model._structure import Structure, find_loops, idle_range
from ..native._linalg import ROUNDING
from ..native._stateful import Stateful
from ..safety._tolerances import limit_tolerance
from ._bandwidth import Bandwidth
from ._filter import Filter
from ._history import History
from ._innovations import Innovations
from ._learning import Learning, lag, lag_deviation
from ._margins import Loop, Margins
from ._outages import Outages
from ._prefilter import Prefilter
from ._ringing import Ringing
from .disturbance._disturbance import Disturbance
from .disturbance._filter_bank import FilterBank
from .disturbance._hyperparameters import Hyperparameters
from .disturbance._trend import Trend

_UNKNOWN_FORM = 0.4  # of the learnt lag, whose form may be anything from a dead time to a single lag


class Parts(Stateful):
    """The sensors are the measured states and outputs, followed by the loads.

    Attributes:
        readings, applied: set these before each update. `readings` is by signal, in the rig's units, NaN if missing.
        present: every signal, as the planner starts from it: ahead of the readings by the learnt lag.
        estimate: every signal in the rig's units, with the measured ones as they read now.
        known: the same, but with this sample's readings where there are sound ones.
        predictions: by sensor that is no load, the reading that was expected before any of this sample's was used.
        reach: by sensor, the furthest that the rig can move it in a sample.
        loops: by signal, the first signal of its loop.
        noises: by signal, the noise that is forgiven it. Without a sensor, that is the most of any in its loop.
        is_estimated: by signal, whether it is a state or an output without a sensor, or whose sensor is out.
        beyond_limit: by signal, whether its last accepted reading was, or else its estimate is.
        jumped: whether this update accepted a jump. The sensor may have died, so the commands must follow it slowly.
        has_steps: whether an input moves in steps, from which the lag can be learnt at any time.
        least_margin: in seconds, the least delay margin that the tuning asks for.
    """

    def __init__(
        self, model: Model, structure: Structure, loop: Loop, travel_time: float, initial_margin: float, least: float
    ) -> None:
        config, n, h, system = model.config, model.n, model.config.sample_time, loop.system
        adaptation = config["controller.adaptation"]
        sensors = sorted(config.sensors, key=lambda sensor: sensor in config.loads)
        self.model, self.corrected, self.history, self.sample_time = model, CorrectedModel(model), History(model), h
        self.signals = np.append(loop.sensors, n + model.m + np.arange(model.l)).astype(np.int64)
        self.timeout = float(math.floor(data_timeout(config) / h + ROUNDING))
        self.spike_threshold = float(config["controller.spike_threshold"])
        self.reach = np.abs(system.c[loop.sensors]) @ np.minimum(structure.fastest * h, 1.0)
        self.reach += np.abs(system.d[loop.sensors]).sum(axis=1)
        self.least_margin, self.dead_time = float(least if adaptation else initial_margin), loop.dead_time

        # The rows of the rates and outputs that have a sensor, and that have a disturbance.
        sensed = np.searchsorted(model.row_signal, loop.sensors)
        disturbed = np.argmax(np.vstack([loop.on_rates, loop.on_signals[model.first_output :]]), axis=0)
        self.learning = Learning(self.corrected, structure, initial_margin, adaptation > 0)
        self.filter = Filter(self.learning, self.history, sensed, disturbed, loop.delays / h)
        self.margins = Margins(loop, self.least_margin, np.array([not s.moves_in_steps for s in config.inputs]))
        self.bandwidth = Bandwidth(self.margins, adaptation, config["controller.method"] == "bounded")
        self.bank, self.disturbance = FilterBank(self.filter, self.bandwidth), Disturbance(self.filter)
        self.trend = Trend(len(disturbed), initial_margin / h)
        period = config["controller.disturbance_period"]
        self.hyperparameters = Hyperparameters(self.disturbance, self.trend, period and period / h)
        self.innovations = Innovations(*np.transpose([(s.noise, s.report_on_change, s.span) for s in sensors]))

        self.has_steps = any(signal.moves_in_steps or signal.cycles for signal in config.inputs)
        self.prefilter = Prefilter(self.learning, model.span[loop.sensors])

        self.validation = Validation(config, sensors, idle_range(model)[:, self.signals], self.timeout)
        self.outages = Outages(self.filter, loop, self.validation, sensors)
        self.stuck_check = StuckCheck(model, loop.sensors, sensed, disturbed, self.filter.ages, growth_rate(system.a))
        responses = system.c @ np.linalg.solve(1j / travel_time * np.eye(n) - system.a, system.b) + system.d
        driven = np.argmax(np.abs(system.b) / model.rate_scale[:, None], axis=0)
        self.actuator_check = ActuatorCheck(self.corrected, np.argmax(np.abs(responses[loop.sensors]), axis=0), driven)
        is_continuous = np.array([not s.is_discrete for s in config.inputs], dtype=np.int64)
        self.ringing = Ringing(
            self.validation.periods[: len(sensed)], is_continuous, initial_margin / h, self.bandwidth.greatest_margin
        )

        self.started, self.jumped = np.zeros((2, 1), dtype=np.int64)
        self.loops, self.beyond_limit = find_loops(system), np.zeros(len(model.names), dtype=np.int64)
        self.is_estimated = np.zeros(len(model.names), dtype=np.int64)
        self.is_estimated[np.delete(model.row_signal, sensed)] = 1
        self.noises, self.known = np.zeros((2, len(model.names)))
        self.noises[self.signals] = np.sqrt(self.innovations.stated)
        self.readings, self.predictions = np.full(len(model.names), math.nan), np.zeros(len(sensed))
        self.present, self.estimate = model.scale(model.initial), model.initial.copy()
        self.applied = self.present[n : n + model.m].copy()
        self.keep("history", "learning", "filter", "innovations", "validation", "stuck_check", "actuator_check")
        self.keep(
            "bandwidth", "bank", "disturbance", "ringing", "prefilter", "outages", "started", "estimate", "applied"
        )
        self.keep("present", scale=model.span, offset=model.low)
        self.pack()


def needed_margin(w: Parts) -> float:
    """Kernel: δ, the seconds of further delay with which the loop must stay stable."""
    of_the_lag = _UNKNOWN_FORM * lag(w.learning) + 2.0 * lag_deviation(w.learning)
    return max(of_the_lag, w.least_margin, w.ringing.margin[0])


def longest_delay(w: Parts) -> float:
    """Kernel: the seconds of unstated lag that the rig may have in all."""
    return lag(w.learning) + needed_margin(w)


def smoothing_gain(w: Parts, period: float) -> float:
    """Kernel: g, the filter's radians in `period` samples."""
    return min(w.bandwidth.value[0] * w.sample_time * period, 1.0)


def time_to_show(w: Parts, i: int) -> float:
    """Kernel: the samples that sensor i may take to show a move."""
    return longest_delay(w) / w.sample_time + w.filter.ages[i] + w.validation.periods[i]


def check_limits(w: Parts, signal: int, value: float) -> None:
    """Kernel: set `beyond_limit`."""
    excess = excess_over_limits(w.model, signal, value)
    w.beyond_limit[signal] = 1 if excess > limit_tolerance(w.noises[signal], 1.0) else 0


def command_noise(w: Parts) -> float:
    """Kernel: about how far noise and the recent innovations move a command."""
    total, summary = 0.0, w.innovations
    for i in range(len(w.filter.sensed)):
        size = math.sqrt(summary.variances[i]) + abs(summary.means[i]) + summary.excess[i]
        total += w.bandwidth.peak_gains[i] * size
    return total
