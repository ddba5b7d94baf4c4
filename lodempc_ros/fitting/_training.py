"""Fits the kernel's lengthscale and deviation by marginal likelihood, on the data of the first sample."""

from collections.abc import Callable
from dataclasses import dataclass

import gpytorch
import numpy as np
import torch

from .._types import Array
from ..config._config import Config
from ..control._internal import InternalController
from ..control.mpc._grid import Grid
from ..control.planners._paper import PaperProblem
from ..gp.torch import LODEKernel, fixed_noise_likelihood
from ..model._linear import discretise
from ..model._structure import linear_system

STEPS = 300
_LEARNING_RATE = 0.1
_DEVIATION_RANGE = 100.0  # the deviation stays within this factor of its start

# The marginal log-likelihood as a function of the lengthscale and the deviation.
_Likelihood = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]


@dataclass(frozen=True)
class Training:
    """The values by key, the log-likelihood before and after, and the keys that a bound held back."""

    before: dict[str, float]
    after: dict[str, float]
    likelihoods: tuple[float, float]
    bounded: list[str]


def train(config: Config, progress: Callable[[], object] = lambda: None) -> Training:
    """Adam on the logarithms, within bounds: the likelihood can rise for ever with ℓ while the input stops moving."""
    if config["controller.method"] == "excitation":
        raise config.error("controller.method", "an excitation run has no kernel to train.")
    torch.set_num_threads(1)
    controller = InternalController(config)
    tuning = controller.parts.tuning
    if config["controller.method"] == "paper":
        (likelihood, start), longest = _paper_problem(controller), 4 * tuning.travel_time
    else:
        (likelihood, start), longest = _bounded_problem(controller), 10 * tuning.horizon
    lengthscale, deviation = start.values()
    low = torch.tensor([config.sample_time, deviation / _DEVIATION_RANGE], dtype=torch.float64).log()
    high = torch.tensor([max(longest, 2 * config.sample_time), deviation * _DEVIATION_RANGE], dtype=torch.float64).log()
    logarithms = torch.tensor([lengthscale, deviation], dtype=torch.float64).log()
    first = float(likelihood(*logarithms.exp()))
    logarithms = logarithms.clamp(low, high).requires_grad_()
    optimiser = torch.optim.Adam([logarithms], lr=_LEARNING_RATE)
    for _ in range(STEPS):
        optimiser.zero_grad()
        (-likelihood(*logarithms.exp())).backward()
        optimiser.step()
        with torch.no_grad():
            logarithms.clamp_(low, high)
        progress()
    found = logarithms.detach()
    at_bound = torch.minimum(found - low, high - found) < 1e-3
    return Training(
        start,
        dict(zip(start, found.exp().tolist(), strict=True)),
        (first, float(likelihood(*found.exp()))),
        [key for key, held in zip(start, at_bound.tolist(), strict=True) if held],
    )


def _log_density(covariance: torch.Tensor, values: Array, variances: Array) -> torch.Tensor:
    prior = gpytorch.distributions.MultivariateNormal(torch.zeros(len(values), dtype=torch.float64), _lazy(covariance))
    with gpytorch.settings.fast_computations(False, False, False):
        return fixed_noise_likelihood(variances)(prior).log_prob(torch.tensor(values))


def _lazy(covariance: torch.Tensor) -> object:
    """A kernel matrix is singular until the noise is added, so it must not be factored yet."""
    return gpytorch.kernels.kernel.to_linear_operator(covariance)


def _paper_problem(controller: InternalController) -> tuple[_Likelihood, dict[str, float]]:
    config = controller.config
    problem = PaperProblem(controller.parts.model, controller.parts.tuning, controller.equilibrium_point)
    data = problem.observations(controller.parts.model.initial, config["controller.arrival_time"])
    points = torch.tensor(
        [(t, c) for t in np.asarray(data.times) for c in range(len(config.signals))], dtype=torch.float64
    )
    kernel = LODEKernel(*problem.system, lengthscale_constraint=gpytorch.constraints.Positive(torch.exp, torch.log))
    evaluate = _Forward(kernel)

    def likelihood(lengthscale: torch.Tensor, deviation: torch.Tensor) -> torch.Tensor:
        gram = torch.func.functional_call(evaluate, {"kernel.raw_lengthscale": lengthscale.log().view(1, 1)}, points)
        return _log_density(deviation**2 * gram, np.ravel(data.values), np.ravel(data.variances))

    start = {
        "controller.lengthscale": problem.kernel.lengthscale,
        "controller.paper.deviation": problem.kernel.deviation,
    }
    return likelihood, start


class _Forward(torch.nn.Module):
    """Evaluates a kernel at once; GPyTorch would put that off until the lengthscale is no longer in place."""

    def __init__(self, kernel: LODEKernel) -> None:
        super().__init__()
        self.kernel = kernel

    def forward(self, points: torch.Tensor) -> torch.Tensor:
        return self.kernel.forward(points, points)


def _bounded_problem(controller: InternalController) -> tuple[_Likelihood, dict[str, float]]:
    """The target as pseudo-observations, under the model linearised there. Dead times only shift the grid."""
    config, model, tuning = controller.config, controller.parts.model, controller.parts.tuning
    n, m = model.n, model.m
    grid = Grid(round(tuning.horizon / config.sample_time), tuning.points, 0.0)
    knots, target = grid.knots, model.scale(controller.equilibrium_point)
    lengths, system, seen = np.diff(knots), linear_system(model, target), tuning.weights > 0
    state, response = (model.scale(model.initial) - target)[:n], np.zeros((n, len(lengths), m))
    values, responses, deviations = [], [], tuning.input_deviations / tuning.input_deviations.max()
    for k, length in enumerate(lengths):
        transition, gain = discretise(system.a, system.b, length * config.sample_time)
        state, response = transition @ state, np.tensordot(transition, response, 1)
        response[:, k] = gain * deviations
        values.append(-system.c[seen] @ state)
        responses.append(np.tensordot(system.c[seen], response, 1))
        responses[-1][:, k] += system.d[seen] * deviations
    features = torch.tensor(np.concatenate(responses))
    middles = (knots[:-1] + lengths / 2) * config.sample_time
    lags = torch.tensor(np.abs(middles - middles[:, None]))
    variances = tuning.state_deviation**2 / np.outer(grid.shares, tuning.weights[seen])

    def likelihood(lengthscale: torch.Tensor, deviation: torch.Tensor) -> torch.Tensor:
        gram = torch.einsum("akj,kl,blj->ab", features, torch.exp(-lags / lengthscale), features)
        return _log_density(deviation**2 * gram, np.concatenate(values), variances.ravel())

    start = {
        "controller.lengthscale": tuning.lengthscale,
        "controller.input_deviation": float(tuning.input_deviations.max()),
    }
    return likelihood, start
