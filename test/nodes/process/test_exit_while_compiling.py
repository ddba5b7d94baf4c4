"""A controller that is stopped while it compiles leaves the rig safe, and ends cleanly without waiting for LLVM."""

import re
import signal
from pathlib import Path

import pytest
from helpers import START, two_tank, wait_for

pytest.importorskip("rclpy")

from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter

pytestmark = pytest.mark.usefixtures("optimised")

# The real node, except that compilation outside the main thread never ends: LLVM works on the module over and over.
NODE = """
import pathlib, threading
from lodempc_ros.native import _link
from lodempc_ros.nodes._main import controller

def compile_slowly(ir, level=1, compile_once=_link._compile):
    while threading.current_thread() is not threading.main_thread():
        pathlib.Path("compiling").touch()
        compile_once(ir, level)
    return compile_once(ir, level)

_link._compile = compile_slowly
controller()
"""


def shared_memory(process):
    """The Fast DDS segments that a process owns: it holds their lock files, and removes them when it leaves."""
    opened = [path.resolve() for path in Path(f"/proc/{process.pid}/fd").iterdir()]
    return [path for path in opened if re.fullmatch(r"fast(rtps|dds)_[0-9a-f]+_el", path.name)]


@pytest.mark.parametrize(
    ("number", "retune"), [(signal.SIGINT, False), (signal.SIGTERM, True)], ids=["start", "retune"]
)
def test_a_signal_during_compilation_ends_the_controller_safely(number, retune, ros, tmp_path):
    commands = ros.listen("pump/command")
    for name, topic in (("x1", "tank1/level"), ("x2", "tank2/level")):
        ros.keep_publishing(topic, lambda name=name: START[name], 0.05)
    config = two_tank({"run.speed": 10, "system.inputs.u.safe": 1e-6})
    (tmp_path / "rig.yaml").write_text(config.to_yaml())
    environment = {"XDG_CACHE_HOME": str(tmp_path)}
    if retune:  # fill the cache, so that only the new grid needs compiling
        build = "from lodempc_ros import Controller, load_config; Controller(load_config('rig.yaml'))"
        assert ros.spawn("-c", build, environment=environment).wait(120) == 0
    controller = ros.spawn("-c", NODE, "--ros-args", "--params-file", "rig.yaml", environment=environment)
    wait_for(lambda: commands and commands[-1] > 1e-4, "the pump to run", 60)
    if retune:
        assert not (tmp_path / "compiling").exists()
        client = ros.node.create_client(SetParameters, "lodempc_controller/set_parameters")
        assert client.wait_for_service(30)
        points = Parameter("controller.points", value=37).to_parameter_msg()
        client.call_async(SetParameters.Request(parameters=[points]))
    wait_for((tmp_path / "compiling").exists, "the compiler")
    segments = shared_memory(controller)
    assert segments

    controller.send_signal(number)
    assert controller.wait(20) == 0
    wait_for(lambda: commands[-1] == 1e-6, "the safe value")
    assert "Traceback" not in controller.log.read_text()
    assert not [segment for segment in segments if segment.exists()]
