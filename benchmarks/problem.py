"""The problem that the peers solve, in ranges: ours, with weighted errors, our penalty on moves, and a Riccati cost."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import casadi
import numpy as np
from scipy.linalg import solve_discrete_are

from lodempc_ros.config._keys.plant import count_samples
from lodempc_ros.config._schedule import whole_trajectory
from lodempc_ros.control._internal import InternalController
from lodempc_ros.control.design._tuning import LEAST_WEIGHT
from lodempc_ros.control.mpc._posterior import MOST_SHARPENING

from .equations import Equations

WIDE = 1e-4  # limits are this much wider, so that rounding alone makes no problem infeasible


class Problem:
    """The watched signals are the states and then the outputs. A band is a hard limit, which costs a peer least.

    Attributes:
        weights, low, high: by watched signal.
        trajectory: by sample, every signal's point of rest for the references and loads then, which a peer is given.
        varying: the signals for which that changes.
        late: each tap's signal, and its dead time in whole samples.
        depth: how many commands are remembered.
        substeps: the fewest per sample with which Runge-Kutta's method is stable.
    """

    def __init__(self, rig: Equations, steps: int) -> None:
        config, controller = rig.config, InternalController(rig.config)
        tuning, names = controller.parts.tuning, [signal.name for signal in config.signals]
        self.rig, self.steps, self.rated = rig, steps, bool(np.isfinite(rig.moves).any())
        self.watched = np.r_[: rig.n, len(names) - len(config.outputs) : len(names)]
        bands = np.array([config.bands.get(name, (-np.inf, np.inf)) for name in names])
        self.low, self.high = np.clip((bands.T - rig.low) / rig.span, 0, 1)[:, self.watched]
        self.weights = (tuning.weights * (tuning.weights > LEAST_WEIGHT) * np.isinf(bands).all(axis=1))[self.watched]
        self.late = [(names.index(name), round(seconds / config.sample_time)) for name, seconds in rig.taps]
        self.depth = max(1, *(late for _, late in self.late))
        self.substeps = math.ceil(np.abs(np.log(np.linalg.eigvals(rig.linear_step()[0]) + 0j)).max() / 2.5)

        times = config.sample_time * np.arange(count_samples(config) + steps + 1)
        self.trajectory = np.tile(rig.target, (len(times), 1))
        references = {
            n: np.interp(times, *whole_trajectory(config.schedule, n, v)) for n, v in config.reference.items()
        }
        for k in range(len(times) if any(np.ptp(each) for each in references.values()) else 0):
            self.trajectory[k] = controller.parts.equilibria.find(
                {n: v[k] for n, v in references.items()}, rig.target
            ).point
        for load in config.loads:
            values = np.interp(times, *whole_trajectory(config.schedule, load.name, load.initial))
            self.trajectory[:, names.index(load.name)] = (values - load.min) / load.span
        self.varying = np.flatnonzero(np.ptp(self.trajectory, axis=0))

        sharpening = (
            MOST_SHARPENING
            if tuning.may_sharpen and self.weights @ np.ptp(self.trajectory, axis=0)[self.watched]
            else 1.0
        )
        freedom = (sharpening * tuning.input_deviations) ** 2 * -np.expm1(-2 * config.sample_time / tuning.lengthscale)
        self.move_weights = tuning.state_deviation**2 / freedom
        self.terminal = self._terminal_cost()

    def cost(self, signals: np.ndarray) -> float:
        """Of a run, from every signal at each sample: the mean weighted squared error after the first."""
        return float(np.mean((signals - self.trajectory[: len(signals)])[1:, self.watched] ** 2 @ self.weights))

    def excess(self, signals: np.ndarray) -> float:
        """How far that run left its limits and bands."""
        seen = signals[2:, self.watched]
        return float(np.abs(seen - np.clip(seen, self.low, self.high)).max())

    def stage(self, x: casadi.SX) -> casadi.SX:
        return casadi.dot(self.weights, (x - self.rig.target[: self.rig.n]) ** 2)

    def residuals(self, states: list[casadi.SX], inputs: list[casadi.SX]) -> casadi.SX:
        """The cost as a sum of squares. `inputs` starts with the last command."""
        rig = self.rig
        errors = [np.sqrt(self.weights) * (x - rig.target[: rig.n]) for x in states[:-1]]
        moves = [np.sqrt(self.move_weights) * (b - a) for a, b in pairwise(inputs)]
        end = casadi.DM(np.linalg.cholesky(self.terminal).T) @ (casadi.vertcat(states[-1], inputs[-1]) - rig.target)
        return casadi.vertcat(*errors, *moves, end)

    def condensed(self, step: Callable[..., casadi.SX]) -> casadi.Function:
        """From (inputs, present, ahead) to the Gauss-Newton QP in the inputs' change: H, g, A, lower, upper.

        `present` is the states and the remembered commands, oldest first. `ahead` is the varying signals' values from
        now on. Condensing takes O(steps²): the states' slopes by the inputs go forward, and the cost's go backward.
        """
        rig, n, m, steps, count = self.rig, self.rig.n, self.rig.m, self.steps, self.rig.m * self.steps
        x, u = casadi.SX.sym("x", n), casadi.SX.sym("u", len(self.late))
        jacobians = [casadi.densify(casadi.jacobian(step(x, u), each)) for each in (x, u)]
        stage = casadi.Function("stage", [x, u], [step(x, u), *jacobians], {"cse": True, "never_inline": True})
        watch = casadi.Function("watch", [x], [self._watch(x), casadi.jacobian(self._watch(x), x)])
        inputs, present = casadi.MX.sym("inputs", count), casadi.MX.sym("present", n + m * self.depth)
        ahead = casadi.MX.sym("ahead", len(self.varying), steps + 1)
        goals = casadi.MX(self.trajectory[: steps + 1].T)
        goals[self.varying.tolist(), :] = ahead

        state, slope, trajectory = present[:n], casadi.MX(count, n), []
        for k in range(steps):
            taps, chosen = self._taps(k, inputs, present[n:], goals)
            state, a, b = stage(state, taps)
            slope, (seen, c) = slope @ a.T + chosen @ b.T, watch(state)
            trajectory.append((seen, slope @ c.T, a, b @ chosen.T, c))

        # The first row of `pull` is the cost-to-go's gradient by the state. The others are its slopes by the inputs.
        last = casadi.sparsify(casadi.DM(np.eye(count)[:, -m:]))
        end = casadi.vertcat((casadi.vertcat(state, inputs[-m:]) - goals[: n + m, -1]).T, casadi.horzcat(slope, last))
        pull, direct = casadi.horzsplit(end @ self.terminal, [0, n, n + m])
        both, weights = direct @ last.T, casadi.sparsify(casadi.DM(np.diag(self.weights)))
        for k, (seen, slope, a, b, c) in reversed(list(enumerate(trajectory))):
            if k < steps - 1:
                pull += casadi.vertcat((seen - goals[self.watched.tolist(), k + 1]).T, slope) @ weights @ c
            both, pull = both + pull @ b, pull @ a
        g, h = casadi.vertsplit(both, [0, 1, 1 + count])

        moves = inputs - casadi.vertcat(present[-m:], inputs[:-m])
        differences = casadi.sparsify(casadi.DM(np.eye(count) - np.eye(count, k=-m)))
        penalty = differences.T @ casadi.diag(np.tile(self.move_weights, steps))
        h = casadi.triu2symm(casadi.triu(h)) + penalty @ differences
        value = casadi.vertcat(*(seen for seen, *_ in trajectory), *[moves] * self.rated)
        rows = casadi.vertcat(*(slope.T for _, slope, *_ in trajectory), *[differences] * self.rated)
        lower = np.concatenate([*[self.low - WIDE] * steps, *[-rig.moves] * (steps * self.rated)])
        upper = np.concatenate([*[self.high + WIDE] * steps, *[rig.moves] * (steps * self.rated)])
        parts = [h, g.T + penalty @ moves, rows, lower - value, upper - value]
        return casadi.Function("qp", [inputs, present, ahead], parts)

    def _taps(self, k: int, inputs: casadi.MX, past: casadi.MX, goals: casadi.MX) -> Sequence[casadi.MX]:
        """Their values in step k, and the matrix that says which of the inputs each is."""
        n, m, values = self.rig.n, self.rig.m, []
        chosen = casadi.DM(inputs.size1(), len(self.late))
        for tap, (signal, late) in enumerate(self.late):
            if signal >= n + m:
                values.append(goals[signal, max(k - late, 0)])
            elif k < late:
                values.append(past[m * (self.depth + k - late) + signal - n])
            else:
                values.append(inputs[m * (k - late) + signal - n])
                chosen[m * (k - late) + signal - n, tap] = 1
        return casadi.vertcat(*values), chosen

    def _watch(self, x: casadi.SX) -> casadi.SX:
        taps = casadi.SX.sym("u", len(self.rig.taps))
        outputs = self.rig.outputs(x, taps)
        if casadi.depends_on(outputs, taps):
            raise NotImplementedError("the peers know no output that follows an input at once")
        return casadi.vertcat(x, outputs)

    def _terminal_cost(self) -> np.ndarray:
        """The Riccati matrix over (x, last u), which lets a short horizon stand for a long one. It has no dead time."""
        rig, x = self.rig, casadi.SX.sym("x", self.rig.n)
        transition, response = rig.linear_step()
        seen = casadi.Function("c", [x], [casadi.jacobian(self._watch(x), x)])(rig.target[: rig.n]).full()
        seen, inputs = np.hstack([seen, np.zeros((len(seen), rig.m))]), np.vstack([response, np.eye(rig.m)])
        system = np.hstack([np.vstack([transition, np.zeros((rig.m, rig.n))]), inputs])
        weights = seen.T * self.weights @ seen + 1e-12 * np.eye(len(system))
        return solve_discrete_are(system, inputs, weights, np.diag(self.move_weights))
