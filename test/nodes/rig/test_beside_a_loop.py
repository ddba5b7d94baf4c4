"""docs/beside-a-loop.md, with real processes. Every verdict on the bridge is taken at the emulated device."""

import numpy as np
import pytest
from emulation import SERIAL, Bench
from helpers import read_csv, two_tank, wait_for

from lodempc_ros import load_config
from lodempc_ros.launching._session import plan_session

pytest.importorskip("rclpy")
pytest.importorskip("pymodbus")

from std_srvs.srv import Trigger

CONTROLLER = "lodempc_controller"
SPED_UP = {"run": {"speed": 400, "emulated": True}, "controller.sample_time": 10, "controller.data_timeout": 800}
SPED_UP |= {"bridge": {"command_timeout": 800, "reply_timeout": 2}}
SPED_UP |= {"system.inputs.pump.max": 9.5e-5}  # so that no stall of a process, at this speed, can flood the tank


def test_an_hour_in_shadow_a_takeover_without_a_jump_and_the_devices_pid_after_a_kill(ros, tmp_path, cli):
    config = load_config("tank_with_plc", SPED_UP | {"run.record": str(tmp_path / "run.csv")})
    with Bench(config, tmp_path) as bench:
        device, takeovers = bench.device, []
        device.on_handover = lambda name, is_remote: takeovers.append((len(bench.history), is_remote))
        advice = ros.listen("advice/pump")
        bridge, controller = ros.start("bridge", bench.config), ros.start("controller", bench.config)
        wait_for(lambda: advice, "advice")
        hour = device.plant.time + 3600
        answer = ros.call(Trigger, "emergency_stop")
        assert (answer.success, "nothing is commanded" in answer.message) == (False, True)
        wait_for(lambda: device.plant.time > hour, "an hour")
        assert ros.call(Trigger, "reset").success
        assert device.writes == 0

        wait_for(lambda: ros.set_parameter(CONTROLLER, "controller.shadow", False).successful, "going live")
        (index, _), *_ = wait_for(lambda: takeovers, "the takeover")
        wait_for(lambda: len(bench.history) > index, "the first command")
        before, after = (outputs["pump"] for _, outputs in bench.history[index - 1 : index + 1])
        assert after == pytest.approx(before, abs=0.1 * config.inputs[0].span)

        assert ros.set_parameter(CONTROLLER, "reference.level", 0.4).successful
        wait_for(lambda: device.plant.state["level"] > 0.39, "the new reference")
        controller.kill()
        assert ros.events()("The commands for Pump have stopped, so Pump is left to the device's own loop.")
        wait_for(lambda: not device.in_control, "the release")
        writes, settled = device.writes, device.plant.time + 900
        wait_for(lambda: device.plant.time > settled, "the device's loop to settle")
        assert device.plant.state["level"] == pytest.approx(0.3, abs=0.015)
        bridge.terminate()
        assert (bridge.wait(20), device.writes) == (0, writes)
    run = read_csv(tmp_path / "run.csv")
    advised = np.isfinite(run["pump.advice"])
    assert np.nanmin(run["pump"][advised]) > 2e-5  # the PID's, as it was read back
    assert not advised[run["level"] > 0.35].any()
    assert cli("report", "run.csv", "--plot", "run.svg")[0] == 0


def test_a_stop_before_the_first_command_says_that_it_has_not_reached_a_held_input(ros, tmp_path):
    with Bench(two_tank({"system.inputs.u.safe": "hold", "controller.sample_time": 0.1}), tmp_path) as bench:
        applied, bridge = ros.listen("pump/command/applied"), ros.start("bridge", bench.config)
        assert wait_for(lambda: applied, "the readback")[0] == pytest.approx(4e-5)
        answer = ros.call(Trigger, "emergency_stop")
        assert (answer.success, "has not reached Pump" in answer.message) == (False, True)
        bridge.terminate()
        assert (bridge.wait(20), bench.device.writes) == (0, 0)


def test_a_bridge_that_learns_of_shadow_from_the_controller_writes_nothing_and_may_not_know_the_inputs(ros, tmp_path):
    with Bench(two_tank(SERIAL), tmp_path) as bench:
        event, until = ros.events(), ros.diagnostics()
        ros.start("controller", two_tank({"controller.shadow": True}))
        event("The controller started.")
        bridge = ros.start("bridge", bench.config)
        assert event("The inputs are unknown")[0]["alarm"]
        until("lodempc_bridge", "the driver serial cannot do")
        bridge.terminate()
        assert (bridge.wait(20), bench.device.writes) == (0, 0)


def test_a_step_test_is_refused_in_shadow(cli):
    code, _, errors = cli("commission", "tank_with_plc")
    assert (code, "in shadow nothing is written" in errors) == (2, True)


def test_shadow_in_the_controllers_block_alone_reaches_the_bridges_file(tmp_path):
    shadow, others = two_tank({"controller.shadow": True}), {"lodempc_bridge": two_tank()}
    session = plan_session(shadow, tmp_path, "emulator", "", "", "", others=others)
    assert load_config(session.files["bridge"])["controller.shadow"]


def test_the_simulator_in_shadow_follows_another_loop_and_no_stop(ros):
    readbacks, applied = ros.listen("pump/command/readback"), ros.listen("pump/command/applied")
    ros.start("plant", two_tank({"controller.shadow": True, "controller.sample_time": 0.05}))
    wait_for(lambda: readbacks and applied, "a readback")
    assert not ros.call(Trigger, "emergency_stop").success
    ros.keep_publishing("pump/command", lambda: 1e-4, 0.05)
    wait_for(lambda: readbacks[-1] == applied[-1] == 1e-4, "the other loop's command")
    assert set(readbacks) | set(applied) == {4e-5, 1e-4}


@pytest.mark.parametrize("speed", [100, "max"])
def test_a_simulator_that_waits_for_the_controller_runs_in_shadow(speed, ros, tmp_path):
    up = ros.lodempc("up", "tank_with_plc", "--speed", speed, "--duration", 100, "--csv", "run.csv")
    assert up.wait(60) == 0
    run = read_csv(tmp_path / "run.csv")
    assert (set(run["pump"]), np.isfinite(run["pump.advice"]).any()) == ({6e-5}, True)


def test_in_lock_step_a_held_input_stays_while_the_controller_has_no_readings(ros, tmp_path):
    changes = {"controller.shadow": None, "system.inputs.pump.safe": "hold", "reference.level": 0.33}
    changes |= {"schedule.cut": {"time": 40, "dropout": 100}}
    (tmp_path / "rig.yaml").write_text(load_config("tank_with_plc", changes).to_yaml())
    assert ros.lodempc("up", "rig.yaml", "--speed", "max", "--duration", 200, "--csv", "run.csv").wait(60) == 0
    run = read_csv(tmp_path / "run.csv")
    held = set(run["pump"][(run["t"] > 80) & (run["t"] < 140)])
    assert (len(held), min(held) > 5e-5, run["pump"][-1] in held) == (1, True, False)
