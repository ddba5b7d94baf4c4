"""The schedule's services, diagnostics and references ahead, on real nodes."""

import math

import numpy as np
import pytest
from helpers import wait_for
from kiln import FIRING, kiln

pytest.importorskip("rclpy")

from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from lodempc_ros.nodes.controller._ahead import to_points

CONTROLLER = "lodempc_controller"


def values_of(report):
    return {each.key: each.value for each in report.values}


def rows_of(points):
    return [(p.time_from_start.sec + 1e-9 * p.time_from_start.nanosec, *p.positions, *p.velocities) for p in points]


def test_the_points_ahead_have_corners_jumps_and_open_sides():
    ramp = np.array([[0, 0, 0], [20, 4, 4.0]])
    band = np.array([[0, 1, 1], [10, 1, 1], [10, 2, 1e30]])
    expected = [(0, 1, 1, 1, 1), (5, 2, 1, 2, 1), (5, 2, 2, 2, math.inf), (15, 4, 2, 4, math.inf)]
    assert rows_of(to_points([ramp, band], 5.0)) == expected
    long = rows_of(to_points([np.repeat(np.arange(5000.0)[:, None], 3, axis=1)], 0.0))
    assert (len(long) <= 200, long[1], long[-1]) == (True, (1, 1, 1), (4999, 4999, 4999))


def test_an_operator_pauses_skips_and_resumes_through_a_power_cut(ros, tmp_path):
    changes = {"schedule.heat": {"until": "T >= 500", "timeout": 10}, "schedule.soak.hold": 1e5}
    changes |= {"schedule.cool.ramp": 1e5, "controller.minimise": "1 + 0*power", "bridge.command_timeout": 100}
    config = kiln(FIRING, changes, {"run": {"speed": 40, "memory": str(tmp_path / "memory")}})
    until, event, ahead = ros.diagnostics(), ros.events(), ros.listen("interlock/ahead", JointTrajectory)
    ros.start("plant", config)
    controller = ros.start("controller", config)
    alarm = event("heat has not ended after 10 s. It waits for Load ≥ 500.")[0]
    assert (alarm["kind"], alarm["alarm"]) == ("timeout", True)
    values = values_of(until(CONTROLLER, "is overdue"))
    shown = {key: value for key, value in values.items() if key.startswith("schedule")}
    assert shown == {
        "schedule": "running",
        "schedule event": "heat",
        "schedule waits for": "Load ≥ 500",
        "schedule next": "soak",
    }
    answer = ros.call(Trigger, "resume_schedule")
    assert (answer.success, answer.message) == (False, "The schedule is not paused.")
    ros.call(Trigger, "pause_schedule")
    assert event("The schedule is paused.")[0]["kind"] == "schedule"
    assert ros.set_parameter(CONTROLLER, "reference.T", 50.0).successful
    event("The reference of Load is now 50.0 K.")
    assert ros.set_parameter(CONTROLLER, "reference.T", 700.0).reason.startswith(
        "700.0 K is outside the limits of Load"
    )
    assert ros.set_parameter(CONTROLLER, "reference.T", 590.0).reason.startswith("Load = 590.0 K is unreachable")
    controller.kill()
    controller.wait()

    ros.start("controller", config)
    event("goes on from its memory")
    assert ros.get_parameter(CONTROLLER, "reference.T") == 50

    def inherited_cost():
        """Each step costs 2. It is 0 in a report of the first controller, which may still be the newest."""
        after = values_of(until(CONTROLLER, "paused"))
        return float(after["cost so far"]) - 2 * (int(after["samples"]) - int(after.get("samples missed", 0)))

    wait_for(lambda: inherited_cost() >= float(values["cost so far"]) > 0, "the cost from before the restart")
    ros.call(Trigger, "resume_schedule")
    assert ros.get_parameter(CONTROLLER, "reference.T") == 400
    ros.call(Trigger, "skip_event")
    event("The schedule's event soak begins.")
    event("heat is no longer overdue")
    assert ros.call(Trigger, "skip_event").message == "The rest of the event soak is skipped."
    now, end = wait_for(lambda: ahead and len(ahead[-1].points) == 2 and rows_of(ahead[-1].points), "the ramp ahead")
    assert (list(ahead[-1].joint_names), end[1:]) == (["T"], (100, 100))
    assert now[1] == pytest.approx(100 + 300 * end[0] / 1e5, abs=0.01)
    ros.call(Trigger, "restart_schedule")
    wait_for(lambda: len(event("heat sets the reference of Load.")) >= 2, "the first event again")


def test_a_slow_rig_that_waits_for_its_controller_starts_at_once(ros):
    config = kiln({}, {"controller.sample_time": 600, "system.constants.tau": 9000, "run.wait_for_controller": True})
    until = ros.diagnostics()
    ros.start("plant", config)
    until("lodempc_plant", "running")
    ros.start("controller", config)
    until(CONTROLLER, "ok: ")
    assert ros.call(Trigger, "skip_event").message == "The rig has no schedule of references."
