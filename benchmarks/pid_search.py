"""The default controller beside the best PID of a search, on a linear plant with one input and one reference.

The plant is linear, so a run is its open-loop run, with the disturbances and the noise, plus its response to the
commands. That lets thousands of PIDs run at once. The best is then run on the simulator itself, like our controller.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import hankel
from scipy.optimize import differential_evolution

from lodempc_ros import Config
from lodempc_ros.control._internal import InternalController
from lodempc_ros.estimation._report import Learnt
from lodempc_ros.simulation._plant import Plant

CALM_TRAVEL = 0.003  # a PID may always travel this much
# Bounds of the gain in ranges, and of the integral time, the derivative time and the filter's lag in samples.
_BOUNDS = np.log([[0.1, 0.3, 0.01, 0.02], [300, 1000, 100, 30]])
# Differential evolution, with 400 PIDs in each generation. A plain random search misses the narrow optimum.
_SEARCH = {"popsize": 100, "maxiter": 40, "recombination": 0.9, "tol": 0.001, "polish": False}
_PULSE_SAMPLES = 100


@dataclass(frozen=True)
class Trace:
    """At each sample: the true value and the reading, both less the reference, and the command as a share of range."""

    errors: np.ndarray
    readings: np.ndarray
    commands: np.ndarray

    def rms_error(self, judged: np.ndarray) -> float:
        return float(np.sqrt(np.mean(self.errors[judged] ** 2)))

    def travel(self, judged: np.ndarray) -> float:
        """The mean move per sample, in ranges."""
        return float(np.abs(np.diff(self.commands, prepend=self.commands[0]))[judged].mean())


class Pid:
    """One PID for each column of `tunings`. It sees the reading through two lags, and never integrates into a limit."""

    def __init__(self, tunings: np.ndarray, span: float, start: float) -> None:
        gain, self._integral_time, self._derivative_time, lag = tunings
        self._gain, self._share = gain / span, -np.expm1(-1 / lag)
        self._integral, self._once, self._twice = start, 0.0, 0.0

    def __call__(self, reading: np.ndarray | float) -> np.ndarray:
        self._once += self._share * (reading - self._once)
        slope = self._share * (self._once - self._twice)
        self._twice += slope
        wanted = self._integral - self._gain * (self._twice + self._derivative_time * slope)
        command, more = np.minimum(np.maximum(wanted, 0), 1), -self._gain * self._twice / self._integral_time
        self._integral += more * ((wanted - command) * more <= 0)
        return command


class Comparison:
    """Runs the controller of `config` on the plant of `true`, which may have loads that the controller never sees.

    Attributes:
        ours: our controller's run.
        statuses: how many of its samples had each status.
        learnt: what it knew at the end.
        open_loop: the run with the input left at its initial value.
    """

    def __init__(self, config: Config, true: Config | None = None) -> None:
        self._true = true or config
        ((self._name, self._reference),), (self._input,) = config.reference.items(), config.inputs
        self._span = next(sensor.span for sensor in config.sensors if sensor.name == self._name)
        self._start = (self._input.initial - self._input.min) / self._input.span
        self.times = config.sample_time * np.arange(round(self._true["plant.duration"] / config.sample_time) + 1)
        self.statuses: Counter[str] = Counter()
        controller = InternalController(config)

        def law(reading: float) -> float:
            step = controller.step({self._name: reading + self._reference})
            self.statuses[str(step.status)] += 1
            return (step.command[self._input.name] - self._input.min) / self._input.span

        self.ours = self._run(law, self.times)
        self.learnt: Learnt = controller.learnt()
        self.open_loop = self._run(lambda _: self._start, self.times)
        self._system = self._realise()

    def best_pid(self, judged: np.ndarray, seed: int = 0) -> Trace:
        """The least error at those samples, among the PIDs that travel no more than we do there, or `CALM_TRAVEL`."""
        most_travel = max(self.ours.travel(judged), CALM_TRAVEL)

        def cost(logarithms: np.ndarray) -> np.ndarray:
            errors, travels = self._try(np.exp(logarithms), judged)
            return np.where(travels <= most_travel, errors, self._span * (1 + travels))

        best = differential_evolution(cost, _BOUNDS.T, seed=seed, vectorized=True, updating="deferred", **_SEARCH)
        trace, error = self._run(Pid(np.exp(best.x), self._span, self._start), self.times), best.fun
        if not np.isclose(trace.rms_error(judged), error, rtol=0.01):
            raise RuntimeError(f"the search expected an error of {error:g}, and got {trace.rms_error(judged):g}")
        return trace

    def _run(self, law: Callable[[float], float | np.ndarray], times: np.ndarray) -> Trace:
        plant, rows = Plant(self._true), []
        for time in times.tolist():
            plant.advance_to(time)
            reading = plant.measure()[self._name] - self._reference
            command = float(law(reading))
            plant.apply({self._input.name: self._input.min + self._input.span * command})
            rows.append((plant.state[self._name] - self._reference, reading, command))
        return Trace(*np.array(rows).T)

    def _realise(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A, B and C from the command to the true value and the reading, by Ho and Kalman's method."""
        commands, count = iter([1.0]), _PULSE_SAMPLES
        pulse, rest = self._run(lambda _: next(commands, self._start), self.times[: count + 1]), self.open_loop
        responses = [(pulse.errors - rest.errors[: count + 1]), (pulse.readings - rest.readings[: count + 1])]
        half = count // 2
        blocks = np.array([hankel(each[1 : half + 1], each[half:]) for each in responses]) / (1 - self._start)
        now, later = np.vstack(blocks[:, :, :-1]), np.vstack(blocks[:, :, 1:])
        left, sizes, right = np.linalg.svd(now, full_matrices=False)
        kept = sizes > 1e-5 * sizes[0]
        left, sizes, right = left[:, kept], sizes[kept], right[kept]
        return left.T @ later @ right.T / sizes, left.T @ now[:, :1], left[[0, half]]

    def _try(self, tunings: np.ndarray, judged: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The RMS error and the travel of each."""
        (a, b, c), pid, rest = self._system, Pid(tunings, self._span, self._start), self.open_loop
        state, previous = np.zeros((len(a), tunings.shape[1])), None
        squares, moves = np.zeros((2, tunings.shape[1]))
        for error, reading, counts in zip(rest.errors, rest.readings, judged, strict=True):
            of_error, of_reading = c @ state
            command = pid(reading + of_reading)
            if counts:
                squares += (error + of_error) ** 2
                moves += 0 if previous is None else np.abs(command - previous)
            state, previous = a @ state + b * (command - self._start), command
        return np.sqrt(squares / judged.sum()), moves / judged.sum()
