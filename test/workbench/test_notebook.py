"""`simulate` against the command, the examples, and what the import costs."""

import json
import pickle
import runpy
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, read_csv
from scipy.integrate import cumulative_trapezoid

from lodempc_ros import load_config, simulate


@pytest.fixture
def pyplot(monkeypatch):
    """On a backend that nothing would choose by itself."""
    from matplotlib import pyplot

    pyplot.switch_backend("svg")
    monkeypatch.setattr(pyplot, "show", lambda: None)
    yield pyplot
    pyplot.close("all")


def test_a_run_is_what_the_command_prints_records_and_draws(cli, pyplot):
    settings = ["--set", "system.states.x2.noise=0.002", "--duration", 30]
    printed = json.loads(cli("simulate", "two_tank", *settings, "--json", "--csv", "run.csv", "--plot", "run.png")[1])
    run = simulate(load_config("two_tank", {"system.states.x2.noise": 0.002, "plant.duration": 30}))
    run = pickle.loads(pickle.dumps(run))  # as from a pool of processes
    assert run.summary | {"step_time": 0} == printed | {"step_time": 0}
    recorded = read_csv("run.csv")
    assert tuple(run) == recorded.dtype.names
    for name in run:
        assert run[name] == pytest.approx(recorded[name], rel=1e-6)
    run["x1"][:] = 0
    figure = run.plot()
    assert (pyplot.get_backend(), pyplot.gcf()) == ("svg", figure)
    figure.savefig("figure.png", dpi=110)
    assert np.array_equal(pyplot.imread("figure.png"), pyplot.imread("run.png"))
    with pytest.raises(KeyError, match="Did you mean 'x1'"):
        run["X1"]


def test_a_trip_gives_a_warning():
    config = load_config("two_tank", {"schedule.spill": {"time": 2, "jump.x1": 0.4}, "plant.duration": 10})
    with pytest.warns(UserWarning, match="the rig tripped"):
        assert simulate(config).summary["outcome"] == "bad"


def test_the_example_of_a_transfer_function(pyplot, capsys):
    pytest.importorskip("control")
    run = runpy.run_path(str(ROOT / "examples/transfer_function.py"))["run"]
    assert np.interp([290, 600], run["t"], run["rise"]) == pytest.approx([40, 25], abs=0.4)
    assert capsys.readouterr().out.startswith("Ended well")
    assert [axis.get_ylabel() for axis in pyplot.gcf().axes] == ["x_0, x_1", "rise (K)", "power (%)"]


def test_the_example_of_the_papers_samples(pyplot):
    example = runpy.run_path(str(ROOT / "examples/lode_gp_samples.py"))
    samples, model, rest = example["samples"], example["model"], example["rest"]
    assert samples[:, 0] == pytest.approx(np.tile([0.08359, 0.05097, 2e-5], (8, 1)), rel=0.02)
    assert samples[:, -1] == pytest.approx(np.tile([0.18807, 0.11468, 3e-5], (8, 1)), rel=0.02)
    assert samples[:, 50, 0].std() > 0.005
    integral = cumulative_trapezoid((samples - rest) @ np.hstack([model.a, model.b]).T, example["times"], axis=1)
    assert integral == pytest.approx(samples[:, 1:, :2] - samples[:, :1, :2], abs=2e-4)
    assert len(pyplot.gcf().axes[0].lines) == 9


def test_the_package_imports_none_of_the_notebooks_libraries():
    program = (
        "import sys, lodempc_ros; assert 'linearise' in dir(lodempc_ros)\n"
        "print(*{'control', 'scipy', 'matplotlib', 'numpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True) == "\n"
