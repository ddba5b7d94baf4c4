"""A user's program over the names that commit 790641f added. It uses nothing private. Do not edit it.

`python program.py PART` runs one part, and writes to the working folder. The default controller may be retuned, so
it is only asked to reach its reference within the limits. Sentences for people may be reworded.
"""

import contextlib
import csv
import json
import math
import os
import re
import runpy
import signal
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import numpy as np

from lodempc_ros import ConfigError, Controller, load_config

HERE = Path(__file__).resolve().parent
RIGS = HERE / "rigs"
ROOM = RIGS / "room.yaml"
NO_EVENTS = {f"schedule.{name}.time": 1e6 + 1e3 * i for i, name in enumerate(("warm", "night", "recipe", "relax"))}
SHIPPED = "reflow_oven room_heating distillation_column"
READING = "--column --sample-time --time-unit --sheet --namespace"
FLAGS = {
    "identify": f"--hold {READING}",
    "init": f"--inputs --outputs --loads --out --before --plot --json --force {READING}",
    "panel": "--set --namespace --port --listen --title",
    "report": READING,
    "stress": "--set --trials --seed --lag --off --constants --duration --plot --out --force --json",
    "up": "--panel",
}
DEFAULTS = {
    **{"system.outputs.temp.measured": True, "system.outputs.temp.delay": 0, "system.outputs.temp.period": 0},
    **{"system.outputs.temp.check": True, "system.outputs.temp.trip_max": None, "system.loads.door.noise": 0},
    **{"system.inputs.Heater_1.levels": None, "system.inputs.Heater_1.min_hold": 0, "controller.preview": False},
    **{"plant.resolution.temp": 0, "plant.lag.temp": 0, "plant.gain.Heater_1": 1, "run.wait_for_plot": False},
    **{"bridge.write_function": 6, "bridge.channels.Heater_1.run.table": "coil"},
    **{"bridge.channels.Heater_1.run.running": 1, "bridge.channels.Heater_1.run.stopped": 0},
    **{"bridge.switches.float.table": "discrete", "schedule.event.ramp": 0},
}


def close(actual, expected, tolerance=1e-6):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def has(mapping, keys):
    assert set(keys.split()) <= set(mapping), f"{set(keys.split()) - set(mapping)} is gone"


@contextlib.contextmanager
def raises(kind):
    try:
        yield
    except kind:
        return
    raise AssertionError(f"no {kind.__name__}")


def lodempc(*words, code=0):
    """As `python -m lodempc_ros`, but in this process, so that the libraries are imported once."""
    sys.argv, status = ["lodempc", *map(str, words)], 0
    with open("output.txt", "w") as output, contextlib.redirect_stdout(output):
        try:
            runpy.run_module("lodempc_ros", run_name="__main__")
        except SystemExit as end:
            status = end.code or 0
    assert status == code, (words, status)
    return Path("output.txt").read_text()


def columns(path):
    with open(path, newline="") as stream:
        header, *rows = csv.reader(stream)
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def files():
    """Each rig file reads as it did, also once it has been written again, and together they use every new key."""
    released = json.loads((HERE / "rigs.json").read_text())
    assert set(released) == {path.name for path in RIGS.glob("*.yaml")}
    for name, then in released.items():
        config = load_config(RIGS / name)
        Path("again.yaml").write_text(config.to_yaml())
        for each in (config, load_config("again.yaml")):
            for key, value in then["values"].items():
                if key.endswith(".file"):
                    assert Path(each[key]).samefile(RIGS / value), (name, key, each[key])
                else:
                    assert (list(each[key]) if isinstance(value, list) else each[key]) == value, (name, key, each[key])
            for group in ("states", "inputs", "loads", "outputs"):
                signals = getattr(each, group)
                assert len(signals) == len(then[group]), (name, group)
                for now, (word, *numbers, unit, topic) in zip(signals, then[group], strict=True):
                    assert (now.name, now.unit, now.topic) == (word, unit, topic), name
                    close([now.min, now.max, now.initial], numbers, 1e-9)
            assert (dict(each.reference), each.sample_time) == (then["reference"], then["sample_time"]), name
            assert {signal: list(band) for signal, band in each.bands.items()} == then["bands"], name
    used = "\n".join(key for then in released.values() for key in then["values"])
    for pattern in (HERE / "keys.txt").read_text().split():
        assert re.search("(?m)^" + re.sub(r"<\w+>", r"\\w+", re.escape(pattern)) + "$", used), pattern
    config = load_config(RIGS / "init.yaml")
    assert {key: config[key] for key in DEFAULTS} == DEFAULTS
    for name in SHIPPED.split():
        assert load_config(name).states


