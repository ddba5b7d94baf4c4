"""The cost on rigs with profiles, outputs, loads and dead times, against the best input that knows the whole future."""

import casadi
import numpy as np

from lodempc_ros import Config, load_config
from lodempc_ros.config._keys.plant import count_samples
from lodempc_ros.config._schedule import whole_trajectory
from lodempc_ros.simulation._loop import Simulation
from lodempc_ros.simulation._summary import summarise

from .equations import Equations
from .tables import table

RIGS = ("reflow_oven", "distillation_column")


def optimum(config: Config) -> float:
    """The least mean squared error of the referenced signals, found by IPOPT. Dead times must be whole samples."""
    rig, samples, problem = Equations(config), count_samples(config), casadi.Opti()
    names, times = [signal.name for signal in config.signals], config.sample_time * np.arange(samples + 1)

    def trajectory(name: str, initial: float, at: np.ndarray) -> np.ndarray:
        index = names.index(name)
        return (np.interp(at, *whole_trajectory(config.schedule, name, initial))[None] - rig.low[index]) / rig.span[
            index
        ]

    x, u, taps = problem.variable(rig.n, samples), problem.variable(rig.m, samples + 1), []
    for name, seconds in rig.taps:
        index, late = names.index(name), round(seconds / config.sample_time)
        if index < rig.n + rig.m:
            taps.append(casadi.horzcat(np.full((1, late), rig.initial[index]), u[index - rig.n, :])[: samples + 1])
        else:
            taps.append(trajectory(name, config.signals[index].initial, times + config.sample_time / 2 - seconds))
    held = casadi.vertcat(*taps)
    problem.subject_to(x == rig.step(4).map(samples)(casadi.horzcat(rig.initial[: rig.n], x[:, :-1]), held[:, :-1]))
    y = rig.outputs.map(samples)(x, held[:, 1:])
    problem.subject_to(problem.bounded(0, casadi.vertcat(*map(casadi.vec, (x, u, y))), 1))
    signals = dict(zip((*config.states, *config.outputs), casadi.vertsplit(casadi.vertcat(x, y)), strict=True))
    total = sum(
        signal.weight * casadi.sumsqr(row - trajectory(signal.name, config.reference[signal.name], times[1:]))
        for signal, row in signals.items()
        if signal.name in config.reference
    )
    problem.minimize(1e4 * total)  # the errors are tiny beside the solver's tolerances
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    return problem.solve().value(total) / samples


def cost_and_optimum(config: Config) -> tuple[float, float]:
    return summarise(Simulation(config).run())["cost"], optimum(config)


def main() -> None:
    results = {name: cost_and_optimum(load_config(name)) for name in RIGS}
    rows = [(name, f"{cost:.6g}", f"{best:.6g}", f"{cost / best:.4f}") for name, (cost, best) in results.items()]
    table(("Rig", "Cost", "Offline optimum", "Ratio"), rows)
