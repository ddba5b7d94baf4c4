"""One timed closed loop, the same for every controller."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from lodempc_ros import Config
from lodempc_ros.config._keys.plant import count_samples
from lodempc_ros.control._internal import InternalController
from lodempc_ros.simulation._plant import Plant


@dataclass(frozen=True)
class Timed:
    """Times in µs. `limited` marks the samples at which an input, its rate or a state is at a limit."""

    times: np.ndarray
    signals: np.ndarray  # by sample, in ranges
    limited: np.ndarray
    cost: float
    excess: float

    @property
    def median(self) -> float:
        return float(np.median(self.times))

    @property
    def tail(self) -> float:
        return float(np.percentile(self.times, 99))

    def part(self, limited: bool) -> str:
        times = self.times[self.limited == limited]
        return f"{np.median(times):.0f}" if len(times) else "-"


def run(config: Config, policy: Callable[[np.ndarray], np.ndarray] | None = None) -> Timed:
    """With a peer's `policy`, or else with the whole `Controller.step`."""
    controller, plant, n = InternalController(config), Plant(config), len(config.states)
    model, times, rows, inputs = controller.parts.model, [], [], slice(n, n + len(config.inputs))
    for k in range(count_samples(config) + 1):
        plant.advance_to(k * config.sample_time)
        readings, state = plant.measure(), np.array([plant.state[name] for name in model.names[:n]])
        scaled = model.scale(state)
        start = perf_counter()
        result = policy(scaled) if policy else controller.step(readings)
        times.append(1e6 * (perf_counter() - start))
        values = model.low[inputs] + model.span[inputs] * result if policy else result.command.values()
        command = dict(zip(model.names[inputs], values, strict=True))
        signals = plant.state | command
        plant.apply(command)
        rows.append(model.scale(np.array([signals[name] for name in model.names])))
    z = np.array(rows)
    moves = [(s.max_rate or np.inf) * config.sample_time / s.span for s in config.inputs]
    limited = (np.abs(z - 0.5) > 0.499).any(axis=1) | (
        np.abs(np.diff(z[:, inputs], axis=0, prepend=0)) > 0.99 * np.array(moves)
    ).any(axis=1)
    errors = (z - model.scale(controller.equilibrium_point))[1:, :n]
    cost = np.mean(errors**2 @ controller.parts.tuning.weights[:n])
    return Timed(np.array(times), z, limited, float(cost), max(0.0, float(np.abs(z[:, :n] - 0.5).max() - 0.5)))


def middle(runs: list[Timed]) -> Timed:
    """The run whose median time is the middle one."""
    return sorted(runs, key=lambda each: each.median)[len(runs) // 2]