class Room:
    """The rig of room.yaml, with its true constants."""

    def __init__(self, controller):
        self.controller, self.temperature, self.outside = controller, 30.0, 10.0
        self.random = np.random.default_rng(0)

    def run(self, samples):
        for _ in range(samples):
            step = self.controller.step({"T": self.random.normal(self.temperature, 0.05), "outside": self.outside})
            assert 0 <= step.command["opening"] <= 100
            heat = 38 * np.interp(step.command["opening"], [0, 50, 100], [0, 0.8, 2])
            self.temperature += (1 - math.exp(-1 / 22)) * (heat + self.outside - self.temperature)
            assert 0 <= self.temperature <= 100
        return step


def library():
    for name in ("fitted", "dump"):
        events = {key: value for key, value in NO_EVENTS.items() if name == "fitted" or "recipe" not in key}
        room = Room(Controller(load_config(RIGS / f"{name}.yaml", events)))
        room.run(400)
        close(room.temperature, 40, 1)

    controller = Controller(load_config(ROOM, NO_EVENTS))
    room = Room(controller)
    step = room.run(400)
    assert (step.status, type(step.detail), controller.bands) == ("ok", str, {})
    close([room.temperature, step.estimate["T"], step.estimate["rise"], step.estimate["outside"]], [40, 40, 30, 10], 1)
    close([controller.equilibrium[name] for name in ("T", "opening", "outside", "rise")], [40, 46.875, 10, 30], 0.01)
    for name in ("T", "opening", "outside", "rise"):
        assert step.plan.means[name].shape == step.plan.deviations[name].shape == step.plan.times.shape

    controller.set_profile(times=[50, 150], values={"T": [40, 50], "outside": [10, 10]})
    room.run(101)
    close(controller.reference["T"], 45, 0.11)
    room.run(350)
    close([room.temperature, controller.reference["T"]], 50, 1)
    with raises(ConfigError):
        controller.set_profile([20, 10], {"T": [40, 45]})
    assert controller.reference == {"T": 50}

    controller.set_reference({"T": {"min": 30, "max": 35}})
    assert (controller.reference, controller.bands) == ({}, {"T": (30, 35)})
    room.run(400)
    assert 29 < room.temperature < 36
    controller.set_reference({"T": {"min": 42}})
    assert controller.bands == {"T": (42, math.inf)}
    controller.set_reference({"T": 45})
    assert (controller.reference, controller.bands) == ({"T": 45}, {})

    changes = {"controller.lag": 3, "system.states.T.max": 90, "system.states.T.weight": 2}
    changes |= {"system.states.T.noise": 0.06, "system.constants.gain": 38, "system.outputs.rise.max": 80}
    controller.retune(overrides=changes)
    assert {key: controller.config[key] for key in changes} == changes
    for refused in ({"controller.sample_time": 2}, {"controller.lag": -1}, {"system.inputs.opening.max": 90}):
        with raises(ConfigError):
            controller.retune(refused)
    assert (controller.config.sample_time, controller.config["controller.lag"]) == (1, 3)
    room.run(400)
    close(room.temperature, 45, 1)

    for _ in range(60):
        step = controller.step({"T": -127.0, "outside": 10.0})
    assert (step.status, step.command, bool(step.detail)) == ("sensor_fault", {"opening": 0}, True)
    room.temperature = 10 + 35 * math.exp(-60 / 22)
    controller.reset()
    assert room.run(600).status == "ok"
    close(room.temperature, 45, 1)


def commands():
    for command, flags in FLAGS.items():
        has(re.findall(r"--[\w-]+", lodempc(command, "--help")), flags)

    figures = json.loads(lodempc("simulate", ROOM, "--json", "--csv", "room.csv", "--duration", 800))
    has(figures, "control_error cost settling_time sensor_faults learnt advice")
    assert (figures["sensor_faults"], type(figures["learnt"]), type(figures["advice"])) == ([], dict, list)
    has(figures["final"], "T opening outside rise")
    has(figures["peak"], "T rise")
    assert 29 < figures["final"]["T"] < 39
    now, then = columns("room.csv"), columns(HERE / "room.csv")
    assert [name for name in now if name in then] == list(then)
    for name in ("t", "outside", "T.reference.min", "T.reference.max", "outside.min", "rise.max", "opening.safe"):
        close(now[name][:601:4], then[name])
    close(now["T.reference"][:450:4], then["T.reference"][:113])

    lodempc("simulate", RIGS / "faults.yaml", "--csv", "faults.csv")
    now, then = columns("faults.csv"), columns(HERE / "faults.csv")
    assert [name for name in now if name in then] == list(then)
    for name in then:
        np.testing.assert_allclose(now[name], then[name], rtol=1e-4, atol=1e-9, err_msg=name)

    words = ["--trials", 2, "--seed", 3, "--lag", 1, "--off", 5, "--constants", "gain,tau", "--duration", 700]
    figures = json.loads(lodempc("stress", ROOM, *words, "--json"))
    has(figures, "trials passed unreachable duration load_time lag runs advice")
    assert [figures[key] for key in ("trials", "duration", "load_time", "lag")] == [2, 700, 350, 1]
    assert [run["seed"] for run in figures["runs"]] == [3, 4]
    assert figures["passed"] == sum(run["passed"] for run in figures["runs"])
    for run in figures["runs"]:
        has(run, "seed lag factors noise passed unreachable error swing over failure")
        close([run["factors"]["gain"], run["factors"]["tau"]], 1, 0.06)


