"""The closed-loop cost against the best that any input within the limits can do, found offline by IPOPT."""

from itertools import compress

import casadi
import numpy as np

from lodempc_ros import Config, load_config
from lodempc_ros.config._keys.plant import count_samples
from lodempc_ros.control._internal import InternalController
from lodempc_ros.control.design._tuning import LEAST_WEIGHT
from lodempc_ros.simulation._loop import Simulation
from lodempc_ros.simulation._summary import summarise

from .equations import Equations
from .rigs import SHIPPED
from .tables import table

_NEARLY_EMPTY = 1e-3  # ranges. Nearer to 0, the slope of a tank's square root defeats IPOPT.


def cost_and_optimum(config: Config) -> tuple[float, float]:
    """Both are the mean squared error after the first sample, in ranges and with the controller's weights."""
    weights = InternalController(config).parts.tuning.weights
    counted = weights[: len(config.states)] > LEAST_WEIGHT
    config = config.replace({f"{state.key}.noise": None for state in config.states})
    config = config.replace({f"{state.key}.weight": state.weight for state in compress(config.states, counted)})
    rig, samples = Equations(config), count_samples(config)
    problem = casadi.Opti()
    x, u = problem.variable(rig.n, samples), problem.variable(rig.m, samples)
    problem.subject_to(x == rig.step(4).map(samples)(casadi.horzcat(rig.initial[: rig.n], x[:, :-1]), u))
    problem.subject_to(problem.bounded(0, casadi.vec(u), 1))
    lowest = np.minimum(rig.initial[: rig.n], _NEARLY_EMPTY)
    problem.subject_to(problem.bounded(np.tile(lowest, samples), casadi.vec(x), 1))
    moves = casadi.diff(casadi.horzcat(rig.initial[rig.n :], u), 1, 1)
    for j in np.flatnonzero(np.isfinite(rig.moves)):
        problem.subject_to(problem.bounded(-rig.moves[j], moves[j, :], rig.moves[j]))
    total = casadi.sum2(casadi.DM(rig.weights * counted).T @ (x - rig.target[: rig.n]) ** 2)
    # Without the second term, a state that does not count would leave the optimum undetermined.
    problem.minimize(total + 1e-7 * (casadi.sumsqr(moves) + casadi.sumsqr(x - rig.target[: rig.n])))
    problem.set_initial(x, np.linspace(rig.initial, rig.target, samples).T[: rig.n])
    problem.set_initial(u, np.tile(rig.target[rig.n :, None], samples))
    problem.solver(
        "ipopt", {"print_time": False, "detect_simple_bounds": True}, {"print_level": 0, "sb": "yes", "max_iter": 300}
    )
    return summarise(Simulation(config).run())["cost"], problem.solve().value(total) / samples


def main() -> None:
    results = {name: cost_and_optimum(load_config(name)) for name in SHIPPED}
    rows = [(name, f"{cost:.6g}", f"{best:.6g}", f"{cost / best:.4f}") for name, (cost, best) in results.items()]
    table(("Rig", "Cost", "Offline optimum", "Ratio"), rows)
