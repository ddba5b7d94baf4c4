"""A random disturbance that wanders: an Ornstein-Uhlenbeck process."""

import math

import numpy as np

from ..config._config import Config

_STEPS_PER_CORRELATION_TIME = 10
_MOST_STEPS_PER_SAMPLE = 10


class Wander:
    """The process of one state's `plant.wander`, on a grid of its own. It starts in its stationary distribution.

    The plant holds the process's exact mean over each step. So its integral has the right distribution even if the
    correlation time is shorter than a step. Its random numbers depend only on the seed and the state's name.

    Attributes:
        next_time: when the next step begins.
    """

    def __init__(self, config: Config, name: str) -> None:
        self._deviation, time = config[f"plant.wander.{name}.deviation"], config[f"plant.wander.{name}.time"]
        count = min(math.ceil(_STEPS_PER_CORRELATION_TIME * config.sample_time / time), _MOST_STEPS_PER_SAMPLE)
        self._step, self._steps_taken, self.next_time = config.sample_time / count, 0, 0.0
        length = self._step / time
        self._decay, self._renewal = math.exp(-length), math.sqrt(-math.expm1(-2 * length))
        # Given the values at both ends of a step, its mean is normal, with this weight on each and this variance.
        self._end_weight = math.tanh(length / 2) / length
        variance = length / 6 if length < 1e-3 else 2 * (1 - 2 * self._end_weight) / length
        self._spread = math.sqrt(variance)
        self._random = np.random.default_rng([config["plant.seed"], *name.encode()])
        self._value = float(self._random.standard_normal())  # in standard deviations

    def advance(self) -> float:
        """The mean over the step that begins at `next_time`."""
        of_end, of_mean = self._random.standard_normal(2).tolist()
        start, self._value = self._value, self._decay * self._value + self._renewal * of_end
        self._steps_taken += 1
        self.next_time = self._steps_taken * self._step
        return float(self._deviation * (self._end_weight * (start + self._value) + self._spread * of_mean))
