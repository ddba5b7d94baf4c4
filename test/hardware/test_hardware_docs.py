"""What docs/hardware.md shows is run."""

import re
import subprocess
import sys

import pytest
from emulation import Bench
from firmware import Bridge
from helpers import ROOT, two_tank, wait_for

from lodempc_ros import load_config


def blocks(language):
    page = (ROOT / "docs/hardware.md").read_text()
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("section", blocks("yaml"), ids=lambda section: re.search(r"driver: (\w+)", section)[1])
def test_each_example_bridge_drives_the_emulator(section, tmp_path):
    pytest.importorskip("pymodbus")
    (tmp_path / "rig.yaml").write_text(
        (ROOT / "config/two_tank.yaml").read_text().partition("    bridge:")[0] + section
    )
    quick = {"controller.sample_time": 0.05, "bridge": {"boot_time": 0, "command_timeout": 60, "reply_timeout": 2}}
    with (
        Bench(load_config(tmp_path / "rig.yaml", quick), tmp_path) as bench,
        Bridge(bench.config, lambda sample: 1e-4) as bridge,
    ):
        wait_for(lambda: bench.device.outputs["u"] == pytest.approx(1e-4, rel=0.01), "the pump to run")
        assert bridge.published[0] == pytest.approx({"x1": 0.261, "x2": 0.130}, abs=0.03)
    assert (bridge.link.left_safe, bench.device.outputs["u"]) == (True, 0)


def test_the_example_driver_is_found_and_an_internal_error_leaves_the_pump_safe(ros, tmp_path):
    pytest.importorskip("setuptools", minversion="70.1")
    bug = "read = FileDriver.read\nFileDriver.read = lambda s: 1 / 0 if (s.folder / 'bug').exists() else read(s)"
    (tmp_path / "file_driver.py").write_text(blocks("python")[0] + bug)
    (tmp_path / "pyproject.toml").write_text(blocks("toml")[0])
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
