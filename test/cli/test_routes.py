"""The two documented routes from a log to a running loop, command by command."""

import json
import shlex

import pytest
from helpers import blocks
from step_tests import PLANTS, save, step_test

from lodempc_ros import load_config


def run_commands(ros, block):
    for line in block.splitlines():
        assert ros.lodempc(*shlex.split(line, comments=True)[1:]).wait(240) == 0, line


def test_the_readme_goes_from_a_step_test_to_a_loop_in_three_commands(ros, cli, tmp_path):
    (block,) = (block for block in blocks("README.md", "bash") if "lodempc init" in block)
    assert len(block.splitlines()) == 3
    save("steps.csv", *step_test(PLANTS["first order"]), ["heater", "temp"])
    run_commands(ros, block)
    config = load_config("my_rig.yaml")
    assert config.constants["gain"] == pytest.approx(0.7, rel=0.05)
    assert all((tmp_path / name).exists() for name in ("my_rig.fit.png", "run.png"))
    final = json.loads(cli("simulate", "my_rig.yaml", "--json")[1])["final"]
    assert final["temp"] == pytest.approx(config.reference["temp"], abs=0.2)


def test_the_walk_from_a_log_to_a_fitted_model(ros, cli, tmp_path):
    pytest.importorskip("pymodbus")
    (tmp_path / "my_rig.yaml").write_text(blocks("docs/identification.md", "yaml")[0])
    run_commands(ros, "".join(blocks("docs/identification.md", "bash")))
    constants = load_config("fitted.yaml").constants
    assert (constants["c12"], constants["c2R"]) == pytest.approx((2.5e-5, 2.5e-5), rel=0.03)
    assert all((tmp_path / name).exists() for name in ("fitted.fit.png", "run.report.png"))
    change = json.loads(cli("report", "run.csv", "--json")[1])[0]["changes"][-1]
    assert abs(change["tracking"]["x2"]["final_error"]) < 0.01
