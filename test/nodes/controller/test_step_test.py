"""A step test that an operator starts in manual runs in the controller's node, with no page."""

import numpy as np
import pytest
from helpers import read_csv, wait_for

from benchmarks.wired_rigs import PUMP, wired

pytest.importorskip("rclpy")
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

CONTROLLER = "lodempc_controller"


def start(ros, **settings):
    parameters = [Parameter(key, value=value).to_parameter_msg() for key, value in settings.items()]
    return ros.call(SetParametersAtomically, f"{CONTROLLER}/start_step_test", parameters=parameters).result


def test_it_keeps_the_rules_ends_with_a_stop_or_a_restart_and_leaves_each_log(ros):
    config = wired({"y": {"min": 0, "max": 1}}, {"u": PUMP | {"at_most": "55"}}, {"y": "(0.8*u/100 - y)/5"})
    config = config.replace({"controller.method": None, "run.speed": 50, "bridge.command_timeout": 250})
    (file := ros.folder / "rig.yaml").write_text(config.to_yaml())
    ros.start("plant", file)
    controller, until, events = ros.start("controller", file), ros.diagnostics(), ros.events()
    pump = ros.listen("u/applied")
    until(CONTROLLER, "manual")
    for settings, cause in (({"excitation.inputs.u.max": 200.0}, "outside the limits"), ({"run.speed": 2.0}, "no set")):
        result = start(ros, **settings)
        assert (result.successful, cause in result.reason) == (False, True), result.reason

    def begin(**settings):
        result = start(ros, **settings)
        assert result.successful, result.reason
        wait_for(lambda: len(pump) > 10 and all(pump[-10:]), "the first step")  # its row is written a sample late
        return result.reason

    stopped = begin(**{"excitation.hold": 5000.0})
    assert "running already" in start(ros).reason
    assert ros.call(Trigger, "emergency_stop").success
    events("cut short: emergency stop")
    assert "Reset it first" in start(ros).reason
    assert ros.call(Trigger, "reset").success
    until(CONTROLLER, "value='manual'")
    wait_for(lambda: pump[-1] == 0, "the pump to stop")

    killed = begin(**{"excitation.hold": 5000.0})
    controller.kill()
    pump.clear()
    ros.start("controller", file)
    assert events("the controller restarted")[0]["alarm"]

    whole = start(ros).reason
    until(CONTROLLER, "value='completed'")
    wait_for(lambda: pump[-1] == 0, "the pump to stop")
    assert [stopped, killed, whole] == [str(ros.folder / f"rig.steps{end}.csv") for end in ("", "_2", "_3")]
    assert min(len(read_csv(each)["t"]) for each in (stopped, killed)) >= 30  # the wait before the first step
    log = read_csv(whole)
    assert log["u"].max() == pytest.approx(55) == max(pump)
    assert np.nanmax(log["y"]) == pytest.approx(0.8 * 0.55, abs=0.03)
