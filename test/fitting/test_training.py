import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear_systems import systems

from lodempc_ros import load_config
from lodempc_ros.control._internal import InternalController
from lodempc_ros.gp import Kernel, Posterior

torch = pytest.importorskip("torch")
gpytorch = pytest.importorskip("gpytorch")

from lodempc_ros.gp.torch import LODEKernel, fixed_noise_likelihood  # noqa: E402


def points(times, channels):
    return torch.tensor([(time, channel) for time in times for channel in range(channels)], dtype=torch.float64)


@given(systems(), st.floats(0.5, 3))
def test_the_gpytorch_kernel_is_the_numpy_kernel(system, lengthscale):
    kernel, channels = LODEKernel(*system), sum(system[1].shape)
    kernel.lengthscale = torch.tensor(lengthscale, dtype=torch.float64)
    first, second = points([0.0, 0.6], channels), points([0.2, 1.0, 2.5], channels)
    expected = Kernel(*system, lengthscale)([0.0, 0.6], [0.2, 1.0, 2.5]).reshape(len(first), -1)
    assert kernel(first, second).to_dense().detach().numpy() == pytest.approx(
        expected, abs=1e-10 * np.abs(expected).max()
    )
    assert torch.allclose(kernel(first, diag=True), kernel(first).to_dense().diagonal())


def test_a_gpytorch_model_with_tiny_noises_gives_the_papers_posterior():
    config = load_config("paper_b")
    problem = InternalController(config).parts.planner.problem
    data = problem.observations(np.array([signal.initial for signal in config.signals]), 100.0)

    class Model(gpytorch.models.ExactGP):
        def __init__(self):
            likelihood = fixed_noise_likelihood(data.variances.ravel())
            super().__init__(points(data.times, 3), torch.tensor(data.values.ravel()), likelihood)
            self.kernel = gpytorch.kernels.ScaleKernel(LODEKernel(*problem.system)).double()
            self.kernel.outputscale = torch.tensor(1.1052**2, dtype=torch.float64)
            self.kernel.base_kernel.lengthscale = torch.tensor(82.79, dtype=torch.float64)

        def forward(self, x):
            return gpytorch.distributions.MultivariateNormal(torch.zeros(len(x), dtype=x.dtype), self.kernel(x))

    mean = Model().eval()(points([10.0], 3)).mean.detach().numpy()
    assert mean == pytest.approx(Posterior(problem.kernel, data).mean([10.0])[0], rel=1e-6)


def test_training_holds_back_a_runaway_lengthscale_and_warns_of_a_worse_loop(cli):
    code, out, err = cli("train", "paper_a", "--out", "a.yaml")
    trained = load_config("a.yaml")
    assert code == 0
    assert trained["controller.lengthscale"] < 120
    assert trained["controller.paper.deviation"] == pytest.approx(0.05325, rel=0.05)  # as the authors found
    assert "stopped at its bound" in err
    assert "got worse" in err
    assert "300/300" not in err  # the progress bar is only for a terminal
    assert "closed loop: control error of x1" in out
    assert "closed loop: RMS error of x2" in out
    assert "Before: Still on its way: x2 is " in out


@pytest.mark.parametrize("name", ["paper_b", "two_tank"])
def test_training_raises_the_likelihood_and_writes_a_file_that_runs(name, cli):
    code, out, _ = cli("train", name, "--out", "t.yaml")
    before, after = map(float, next(line for line in out.splitlines() if "log-likelihood" in line).split()[1:])
    assert code == 0
    assert after > before
    assert cli("simulate", "t.yaml")[0] == 0


def test_training_never_overwrites_its_input_unasked(cli, tmp_path):
    text = load_config("paper_a").to_yaml()
    (tmp_path / "a.yaml").write_text(text)
    code, _, err = cli("train", "a.yaml", "--out", "./a.yaml")
    assert code == 2
    assert "--force" in err
    assert (tmp_path / "a.yaml").read_text() == text
