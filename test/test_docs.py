"""What the docs show is run."""

import json
import re
import shlex
import subprocess
import sys

import pytest
from helpers import ROOT, close_loop, two_tank, wait_for

from lodempc_ros import load_config
from lodempc_ros.control._planner import EXPLANATIONS
from lodempc_ros.hardware._channels import check_channels

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def test_the_parameter_page_is_the_table(ros):
    page = subprocess.check_output([sys.executable, ROOT / "docs/make_parameters.py"], env=ros.environment, text=True)
    assert page == (ROOT / "docs/parameters.md").read_text(), "run `make parameters`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_every_status_is_documented():
    assert not [status for status in EXPLANATIONS if f"`{status}`" not in (ROOT / "docs/controller.md").read_text()]


@pytest.mark.parametrize("program", blocks("README.md", "python") + blocks("docs/library.md", "python"), ids=range(3))
def test_the_python_examples_run(program):
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT)


def test_the_example_rigs_reach_their_references(tmp_path):
    rig, events = blocks("docs/rig-files.md", "yaml")
    for text, level in ((blocks("README.md", "yaml")[0], 0.4), (rig, 0.4), (rig + events, 0.3)):
        (tmp_path / "rig.yaml").write_text(text)
        assert close_loop(load_config(tmp_path / "rig.yaml")).level[-1] == pytest.approx(level, abs=0.003)


def test_the_example_bridges_are_valid(tmp_path):
    modbus, serial, pump = blocks("docs/hardware.md", "yaml")
    rig = (ROOT / "config/two_tank.yaml").read_text().partition("    bridge:")[0]
    for section, driver in (
        (modbus, "modbus_tcp"),
        (serial, "serial"),
        (modbus.partition("        u:")[0] + pump, "modbus_tcp"),
    ):
        (tmp_path / "rig.yaml").write_text(rig + section)
        config = load_config(tmp_path / "rig.yaml")
        check_channels(config)
        assert config["bridge.driver"] == driver


def test_the_walk_from_a_log_to_a_fitted_model(ros, cli, tmp_path):
    pytest.importorskip("pymodbus")
    (tmp_path / "my_rig.yaml").write_text(blocks("docs/identification.md", "yaml")[0])
    for line in "".join(blocks("docs/identification.md", "bash")).splitlines():
        assert ros.lodempc(*shlex.split(line)[1:]).wait(120) == 0, line
    constants = load_config("fitted.yaml").constants
    assert (constants["c12"], constants["c2R"]) == pytest.approx((2.5e-5, 2.5e-5), rel=0.03)
    assert all((tmp_path / name).exists() for name in ("fitted.fit.png", "run.report.png"))
    change = json.loads(cli("report", "run.csv", "--json")[1])[0]["changes"][-1]
    assert abs(change["tracking"]["x2"]["final_error"]) < 0.01


def test_the_example_driver_is_found_and_an_internal_error_leaves_the_pump_safe(ros, tmp_path):
    pytest.importorskip("setuptools", minversion="70.1")
    bug = "read = FileDriver.read\nFileDriver.read = lambda s: 1 / 0 if (s.folder / 'bug').exists() else read(s)"
    (tmp_path / "file_driver.py").write_text(blocks("docs/hardware.md", "python")[0] + bug)
    (tmp_path / "pyproject.toml").write_text(blocks("docs/hardware.md", "toml")[0])
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-index", "--no-build-isolation", "--target", "site", "."]
    subprocess.run(pip, cwd=tmp_path, check=True)
    ros.environment["PYTHONPATH"] += f":{tmp_path / 'site'}"
    (tmp_path / "x1").write_text("26000")
    (tmp_path / "x2").write_text("13000")
    options = {"driver": "files", "options": {"folder": str(tmp_path), "sensors": "x1 x2"}}
    config = two_tank({"bridge": options, "controller.sample_time": 0.2})
    bridge, pump = ros.start("bridge", config), tmp_path / "u"
    ros.keep_publishing("pump/command", lambda: 1e-4, 0.1)
    wait_for(lambda: pump.exists() and pump.read_text() == "10000.0\n", "the pump to run")
    (tmp_path / "bug").touch()
    assert bridge.wait(20) == 1
    assert float(pump.read_text()) == 0
    assert "ZeroDivisionError" in bridge.log.read_text()