def logs():
    (report,) = json.loads(lodempc("report", HERE / "room.csv", "--time-unit", "s", "--json", "--plot", "r.svg"))
    close([change["start"] for change in report["changes"]], [0, 100, 300, 450], 4.5)
    tracking = [change["tracking"]["T"] for change in report["changes"]]
    assert [each["reference"] for each in tracking] == [40, 50, 45, None]
    assert (tracking[-1]["band"], tracking[-1]["final_error"]) == ([30, 38], 0)

    words = ["--inputs", "Heater 1", "--loads", "door", "--outputs", "temp", "--before", "Heater 1=0", "--json"]
    figures = json.loads(lodempc("init", HERE / "steps.csv", *words, "--time-unit", "ms", "--out", "new.yaml"))
    has(figures, "rmse validation_rmse noise paths guessed warnings")
    has(figures["guessed"], "limits reference sample_time")
    assert max(figures[key]["temp"] for key in ("rmse", "validation_rmse", "noise")) < 0.05
    paths = {path["input"]: path for path in figures["paths"]}
    for name, gain, dead_time in (("Heater_1", 0.5, 2), ("door", -4, 0)):
        has(paths[name], "input output gain kind time_constants damping dead_time")
        close([paths[name]["gain"] / gain, paths[name]["time_constants"][0] / 8], 1, 0.05)
        close(paths[name]["dead_time"], dead_time, 0.5)
    config = load_config("new.yaml")
    assert [group[0].name for group in (config.inputs, config.loads, config.outputs)] == ["Heater_1", "door", "temp"]
    assert Path("new.fit.png").stat().st_size
    close(json.loads(lodempc("simulate", RIGS / "init.yaml", "--json", "--duration", 400))["final"]["temp"], 30, 0.4)

    lodempc("init", "--out", "new.yaml", code=2)
    lodempc("init", "--out", "new.yaml", "--force")
    assert load_config("new.yaml").reference


@contextlib.contextmanager
def running(executable, *words):
    """One of the package's executables, wherever it has been installed. Ctrl-C ends it cleanly."""
    code = f"from importlib.metadata import entry_points as e; e(group='console_scripts')['{executable}'].load()()"
    process = subprocess.Popen([sys.executable, "-c", code, *map(str, words)], stdout=subprocess.PIPE, text=True)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        process.wait(30)
    assert process.returncode == 0, executable


