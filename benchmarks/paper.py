"""The paper's controllers, against the same posterior rebuilt densely in GPyTorch at every sample."""

from collections.abc import Callable

import gpytorch
import numpy as np
import torch

from lodempc_ros import Config, load_config
from lodempc_ros.control._internal import InternalController
from lodempc_ros.gp.torch import LODEKernel, fixed_noise_likelihood
from lodempc_ros.simulation._loop import Simulation
from lodempc_ros.simulation._summary import summarise

from .loop import middle, run
from .tables import table


class _Model(gpytorch.models.ExactGP):
    def __init__(self, kernel: gpytorch.kernels.Kernel) -> None:
        super().__init__(None, None, fixed_noise_likelihood([1.0]))
        self.kernel = kernel

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(torch.zeros(len(x), dtype=x.dtype), self.kernel(x))


def dense(config: Config) -> Callable[[np.ndarray], np.ndarray]:
    """One model, given new data at each sample, with gradients, variances and debug checks switched off."""
    controller = InternalController(config)
    model, problem, arrival = (
        controller.parts.model,
        controller.parts.planner.problem,
        config["controller.arrival_time"],
    )
    kernel = gpytorch.kernels.ScaleKernel(LODEKernel(*problem.system)).double()
    kernel.outputscale = torch.tensor(problem.kernel.deviation**2, dtype=torch.float64)
    kernel.base_kernel.lengthscale = torch.tensor(problem.kernel.lengthscale, dtype=torch.float64)
    gp, present = _Model(kernel).eval(), np.array([signal.initial for signal in config.signals])
    wanted, clock = torch.tensor([[config.sample_time, 2.0]], dtype=torch.float64), iter(range(10**9))

    def policy(state: np.ndarray) -> np.ndarray:
        left = arrival and arrival - next(clock) * config.sample_time
        if arrival and left <= 0:
            return model.scale(problem.target)[2:]
        present[:2] = model.unscale(state)
        data = problem.observations(present, left)
        points = np.column_stack([np.repeat(data.times, 3), np.tile([0, 1, 2], len(data.times))])
        gp.likelihood.noise_covar.noise = torch.from_numpy(data.variances.ravel())
        gp.set_train_data(torch.from_numpy(points), torch.from_numpy(data.values.ravel()), strict=False)
        with torch.no_grad(), gpytorch.settings.skip_posterior_variances(), gpytorch.settings.debug(False):
            present[2] = config.inputs[0].clip(problem.target[2] + float(gp(wanted).mean))
        return model.scale(present)[2:]

    return policy


def main() -> None:
    torch.set_num_threads(1)
    rows, figures = [], []
    for name in ("paper_a", "paper_b", "paper_c"):
        config = load_config(name, {"plant.duration": 99})  # after its endpoint, model B computes nothing
        ours, theirs = map(middle, zip(*((run(config), run(config, dense(config))) for _ in range(5)), strict=True))
        times = f"{ours.median:.1f}", f"{theirs.median:.0f}", f"{theirs.median / ours.median:.0f}"
        rows.append((name, *times, f"{ours.cost:.6g}", f"{theirs.cost:.6g}"))
        summary = summarise(Simulation(load_config(name)).run())
        figures.append((name, *(f"{summary[key]:.3g}" for key in ("control_error", "mean_input", "constraint_error"))))
    table(("Model", "Ours (µs)", "GPyTorch (µs)", "Ratio", "Our cost", "Its cost"), rows)
    table(("Model", "Control error", "Mean input", "Constraint error"), figures)
