"""What has acted on the rig so far. All values are in ranges, and times in samples."""

import math
from typing import Any

import numpy as np

from ..model._model import Model
from ..native._stateful import Stateful


class History(Stateful):
    """Attributes:

    past: the inputs and loads of the past samples, the latest first. It reaches back to what a late sensor
        has yet to show.
    delays: by tap. A load that is read late has that much less of its dead time to go.
    pieces: a sample is cut wherever a delayed value takes effect. These are the lengths, in seconds.
    ages: by piece and tap, the row of `past` that acts.
    """

    def __init__(self, model: Model) -> None:
        config = model.config
        late = {config.signals.index(load): load.delay for load in config.loads}
        seconds = np.maximum(model.tap_delay - [late.get(source, 0.0) for source in model.tap_signal.tolist()], 0.0)
        self.delays = np.round(seconds / config.sample_time, 9)
        cuts = np.array(sorted({0.0, 1.0, *np.round(self.delays % 1, 9).tolist()}))
        self.pieces = np.diff(cuts) * config.sample_time
        self.ages = np.ceil(self.delays - (cuts[:-1, None] + cuts[1:, None]) / 2).astype(np.int64)
        sources = model.scale(model.initial)[model.n : len(model.names) - model.p]
        late_sensors = [sensor for sensor in config.sensors if sensor.delay > 0 and sensor not in config.loads]
        unseen = max((math.ceil((s.delay + s.period) / config.sample_time) + 1 for s in late_sensors), default=0)
        self.past = np.tile(sources, (math.ceil(self.delays.max()) + 1 + unseen, 1))
        self.keep("past")
        self.pack()

    def restore(self, saved: dict[str, Any]) -> None:
        """If a dead time has become longer, the oldest row stands in for what came before."""
        past = np.array(saved["past"])
        self.past[:] = past[np.minimum(np.arange(len(self.past)), len(past) - 1)]


def integral(w: History, source: int, start: float, end: float) -> float:
    """Kernel: of an input or load over the times from `start` to `end`, as far as they lie before now, which is 0."""
    total = 0.0
    for age in range(int(max(-end, 0.0)), min(int(max(-start, 0.0)) + 1, len(w.past))):
        total += w.past[age, source] * max(min(end, -1.0 * age) - max(start, -1.0 - age), 0.0)
    return total


def mean_over(w: History, source: int, age: float, length: float) -> float:
    """Kernel: of an input or load over the `length` samples that ended `age` samples ago."""
    return integral(w, source, -age - length, -age) / length
