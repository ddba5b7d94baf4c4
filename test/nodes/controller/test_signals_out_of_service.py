"""The controller's node with one signal out of service, and in shadow beside a loop that is another ROS node."""

import signal

import pytest
from helpers import wait_for
from zoo import rig

pytest.importorskip("rclpy")

from std_msgs.msg import Float64
from std_srvs.srv import SetBool, Trigger

CONTROLLER = "lodempc_controller"


def tank(**more):
    """At its reference, the two valves must add up to 60. The test plays the rig."""
    states = {"level": ("(1e-4*(main + spare) - 6e-3*sqrt(level))/0.5", 0, 2, 1), "wet": ("(level - wet)/9", 0, 2, 1)}
    keys = {f"system.states.{name}.check": False for name in states} | {"controller.data_timeout": 10, "run.speed": 40}
    return rig(states, {"main": (0, 100, 30), "spare": (0, 100, 30)}, {"level": 1}, 2, 1200, **keys, **more)


def publish_readings(ros, level=(1.0,)):
    return {name: ros.keep_publishing(name, lambda: level[0], 0.01) for name in ("level", "wet")}


def value_of(report, key):
    return {each.key: each.value for each in report.values}.get(key)


def test_an_operators_changes_are_events_outlast_a_restart_and_a_reset_restarts_nothing(ros, tmp_path):
    config, until, event = tank(**{"run.memory": str(tmp_path / "memory")}), ros.diagnostics(), ros.events()
    main, spare, level = ros.listen("main"), ros.listen("spare"), [1.0]
    publish_readings(ros, level)
    process = ros.start("controller", config)
    wait_for(lambda: len(main) > 3, "commands")
    assert ros.call(SetBool, "manual/main", data=True).message.startswith("main is in manual, at ")
    timer = ros.keep_publishing("manual/main/value", lambda: 20.0, 0.05)
    assert not event("main is in manual, at 20.00.")[0]["alarm"]
    timer.cancel()
    assert ros.call(SetBool, "out_of_service/wet", data=True).success
    assert ros.call(SetBool, "pause_learning", data=True).success
    assert event("wet is out of service.") != event("Learning is paused.")
    wait_for(lambda: main[-1] == 20, "that value")

    process.send_signal(signal.SIGKILL)
    process.wait()
    ros.start("controller", config)
    event("goes on from its memory")
    main.clear()
    wait_for(lambda: len(main) > 3, "commands")
    assert set(main) == {20}
    report = until(CONTROLLER, "wet is out of service")
    assert (value_of(report, "estimated"), report.message.endswith("learning is paused")) == ("wet", True)

    assert ros.call(Trigger, f"{CONTROLLER}/emergency_stop").success
    event("After the stop, main is in manual, at 0.00.")
    wait_for(lambda: main[-1] == spare[-1] == 0, "the stop")
    main.clear()
    level[0] = 0.97
    assert ros.call(Trigger, f"{CONTROLLER}/reset").success
    wait_for(lambda: main and spare[-1] > 20, "the loop to go on")
    assert set(main) == {0}
    for service in ("manual/main", "out_of_service/wet", "pause_learning"):
        assert ros.call(SetBool, service, data=False).success
    wait_for(lambda: main[-1] > 0, "the valve to be back")
    wait_for(lambda: value_of(until(CONTROLLER, "status"), "estimated") is None, "the sensor to be back")


def test_failures_are_alarms_that_clear_while_control_goes_on(ros):
    schedule = {"schedule.taken.time": 0, "schedule.taken.manual.main": 50}
    keys = {
        "system.states.wet.on_fault": "estimate",
        "system.inputs.main.readback": True,
        "system.states.level.trip_max": 3,
    }
    until, event, real = ros.diagnostics(), ros.events(), [5.0]
    timers, readback = publish_readings(ros), ros.keep_publishing("main/readback", lambda: real[0], 0.01)
    ros.start("controller", tank(**keys, **schedule))
    event("By the schedule, main is in manual, at 50.00.")
    assert event("main does not follow its command.")[0]["kind"] == "degraded"
    until(CONTROLLER, "not following")
    real[0] = 50.0
    event("No longer so: main does not follow")

    timers["wet"].cancel()
    assert event("No reading of wet. Its estimate stands in.")[0]["alarm"]
    refusal = ros.call(SetBool, "out_of_service/level", data=True)
    assert (refusal.success, refusal.message) == (False, "level must stay in service, since a trip needs it.")
    timers["wet"].reset()
    event("No longer so: No reading of wet.")
    readback.cancel()
    assert event("No readback of main")[0]["alarm"]


def test_the_limit_alarm_of_a_stopped_rig_ends_when_its_sensor_is_taken_out(ros):
    until, event, wet = ros.diagnostics(), ros.events(), [1.0]
    ros.keep_publishing("level", lambda: 1.0, 0.01)
    ros.keep_publishing("wet", lambda: wet[0], 0.01)
    ros.start("controller", tank())
    until(CONTROLLER, "controlling")
    assert ros.call(Trigger, f"{CONTROLLER}/emergency_stop").success
    event("Stopped")
    wet[0] = 2.2
    assert event("wet is above")[0]["alarm"]
    assert ros.call(SetBool, "out_of_service/wet", data=True).success
    event("No longer so: wet is above")


def test_in_shadow_it_commands_nothing_and_it_goes_live_from_the_other_loops_values(ros):
    until, advice, _ = ros.diagnostics(), ros.listen("advice/main"), publish_readings(ros)
    commands = ros.listen("main")
    ros.start("controller", tank(**{"controller.shadow": True, "system.inputs.main.safe": "release"}))
    until(CONTROLLER, "waiting for the inputs' real values")
    assert "which is not known" in ros.set_parameter(CONTROLLER, "controller.shadow", False).reason
    ros.keep_publishing("main/readback", lambda: 50.0, 0.01)
    other_loop = ros.node.create_publisher(Float64, "spare", 10)
    timer = ros.node.create_timer(0.02, lambda: other_loop.publish(Float64(data=10.0)))
    wait_for(lambda: len(advice) > 20, "advice")
    assert float(value_of(until(CONTROLLER, "prediction error level"), "prediction error level")) < 1e-3

    ros.call(Trigger, f"{CONTROLLER}/emergency_stop")
    until(CONTROLLER, "cannot go live until")
    assert "reset the rig" in ros.set_parameter(CONTROLLER, "controller.shadow", False).reason
    assert ros.call(Trigger, f"{CONTROLLER}/reset").success
    assert (commands, ros.node.count_publishers("/main")) == ([], 0)

    assert ros.set_parameter(CONTROLLER, "reference.level", 1.8).successful
    wait_for(lambda: advice[-1] > 80, "advice that is far from the real value")
    timer.cancel()
    assert ros.set_parameter(CONTROLLER, "controller.shadow", False).successful
    assert wait_for(lambda: commands, "the first command")[0] == pytest.approx(50, abs=5.1)
    assert ros.set_parameter(CONTROLLER, "controller.shadow", True).successful
    wait_for(lambda: ros.node.count_publishers("/main") == 0, "it to leave")
    assert min(commands) > 0  # an input that is released gets no safe value
