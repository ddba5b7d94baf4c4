"""The witnesses of a case: thermostats and PIDs behind the same actuators, each tried on that very run.

Half of the candidates are drawn at random. The rest vary those that no other beats in both error and switches.
"""

from typing import NamedTuple

import casadi
import numpy as np

from ..judge import MOST_VIOLATION
from ..plant import InPlace, Plant, clip
from .actuator import Actuator
from .case import Case

# Bounds of the loop gain, the integral time, the derivative time, the filter's lag, and a size. Times are in time
# scales. The size is half the hysteresis, the period, or the threshold. A thermostat's gain is how far its two values
# lie from the nominal need, as far as the actuator lets it choose.
_BOUNDS = {
    "thermostat": ([0.02, 0.3, 0.002, 0.002, 0.0003], [1, 300, 0.7, 0.3, 0.5]),
    "time-proportioned PID": ([0.1, 0.1, 0.005, 0.005, 0.03], [30, 10, 0.7, 0.5, 4]),
    "quantised PID": ([0.1, 0.1, 0.005, 0.005, 0.001], [30, 10, 0.7, 0.3, 0.5]),
}
_DRAWN, _VARIED = 360, 360
_VARIATION = 0.07  # of the distance between the bounds' logarithms


class Witness(NamedTuple):
    error: float
    switches: int
    kind: str
    tuning: tuple[float, ...]


