"""The declared libraries, and what a user is told when one is missing."""

import platform
import re
import shlex
import subprocess
import sys

import pytest
from helpers import ROOT, blocks

from lodempc_ros.config import _requirements
from lodempc_ros.config._errors import InputError
from lodempc_ros.config._libraries import how_to_install, require_libraries
from lodempc_ros.config._requirements import CORE, OPTIONAL


def test_the_manual_installs_what_is_declared():
    lines = re.findall(
        r"^pip install ([^#\n]*)(?:# (\w+):)?", blocks("docs/ros.md", "bash")[0].replace("\\\n", ""), re.M
    )
    assert {extra: shlex.split(words) for words, extra in lines} == {"": CORE, **OPTIONAL}
    assert "<exec_depend>python3-venv<" in (ROOT / "package.xml").read_text()


def test_package_xml_names_each_ros_package_that_the_source_imports():
    source = "".join(path.read_text() for path in (ROOT / "lodempc_ros").rglob("*.py"))
    imported = set(re.findall(r"^\s*from (\w+)\.(?:msg|srv) import", source, re.M))
    assert "std_msgs" in imported
    assert imported <= set(re.findall(r"<exec_depend>(\w+)<", (ROOT / "package.xml").read_text()))


def test_make_lowest_pins_every_library_that_a_rig_may_need():
    pins = subprocess.check_output([sys.executable, "-I", _requirements.__file__, "lowest"], text=True).split()
    assert {"daqp==0.11", "rosbags==0.11.6", "tornado==6.4"} < set(pins)
    assert len(pins) == len(CORE) + sum(map(len, OPTIONAL.values()))


def test_a_library_that_is_too_old_is_named_with_the_one_to_install(installed):
    installed("rosbags", "0.10.11")
    with pytest.raises(
        InputError, match=r"needs rosbags 0\.11\.6 or later, not 0\.10\.11.+pip install 'rosbags>=0\.11\.6'"
    ):
        require_libraries("a bag", "rosbags")
    installed("rosbags", "0.11.6")
    require_libraries("a bag", "rosbags")


@pytest.mark.parametrize(
    ("module", "file", "start", "advice"),
    [
        ("python_calamine", "log.xlsx", b"PK\3\4", "python-calamine>=0.3"),
        ("pymatreader", "log.mat", b"\0", "pymatreader>=1.0"),
        ("rosbags", "log.mcap", b"\0", "rosbags>=0.11.6"),
    ],
)
def test_a_log_whose_reader_is_missing(module, file, start, advice, cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / file).write_bytes(start)
    code, _, errors = cli("report", file)
    assert (code, file in errors, f"pip install '{advice}'" in errors) == (2, True, True), errors


@pytest.mark.parametrize(
    "call",
    [
        "from lodempc_ros.cli._main import main; sys.exit(main(['check', 'two_tank']))",
        "from lodempc_ros.nodes._main import controller; sys.argv[1:] = ['--params-file', 'two_tank']; controller()",
    ],
    ids=["command", "node"],
)
def test_a_missing_library_is_not_blamed_on_ros(call, ros):
    process = ros.spawn("-c", f"import sys; sys.modules['llvmlite'] = None; {call}")
    assert process.wait(60) == 2
    assert process.log.read_text().endswith("Run `pip install 'llvmlite>=0.45'`.\n")


def test_an_executable_that_bypasses_the_active_environment_says_how_to_build_it(monkeypatch):
    monkeypatch.setenv("VIRTUAL_ENV", "/ws/.venv")
    monkeypatch.setattr(sys, "prefix", sys.base_prefix)
    assert re.search(r"not in the active environment /ws/\.venv.+python3 -m colcon build", how_to_install("daqp"))


def test_on_arm_the_advice_is_to_install_ros_itself(monkeypatch):
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    advice = how_to_install("rclpy.node")
    assert ("this is aarch64" in advice, "ros-jazzy-ros-base" in advice, "extra" in advice) == (True, True, False)


@pytest.mark.parametrize("keys", [True, False])
def test_sros_2_that_cannot_start_is_explained(keys, ros, tmp_path):
    enclave = tmp_path / "keys/enclaves"
    files = (
        "identity_ca.cert.pem",
        "permissions_ca.cert.pem",
        "cert.pem",
        "key.pem",
        "governance.p7s",
        "permissions.p7s",
    )
    if keys:
        pytest.importorskip("ros_wheels_bootstrapper", reason="only the wheels lack security")
        enclave.mkdir(parents=True)
        for name in files:
            (enclave / name).touch()
    security = {"ENABLE": "true", "STRATEGY": "Enforce", "KEYSTORE": str(enclave.parent)}
    plant = ros.start("plant", "two_tank", environment={f"ROS_SECURITY_{k}": v for k, v in security.items()})
    assert plant.wait(60) == 2
    assert ("built without security" if keys else "Check ROS_SECURITY_KEYSTORE") in plant.log.read_text()


def test_texts_are_read_as_ros2_param_load_reads_them():
    """Humble lacks the function that the other distributions have for this."""
    parameter = pytest.importorskip("rclpy.parameter")
    if not hasattr(parameter, "get_parameter_value"):
        pytest.skip("this rclpy has nothing to compare with")
    from lodempc_ros.nodes._parameters import _as_loaded

    for text in (
        "m",
        "1",
        "1e-5",
        "2.0",
        "on",
        "null",
        "",
        "[1, 2]",
        "[1, a]",
        "[a",
        "{x1},{x2}",
        "ns=2;s=Level",
        "a #b",
    ):
        expected = parameter.parameter_value_to_python(parameter.get_parameter_value(text))
        assert _as_loaded(text) == expected, text