def nodes():
    import rclpy
    from builtin_interfaces.msg import Duration
    from diagnostic_msgs.msg import DiagnosticArray
    from rcl_interfaces.srv import GetParameters, SetParameters
    from rclpy.parameter import Parameter, parameter_value_to_python
    from sensor_msgs.msg import Temperature
    from std_msgs.msg import Float64, Float64MultiArray
    from std_srvs.srv import Trigger
    from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    rclpy.init()
    node, heard, shown, clients = rclpy.create_node("user", namespace="rig"), {}, {}, {}
    numbers = "T room/rise valves/applied target/T target/rise estimate/rise estimate/outside scaled/outside"
    kinds = dict.fromkeys(numbers.split(), Float64) | {"weather": Temperature, "valves": Float64MultiArray}
    for topic, kind in kinds.items():
        node.create_subscription(kind, topic, lambda m, topic=topic: heard.update({topic: getattr(m, "data", m)}), 1)

    def on_diagnostics(message):
        for status in message.status:
            if status.name == "/rig/lodempc_controller":
                shown.clear()
                shown.update({each.key: each.value for each in status.values})

    node.create_subscription(DiagnosticArray, "/diagnostics", on_diagnostics, 10)

    def until(condition, what, seconds=60):
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            rclpy.spin_once(node, timeout_sec=0.02)
        assert not what or time.monotonic() < deadline, f"no {what}: {heard} {shown}"

    def call(kind, name, **fields):
        client = clients[name] = clients.get(name) or node.create_client(kind, name)
        until(client.service_is_ready, name)
        for _ in range(10):  # an answer to a client that has only just been discovered can be lost
            future = client.call_async(kind.Request(**fields))
            until(future.done, "", 3)
            if future.done():
                return future.result()
        raise AssertionError(f"{name} does not answer")

    def send(topic, message, condition):
        publisher = node.create_publisher(type(message), topic, 10)
        for _ in range(60):  # likewise, the first messages of a new publisher
            until(publisher.get_subscription_count, f"subscriber to {topic}")
            publisher.publish(message)
            until(condition, "", 1)
            if condition():
                return node.destroy_publisher(publisher)
        raise AssertionError(f"{topic} has no effect: {heard} {shown}")

    def set_parameter(name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return call(SetParameters, "lodempc_controller/set_parameters", parameters=parameters).results[0].successful

    def get_parameter(name):
        values = call(GetParameters, "lodempc_controller/get_parameters", names=[name]).values
        return parameter_value_to_python(values[0])

    words = ["--ros-args", "--params-file", ROOM, "-r", "__ns:=/rig", "-p", "run.speed:=20"]
    for key, value in {**NO_EVENTS, "bridge.command_timeout": 40, "reference.T.min": 35, "reference.T.max": 45}.items():
        words += ["-p", f"{key}:={value}"]
    with running("lodempc_controller", *words):
        with running("lodempc_plant", *words):
            until(lambda: set(kinds) <= set(heard), "message on every topic")
            close([heard["weather"].temperature, heard["estimate/outside"]], 10, 0.01)
            send("reference/T/min", Float64(data=36.0), lambda: float(shown.get("reference.T.min", 0)) == 36)
            assert set_parameter("reference.T.max", 48.0)
            send("reference/T/max", Float64(data=47.0), lambda: float(shown.get("reference.T.max", 0)) == 47)
            until(lambda: (get_parameter("reference.T.min"), get_parameter("reference.T.max")) == (36, 47), "band")
            send("reference/T", Float64(data=40.0), lambda: abs(heard["target/rise"] - 30) < 0.01)

            for name, value in {"controller.lag": 3.0, "system.constants.gain": 38.0}.items():
                assert set_parameter(name, value)
                assert get_parameter(name) == value
            assert not set_parameter("controller.lag", -1.0)
            assert not set_parameter("controller.sample_time", 2.0)
            assert get_parameter("controller.horizon") > 0

            point = JointTrajectoryPoint(positions=[45.0], time_from_start=Duration(sec=5))
            profile = JointTrajectory(joint_names=["T"], points=[point])
            send("profile", profile, lambda: abs(heard["target/T"] - 45) < 1e-6)
            send("reference/T", Float64(data=1e3), lambda: "last refused reference" in shown)

            assert call(Trigger, "lodempc_controller/emergency_stop").success
            until(lambda: "latch" in shown and list(heard["valves"]) == [0], "safe command")
            assert call(Trigger, "lodempc_controller/reset").success
            until(lambda: "latch" not in shown and heard["valves"][0] > 0, "recovery")

        # Without a rig node, the controller serves the plain names and enforces the trips itself.
        readings = {"T": heard["T"], "weather": 10.0}
        inside, outside = node.create_publisher(Float64, "T", 10), node.create_publisher(Temperature, "weather", 10)

        def sense():
            readings["T"] += (38 * np.interp(heard["valves"][0], [0, 50, 100], [0, 0.8, 2]) + 10 - readings["T"]) / 22
            inside.publish(Float64(data=float(readings["T"])))
            outside.publish(Temperature(temperature=readings["weather"]))

        node.create_timer(0.05, sense)
        until(lambda: not node.count_publishers("/rig/interlock"), "end of the simulator")
        assert call(Trigger, "emergency_stop").success
        until(lambda: "latch" in shown and list(heard["valves"]) == [0], "latch")
        assert call(Trigger, "reset").success
        until(lambda: "latch" not in shown, "release")
        readings["weather"] = 51.0
        until(lambda: "latch" in shown and list(heard["valves"]) == [0], "trip")
        assert not call(Trigger, "reset").success
        has(shown, "status samples")


def panel():
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    words = ["panel", ROOM, "--namespace", "rig", "--port", 0, "--listen", "127.0.0.1", "--title", "Room"]
    with running("lodempc", *words) as process:
        address = next(found[0] for line in process.stdout if (found := re.search(r"http://127.0.0.1:\d+/", line)))
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address, timeout=30) as page:
            assert (page.status, page.headers.get_content_type()) == (200, "text/html")


PARTS = {part.__name__: part for part in (files, library, commands, logs, nodes, panel)}

if __name__ == "__main__":
    PARTS[sys.argv[1]]()