class Loop:
    """The case's plant under one kind of witness."""

    def __init__(self, case: Case, kind: str) -> None:
        problem, scenario = case.problem, case.scenario
        self._plant = Plant(problem, scenario)
        self._run = InPlace(_closed_loop(case, self._plant, kind).mapaccum(len(scenario.noise)))
        initial, self._tuning, samples, constants, noise = self._run.arguments
        inputs, readings = problem.start.inputs, problem.start.signals[problem.rig.rows]
        for_ever = np.full(len(inputs), 1e9)
        integral = np.zeros(len(inputs)) if kind == "thermostat" else problem.goal.inputs
        initial[:] = np.concatenate(
            [self._plant.initial, readings, readings, integral, inputs, inputs, *[for_ever] * 2]
        )
        samples[:, 0], constants[:], noise[:] = np.arange(len(noise)), scenario.constants, scenario.noise

    def run(self, tuning: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The true signals and the commands, until the next run."""
        self._tuning[:] = tuning
        self._run.call()
        memory, commands = self._run.results
        return memory[:, self._plant.signals], commands


def find_witnesses(case: Case) -> list[Witness]:
    """Those that keep the limits and that no other beats, from the fewest switches to the least error."""
    rng, loops, best = np.random.default_rng(0), {kind: Loop(case, kind) for kind in _BOUNDS}, list[Witness]()
    for trial in range(_DRAWN + _VARIED):
        parent = best[rng.integers(len(best))] if best and trial >= _DRAWN else None
        kind = parent.kind if parent else list(_BOUNDS)[trial % len(_BOUNDS)]
        low, high = np.log(_BOUNDS[kind])
        logarithms = rng.normal(np.log(parent.tuning), _VARIATION * (high - low)) if parent else rng.uniform(low, high)
        tuning = np.exp(np.clip(logarithms, low, high))
        signals, commands = loops[kind].run(tuning)
        if not case.violation(signals) < MOST_VIOLATION:
            continue
        new = Witness(*case.error_and_switches(signals, commands), kind, tuple(tuning.tolist()))
        if not any(_beats(other, new) for other in best):
            if broken := case.broken_rules(commands):
                raise AssertionError(f"a {kind} breaks {', '.join(broken)}")
            best = [other for other in best if not _beats(new, other)] + [new]
    return sorted(best, key=lambda witness: witness.switches)


def rival(witnesses: list[Witness], switches: int) -> Witness:
    """The best that switches no more often, or else the one that switches least."""
    allowed = max(switches, min(witness.switches for witness in witnesses))
    return min((witness for witness in witnesses if witness.switches <= allowed), key=lambda witness: witness.error)


def _beats(one: Witness, other: Witness) -> bool:
    return one.error <= other.error and one.switches <= other.switches


def _closed_loop(case: Case, plant: Plant, kind: str) -> casadi.Function:
    """One sample. The reading passes two lags, and the integral stops while it would wind up."""
    problem, rig, dt = case.problem, case.problem.rig, case.problem.sample_time
    memory, tuning = casadi.SX.sym("memory", len(plant.initial)), casadi.SX.sym("tuning", 5)
    constants, noise = casadi.SX.sym("p", len(rig.constants)), casadi.SX.sym("noise", len(rig.signals))
    sample, state = casadi.SX.sym("sample"), casadi.SX.sym("state", len(rig.inputs), 7)
    gain, size = tuning[0], tuning[4]
    integral_time, derivative_time, lag = casadi.vertsplit(problem.time_scale * tuning[1:4])
    share, rows, commands = 1 - casadi.exp(-dt / lag), [], []

    for j, (actuator, row) in enumerate(zip(case.actuators, rig.rows, strict=True)):
        once, twice, integral, wish, previous, since_move, since_switch = casadi.horzsplit(state[j, :])
        once += share * (memory[plant.readings][row] + noise[row] - once)
        change = share * (once - twice)
        error = (problem.goal.signals[row] - twice - change) / case.gains[j]
        predicted = error - derivative_time * change / dt / case.gains[j]
        if kind == "thermostat":
            need = problem.goal.inputs[j]
            low, high = _neighbours(actuator, need - gain)[0], _neighbours(actuator, need + gain)[1]
            is_on = casadi.if_else(casadi.fabs(predicted + integral) > size, predicted + integral > 0, wish > need)
            wanted = wish = casadi.if_else(is_on, high, low)
            integral = clip(integral + error * dt / integral_time, -0.5, 0.5)
        else:
            demand, increment = integral + gain * predicted, gain * error * dt / integral_time
            integral += casadi.if_else((demand - clip(demand, 0, 1)) * increment <= 0, increment, 0)
            if kind == "time-proportioned PID":
                period = casadi.fmax(casadi.floor(size * problem.time_scale / dt), 2)
                phase = casadi.fmod(sample, period)
                wish = casadi.if_else(phase == 0, demand, wish)
                low, high = _neighbours(actuator, wish)
                wanted = casadi.if_else(low + (high - low) * (phase + 0.5) / period < wish, high, low)
                if actuator.min_running:
                    wanted = casadi.if_else(wish > actuator.min_running, clip(demand, actuator.min_running, 1), wanted)
            else:
                wanted = _quantised(actuator, demand, previous, size)
        command = _allowed(actuator, wanted, previous, since_move, since_switch)
        since_move = casadi.if_else(command == previous, since_move + 1, 1)
        since_switch = casadi.if_else((command > 0) == (previous > 0), since_switch + 1, 1)
        rows.append(casadi.horzcat(once, twice + change, integral, wish, command, since_move, since_switch))
        commands.append(command)

    command = casadi.vertcat(*commands)
    before = casadi.vertcat(memory, casadi.vec(state))
    after = casadi.vertcat(plant.advance(memory, command, constants), casadi.vec(casadi.vertcat(*rows)))
    return casadi.Function("loop", [before, tuning, sample, constants, noise], [after, command], {"cse": True})


def _neighbours(actuator: Actuator, value: casadi.SX) -> tuple[casadi.SX, casadi.SX]:
    """The nearest values below and above that the actuator takes. Its levels are evenly spaced."""
    value = clip(value, 0, 1)
    if actuator.levels:
        steps = len(actuator.levels) - 1
        return casadi.floor(value * steps) / steps, casadi.ceil(value * steps) / steps
    return casadi.if_else(value < actuator.min_running, 0, value), casadi.fmax(value, actuator.min_running)


def _quantised(actuator: Actuator, demand: casadi.SX, previous: casadi.SX, threshold: casadi.SX) -> casadi.SX:
    """The nearest value, once the demand is beyond half of the way there by the threshold."""
    low, high = _neighbours(actuator, demand)
    if actuator.min_running:
        runs = demand > actuator.min_running * (0.5 + casadi.if_else(previous > 0, -threshold, threshold))
        return casadi.if_else(runs, high, 0)
    half_step = actuator.levels[1] / 2 if actuator.levels else 0
    nearest = casadi.if_else(demand < (low + high) / 2, low, high)
    return casadi.if_else(casadi.fabs(demand - previous) > half_step + threshold, nearest, previous)


def _allowed(
    actuator: Actuator, wanted: casadi.SX, previous: casadi.SX, since_move: casadi.SX, since_switch: casadi.SX
) -> casadi.SX:
    """What the rules leave of a value that the actuator takes."""
    least = actuator.min_running or (actuator.levels[1] if actuator.levels else 0.0)
    if actuator.min_on_time or actuator.min_off_time:
        runs = previous > 0
        is_locked = since_switch < casadi.if_else(runs, actuator.min_on_time, actuator.min_off_time)
        wanted = casadi.if_else(is_locked, casadi.if_else(runs, casadi.fmax(wanted, least), 0), wanted)
    if actuator.max_rate:
        ramped = casadi.fmax(clip(wanted, previous - actuator.reach, previous + actuator.reach), actuator.min_running)
        stops = casadi.logic_and(wanted == 0, previous <= max(actuator.reach, actuator.min_running))
        wanted = casadi.if_else(stops, 0, ramped)
    waits = casadi.logic_or(since_move < actuator.min_hold, casadi.fabs(wanted - previous) < actuator.min_move)
    return casadi.if_else(waits, previous, wanted)
