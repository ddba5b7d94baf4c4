"""Sensors with `report_on_change`, between real nodes."""

import math

import numpy as np
import pytest
from emulation import Bench
from helpers import read_csv, two_tank, wait_for
from zoo import rig

from lodempc_ros.nodes.controller._sampler import Sampler

pytest.importorskip("rclpy")

from rclpy.clock import Clock
from std_msgs.msg import String

from lodempc_ros.nodes._topics import Topic

TIMES = {"controller.sample_time": 0.05, "controller.data_timeout": 4.0, "bridge.command_timeout": 1.0}
STILL = rig({"x": ("1e-6*(u - x)", 0, 1, 0.5)}, {"u": (0, 1, 0.5)}, {"x": 0.5}, 1, 1).replace(
    TIMES | {"system.states.x.report_on_change": 0.1, "system.states.x.check": False, "controller.horizon": 5}
)


def test_a_message_without_news_does_not_wipe_out_a_report():
    sampler = Sampler(["a", "b"], 1.0, slow=["a"])
    for name, value in (("a", 2.0), ("a", math.nan), ("b", 1.0)):
        sampler.offer(name, value, 0.0)
    assert sampler.take(0.0) == ({"a": 2.0, "b": 1.0}, 0)


def test_a_silent_integer_does_not_silence_the_message_that_it_shares():
    shared = {"topic": "both", "message_type": "sensor_msgs/msg/NavSatFix"}
    config = two_tank(
        {"system.states.x1": shared | {"field": "status.service", "report_on_change": 0.1}},
        {"system.states.x2": shared | {"field": "altitude"}},
    )
    topic = Topic(config, config.sensors)
    topic.fill({"x1": 1.0, "x2": 0.2}, Clock())
    message = topic.fill({"x1": math.nan, "x2": 0.3}, Clock())
    assert (message.status.service, message.altitude) == (1, 0.3)


def test_the_simulator_is_silent_and_neither_node_stalls_or_stops_for_it(ros):
    """The sensor's pauses are twice as long as `command_timeout`. The plant has a cycle, too small to be reported."""
    config = STILL.replace({"run.wait_for_controller": True, "run.duration": 5.0, "run.record": "plant.csv"})
    config = config.replace({"controller.record": "controller.csv", "plant.cycle.x": {"amplitude": 0.03, "period": 2}})
    states = ros.listen("interlock", String)
    for node in [ros.start("controller", config), ros.start("plant", config)]:
        assert node.wait(90) == 0
    plant, controller = (read_csv(ros.folder / f"{name}.csv") for name in ("plant", "controller"))
    assert plant["t"][np.isfinite(plant["x.measured"])] == pytest.approx([0, 2, 4])
    assert plant["x"] == pytest.approx(0.5 + 0.03 / math.pi * (1 - np.cos(math.pi * plant["t"])), abs=1e-4)
    assert "no_reading" not in [state.data for state in states]
    assert controller["t"][-1] >= 5.0
    assert len(controller) > 50
    assert 2 <= np.isfinite(controller["x.measured"]).sum() <= 6
    assert controller["x"] == pytest.approx(0.5, abs=1e-4)


def test_a_controller_goes_on_from_its_memory_before_the_next_report(ros):
    config = STILL.replace({"run.memory": str(ros.folder / "memory"), "controller.data_timeout": 1000})
    commands, sensor = ros.listen("u"), ros.keep_publishing("x", lambda: 0.5, 0.05)
    first = ros.start("controller", config)
    wait_for(lambda: len(commands) > 5, "commands", 60)
    sensor.cancel()
    first.terminate()
    assert first.wait(30) == 0
    before = len(commands)
    ros.start("controller", config)
    wait_for(lambda: len(commands) > before + 20, "commands without a report", 60)
    assert commands[-1] > 0  # it takes over from `safe`, which is 0


def test_the_bridge_does_not_pass_on_a_report_that_it_reads_again(ros):
    pytest.importorskip("pymodbus")
    changes = {"system.states.x1.report_on_change": 0.05, "system.constants.A": 15, "run.duration": 5.0}
    with Bench(two_tank(TIMES, changes, {"run.record": "run.csv"}), ros.folder) as bench:
        states = ros.listen("interlock", String)
        assert ros.start("bridge", bench.config).wait(90) == 0
    run = read_csv(ros.folder / "run.csv")
    times = run["t"][np.isfinite(run["x1.measured"])]
    assert 2 <= len(times) <= 6
    assert np.isfinite(run["x2"]).sum() > 50
    assert run["x1"][run["t"] >= times[0]] == pytest.approx(0.261, abs=1e-3)
    assert sum(state.data == "no_reading" for state in states) < 10
