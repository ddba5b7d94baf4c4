"""The paper's planner: the posterior mean given the present point, soft limits and an optional endpoint."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...estimation._estimator import Estimator
from ...gp import Kernel, Observations, Posterior
from ...model._equilibrium import OperatingPoint
from ...model._model import Model, copy_states
from ...native._kernel import compile_kernels
from ...native._linalg import dot
from ...native._workspace import Workspace
from .._status import OK, UNPLANNED, Decision, keep_plan
from .._step import Plan
from ..commands._actuators import Actuators
from ..design._tuning import Tuning
from ..references._trajectories import Trajectories

_REMEDY = "Use controller.method: bounded."
_POINTS = 10
_BLOCK = 128  # samples whose gains are worked out together
_MOST_PLAN_POINTS = 400
_ARRIVED = 1e-6  # samples before the deadline


def soft_limits(config: Config, target: Array) -> tuple[Array, Array]:
    """Each signal's lower and upper limit: the rig's own, or the paper's band around the target."""
    if band := config["controller.paper.band"]:
        return target - band * np.abs(target), target + band * np.abs(target)
    return np.array([signal.min for signal in config.signals]), np.array([signal.max for signal in config.signals])


class PaperProblem:
    """The GP around one equilibrium, and its data. Times count from the present, so the Gram matrix never changes."""

    def __init__(self, model: Model, tuning: Tuning, target: Array) -> None:
        config = model.config
        self.target, self.system = target, model.linearise(target)
        self.kernel = Kernel(*self.system, config["controller.lengthscale"] or 2 * tuning.travel_time)
        spread = np.sqrt(np.diag(self.kernel([0.0], [0.0])[0, :, 0])) / model.span
        derived = (config["controller.input_deviation"] or 1.0) / spread[model.n :].max()
        self.kernel.deviation = config["controller.paper.deviation"] or float(derived)

        def variances(kind: str, defaults: Array) -> Array:
            given = config.section(f"controller.paper.{kind}_variance")
            return np.array([given.get(name, default) for name, default in zip(model.names, defaults, strict=True)])

        low, high = soft_limits(config, target)
        points = config["controller.points"] or _POINTS
        present = variances("present", (1e-4 * model.span) ** 2)
        self.times = np.linspace(0.0, config["controller.horizon"] or points * config.sample_time, points + 1)
        self._limits = np.tile((low + high) / 2 - target, (points, 1))
        self._variances = np.vstack([present, *[variances("limit", np.maximum((high - low) / 4, present))] * points])
        self._endpoint_variances = variances("endpoint", (1e-3 * model.span) ** 2)
        try:
            self._base = Posterior(self.kernel, self.observations(target, None))
        except ValueError as error:
            raise config.error("controller.paper", str(error)) from None

    def observations(self, present: Array, endpoint: float | None) -> Observations:
        """The data as deviations from the target. `endpoint` is in seconds from now."""
        times, values, variances = self.times, np.vstack([present - self.target, self._limits]), self._variances
        if endpoint is not None:
            times, values = np.append(times, endpoint), np.vstack([values, np.zeros_like(present)])
            variances = np.vstack([variances, self._endpoint_variances])
        return Observations(times, values, variances)

    def gains(self, time: float, endpoints: Array | None) -> Array:
        """For each endpoint, the matrix that takes (present point, 1) to the posterior mean at `time`."""
        size = len(self.target)
        influence = self._base._influence([time])
        if endpoints is not None:  # a Schur update for the one point that moves
            cross = self._base.covariance(endpoints, [time])[:, :, 0]
            own = np.einsum("tItJ->tIJ", self._base.covariance(endpoints, endpoints))
            own = own + np.diag(self._endpoint_variances)
            influence = influence - np.linalg.solve(own, cross).transpose(0, 2, 1) @ self._base._influence(endpoints)
        present = influence[..., :size]
        constant = self.target + influence[..., size:] @ self._limits.ravel() - present @ self.target
        return np.concatenate([present, constant[..., None]], axis=-1)


class Feedback(Workspace):
    """The posterior mean is linear in the present point. Times are in samples, and values in the rig's units.

    Attributes:
        gains, first: from that sample on, the matrix for each of a block of samples. Without a deadline, the first.
        deadline: of the endpoint. After it, the inputs stay `at_rest`.
        record: the present point with a 1, and then the samples that are left until the deadline.
    """

    def __init__(self, estimator: Estimator, actuators: Actuators, trajectories: Trajectories) -> None:
        self.estimator, self.actuators, self.trajectories = estimator, actuators, trajectories
        n, m = estimator.model.n, estimator.model.m
        self.gains, self.at_rest, self.record = np.zeros((_BLOCK, m, n + m + 1)), np.zeros(m), np.ones(n + m + 2)
        self.first, self.deadline = np.zeros((2, 1))
        self.pack()
        compile_kernels(self, _apply)


def _apply(w: Feedback) -> int:
    """Kernel: UNPLANNED if the next block of gains is needed."""
    model, actuators, now = w.estimator.model, w.actuators, w.trajectories.now[0]
    copy_states(model, w.record, w.estimator.estimate)
    for j in range(model.m):
        w.record[model.n + j] = actuators.commands[j]
    w.record[-1] = w.deadline[0] - now
    has_arrived, index = w.record[-1] < _ARRIVED, int(now - w.first[0]) if math.isfinite(w.deadline[0]) else 0
    if index >= _BLOCK and not has_arrived:
        return UNPLANNED
    for j in range(model.m):
        value = w.at_rest[j] if has_arrived else dot(w.gains[index, j], w.record)
        actuators.wanted[j] = (value - actuators.minima[j]) / (actuators.maxima[j] - actuators.minima[j])
    return 0


class PaperPlanner:
    """Commands the posterior mean one sample ahead: at the present, it is conditioned on the old command."""

    def __init__(self, estimator: Estimator, actuators: Actuators, trajectories: Trajectories, tuning: Tuning) -> None:
        self._model, self._tuning, self._sample = estimator.model, tuning, estimator.sample_time
        if self._model.tap_delay.any():
            raise self._model.config.error("system", f"the paper's controller knows no delay(). {_REMEDY}")
        self._feedback = Feedback(estimator, actuators, trajectories)
        self.workspace: Workspace = self._feedback
        self.stage, self.record = self._feedback.stages[_apply], self._feedback.record
        self.read_plan: Callable[[bytes], Plan] = NotImplemented  # until `retarget`

    def retarget(self, time: float, target: OperatingPoint, arrival_time: float | None) -> None:
        self.problem = PaperProblem(self._model, self._tuning, self._model.unscale(target.point))
        self.read_plan = partial(self._plan, self.problem)
        self._feedback.at_rest[:] = self.problem.target[self._model.n :]
        self._feedback.deadline[0] = (time + (arrival_time or math.inf)) / self._sample
        self._load_gains(time)

    def decide(self, time: float) -> Decision:
        self._load_gains(time)
        self.stage.call()
        return OK, keep_plan(self)

    def in_force(self) -> dict[str, float]:
        kernel, times = self.problem.kernel, self.problem.times
        return {
            "controller.horizon": float(times[-1]),
            "controller.points": len(times) - 1,
            "controller.lengthscale": float(kernel.lengthscale),
            "controller.paper.deviation": float(kernel.deviation),
        }

    def _load_gains(self, time: float) -> None:
        feedback, endpoints = self._feedback, None
        feedback.first[0] = round(time / self._sample)
        if math.isfinite(feedback.deadline[0]):
            endpoints = self._sample * (feedback.deadline[0] - feedback.first[0] - np.arange(_BLOCK))
            endpoints = endpoints[endpoints > 0]
        gains = self.problem.gains(self._sample, endpoints)[:, self._model.n :]
        feedback.gains[: len(gains)] = gains

    def _plan(self, problem: PaperProblem, record: bytes) -> Plan:
        *present, _, samples_left = np.frombuffer(record).tolist()
        if samples_left < _ARRIVED:
            return self._rest(problem)
        left = samples_left * self._sample if math.isfinite(samples_left) else None
        samples = math.ceil(max(problem.times[-1], left or problem.kernel.lengthscale) / self._sample)
        times = self._sample * np.arange(0, samples + 1, math.ceil(samples / _MOST_PLAN_POINTS))
        posterior = Posterior(problem.kernel, problem.observations(np.array(present), left))
        return self._by_name(times, problem.target + posterior.mean(times), np.sqrt(posterior.variance(times)))

    def _rest(self, problem: PaperProblem) -> Plan:
        """After the endpoint, the input stays at its equilibrium."""
        zeros = np.zeros((len(problem.times), len(problem.target)))
        return self._by_name(problem.times, problem.target + zeros, zeros)

    def _by_name(self, times: Array, means: Array, deviations: Array) -> Plan:
        names = self._model.names
        return Plan(times, dict(zip(names, means.T, strict=True)), dict(zip(names, deviations.T, strict=True)))
