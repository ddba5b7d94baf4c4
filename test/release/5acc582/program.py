"""A user's program over the names that commit 5acc582 added. It uses nothing private. Do not edit it.

`python program.py PART` runs one part, and writes to the working folder. The default controller may be retuned, so
it is asked for no exact command. Sentences for people may be reworded.

Beside each snapshot, `NAME.then.json` has the true rig at that moment, and what the release went on to do.
"""

import contextlib
import copy
import csv
import json
import math
import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from lodempc_ros import ConfigError, Controller, load_config

HERE = Path(__file__).resolve().parent
RIGS = HERE / "rigs"
FLAGS = {
    "commission": "--set --plant --speed --namespace --bounds --outputs --csv --yes --force",
    "init": "--into --validate",
    "simulate": "--strict",
    "up": "--panel-port",
}
DEFAULTS = {
    **{"controller.latch_faults": False, "controller.minimise": None, "excitation.adaptive": False},
    **{"system.inputs.Q.min_running": None, "system.inputs.Q.min_on_time": 0, "system.inputs.Q.min_off_time": 0},
    **{"system.inputs.Q.at_most": None, "system.states.T.at_least": None, "run.memory": None},
    **{"bridge.url": None, "bridge.security": None, "bridge.security_mode": "sign_and_encrypt", "bridge.user": None},
}
PATHS = ("run.memory", "bridge.certificate", "bridge.private_key", "bridge.server_certificate")
EVENT = "format_version source kind text alarm acknowledges time id"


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
                if key in PATHS:
                    assert Path(each[key]).resolve() == RIGS / value, (name, key, each[key])
                else:
                    assert (list(each[key]) if isinstance(value, list) else each[key]) == value, (name, key, each[key])
            for group in ("states", "inputs", "loads", "outputs"):
                for now, (word, *numbers, unit, topic) in zip(getattr(each, group), then[group], strict=True):
                    assert (now.name, now.unit, now.topic) == (word, unit, topic), name
                    close([now.min, now.max, now.initial], numbers, 1e-9)
            assert (dict(each.reference), each.sample_time) == (then["reference"], then["sample_time"]), name
            assert {signal: list(band) for signal, band in each.bands.items()} == then["bands"], name
    used = "\n".join(key for then in released.values() for key in then["values"])
    for pattern in (HERE / "keys.txt").read_text().split():
        assert re.search("(?m)^" + re.sub(r"<\w+>", r"\\w+", re.escape(pattern)) + "$", used), pattern
    config = load_config(RIGS / "heater.yaml")
    assert {key: config[key] for key in DEFAULTS} == DEFAULTS
    assert load_config("heat_pump")["controller.minimise"]


class Rig:
    """A true rig with one input, which is sampled each second. `state` is plain data, and has the time as `t`."""

    def __init__(self, state, seed=0):
        self.state, self.random = copy.deepcopy(state), np.random.default_rng(seed)

    def read(self):
        return {name: float(self.random.normal(value, self.noise.get(name, 0))) for name, value in self.truth().items()}

    def advance(self, command):
        for _ in range(10):
            for name, rate in self.rates(command, **self.state).items():
                self.state[name] += 0.1 * rate
        self.state["t"] += 1

    def run(self, controller, samples):
        steps = []
        for _ in range(samples):
            steps.append(controller.step(self.read()))
            self.advance(steps[-1].command[self.input])
        return steps


class Tanks(Rig):
    """The simulated plant of tanks.yaml."""

    input, noise = "u", {"x1": 0.001, "x2": 0.001}

    def truth(self):
        return {name: self.state[name] for name in ("x1", "x2")}

    def rates(self, command, t, x1, x2, flow):
        between = 3.25e-5 * math.copysign(math.sqrt(2 * 9.81 * abs(x1 - x2)), x1 - x2)
        out = 2e-5 * math.sqrt(2 * 9.81 * max(x2, 0)) + 0.015 * 5e-4 * (t >= 1000 and x2 > 0)
        return {"x1": (flow - between) / 0.015, "x2": (between - out) / 0.015, "flow": (0.75 * command - flow) / 4}


class Oven(Rig):
    """That of oven.yaml, but with 1.4 times the gain, and a door that is open from 900 s on."""

    input, noise = "power", {"kelvin": 0.05}

    def truth(self):
        return {"kelvin": self.state["T"] + 273, "air": 15.0}

    def advance(self, command):
        self.state["queue"].append(command)
        super().advance(self.state["queue"].pop(0))

    def rates(self, command, t, element, T, queue):
        return {"element": (15 + 1.4 * command - element) / 10, "T": (element - T - 10 * (t >= 900)) / 40}


class Heater(Rig):
    """That of heater.yaml, with a draught that swings."""

    input, noise = "Q", {"T": 0.02}

    def truth(self):
        return {"T": self.state["T"]}

    def rates(self, command, t, T, draught):
        return {"T": (0.6 * command - T) / 40 + draught * math.sin(2 * math.pi * t / 120)}


class Boiler(Rig):
    """That of boiler.yaml."""

    input, noise = "Q", {}

    def truth(self):
        return {"T": self.state["T"], "price": 0.2}

    def rates(self, command, t, T):
        return {"T": (0.6 * command - T) / 200}


def stored(name):
    return [json.loads((HERE / "snapshots" / f"{name}{end}.json").read_text()) for end in ("", ".then")]


def resume(name):
    """A controller that goes on from a stored snapshot without a warning, and what was noted with that."""
    snapshot, then = stored(name)
    config = load_config(RIGS / then["rig"])
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        return Controller(config, snapshot=snapshot), then


def forecast(controller, rig, then, command, signal):
    """How far the estimate of `signal` is from the truth, along 40 samples of this command without any reading."""
    controller.step(then["readings"])
    errors = []
    for _ in range(40):
        rig.advance(command)
        errors.append(controller.step({}, applied={rig.input: command}).estimate[signal] - rig.truth()[signal])
    return np.array(errors)


def require_learnt(name, kind, signals, step):
    """The first command, the forecasts and the plan all show what had been learnt. Gives the controller and the rig."""
    controller, then = resume(name)
    held, (actuator,) = then["held"], controller.config.inputs
    first = controller.step(then["readings"])
    assert first.status == "ok", first
    close(first.command[kind.input], then["command"], 0.05 * (actuator.max - actuator.min))

    def fresh():
        return Controller(controller.config.replace({f"reference.{k}": v for k, v in then["reference"].items()}))

    for each in signals:
        sizes = []
        for make in (lambda: resume(name)[0], fresh):
            drift, moved = (forecast(make(), kind(then["state"]), then, held + by, each) for by in (0, step))
            sizes.append([np.abs(drift).max(), np.abs(moved - drift).max()])
        assert sizes[0][0] < 0.4 * sizes[1][0], f"{name}: the rest of {each} is forgotten: {sizes}"
        assert sizes[0][1] < 0.6 * sizes[1][1], f"{name}: the response of {each} is forgotten: {sizes}"
    ends = [abs(each.plan.means[kind.input][-1] - held) for each in (first, fresh().step(then["readings"]))]
    assert ends[0] < 0.5 * ends[1], f"{name}: the plan ends at the file's equilibrium: {ends}"
    rig = kind(then["state"])
    rig.advance(first.command[kind.input])
    return controller, rig


def snapshots():
    # Wrong constants, a weak pump, unstated lag and noise, and a leak. It was retuned, and is within its schedule.
    controller, tanks = require_learnt("tanks", Tanks, ["x1", "x2"], 4e-5)
    assert controller.reference == {"x2": 0.18}
    assert (controller.config["system.states.x1.max"], controller.config["controller.spike_threshold"]) == (0.55, 0.03)
    assert {step.status for step in tanks.run(controller, 1600 - tanks.state["t"])} == {"ok"}
    assert controller.reference == {"x2": 0.18}
    close(tanks.state["x2"], 0.18, 0.004)
    tanks.run(controller, 1)
    assert controller.reference == {"x2": 0.22}
    tanks.run(controller, 300)
    close(tanks.state["x2"], 0.22, 0.004)

    again = Controller(load_config(RIGS / "tanks.yaml"), json.loads(json.dumps(controller.snapshot(), allow_nan=False)))
    has(again.snapshot(), "format_version")
    readings = tanks.read()
    close(again.step(readings).command["u"], controller.step(readings).command["u"], 4e-6)
    snapshot = stored("tanks")[0]
    with raises(ConfigError):
        Controller(load_config(RIGS / "tanks.yaml", {"system.constants.A": 0.02}), snapshot)
    with raises(ConfigError):
        Controller(load_config(RIGS / "tanks.yaml"), snapshot | {"format_version": 1000})

    # Hidden states, a measured output, a load and a dead time. A profile is announced, and a constant was retuned.
    controller, oven = require_learnt("oven", Oven, ["kelvin"], 20)
    assert (controller.reference, controller.config["system.constants.quick"]) == ({"kelvin": 343}, 10.5)
    oven.run(controller, 1450 - oven.state["t"])
    close(controller.reference["kelvin"], 348, 0.11)
    oven.run(controller, 300)
    close([controller.reference["kelvin"], oven.truth()["kelvin"]], 353, 0.5)

    # A wire broke, and was mended. The fault is latched.
    controller, then = resume("broken_wire")
    tanks = Tanks(then["state"])
    assert {(step.status, step.command["u"]) for step in tanks.run(controller, 20)} == {("sensor_fault", 0)}
    controller.reset()
    assert tanks.run(controller, 400)[-1].status != "sensor_fault"
    close(tanks.state["x2"], controller.reference["x2"], 0.01)

    # A sensor failed, recovered and failed again. Without `latch_faults`, only its first fault ends by itself.
    controller, then = resume("second_fault")
    heater = Heater(then["state"])
    assert {(step.status, step.command["Q"]) for step in heater.run(controller, 20)} == {("sensor_fault", 0)}
    controller.reset()
    assert heater.run(controller, 400)[-1].status == "ok"
    close(heater.state["T"], 30, 0.5)

    # The release took a draught for ringing, and widened its margin. A later one need not keep that margin.
    controller, then = resume("false_ringing")
    heater = Heater(then["state"])
    first = controller.step(then["readings"])
    close(first.command["Q"], then["command"], 15)
    heater.advance(first.command["Q"])
    for _ in range(300):
        heater.run(controller, 1)
        close(heater.state["T"], 30, 2 * then["largest_error"])
    heater.state["draught"] = 0.0
    heater.run(controller, 1500)
    close(heater.state["T"], 30, 0.5)

    # A burner had run for 3 s of its 20.
    controller, then = resume("burner")
    boiler = Boiler(then["state"])
    assert controller.bands == {"T": (5, 16)}
    commands = [step.command["Q"] for step in boiler.run(controller, 40)]
    assert min(commands[:17]) >= 40, commands
    assert min(commands) == 0, commands


def commands():
    for command, flags in FLAGS.items():
        has(re.findall(r"--[\w-]+", lodempc(command, "--help")), flags)

    figures = json.loads(lodempc("check", RIGS / "tanks.yaml", "--json"))
    has(figures, "margins warnings")
    for margins in figures["margins"].values():
        assert min(margins["delay_margin"], margins["gain_margin"]) > 0
    assert json.loads(lodempc("check", RIGS / "wired.yaml", "--json"))["has_model"] is False

    figures = json.loads(lodempc("simulate", RIGS / "tanks.yaml", "--json", "--strict", "--duration", 1400))
    assert (figures["outcome"], figures["findings"], figures["control_error_signal"]) == ("good", [], "x2")
    has(figures, "verdict violations minimised mean_input constraint_error input_movement duration step_time")
    has(figures, "statuses last_status trip")
    has(figures["tracking"]["x2"], "rms_error largest_error largest_error_time final_error")
    has(figures["tracking"]["x2"], "settling_time settling_tolerance")
    assert figures["learnt"]["lag borne"] > 0
    words = ["--json", "--strict", "--duration", 200, "--set", "system.states.x1.trip_max=0.27"]
    figures = json.loads(lodempc("simulate", RIGS / "tanks.yaml", *words, code=1))
    assert figures["outcome"] == "bad"
    has(next(each for each in figures["findings"] if each["kind"] == "trip"), "kind signal text")

    figures = json.loads(lodempc("simulate", RIGS / "boiler.yaml", "--json", "--csv", "boiler.csv"))
    has(figures["minimised"], "times_seconds times_hours mean seconds_unknown")
    now, then = columns("boiler.csv"), columns(HERE / "boiler.csv")
    assert [name for name in now if name in then] == list(then)
    close(now["controller.minimise"], now["price"] * now["Q"])
    assert ((now["Q"] == 0) | (now["Q"] >= 40)).all()

    lodempc("simulate", RIGS / "oven.yaml", "--csv", "oven.csv", "--duration", 50)
    now, then = columns("oven.csv"), columns(HERE / "oven.csv")
    assert [name for name in now if name in then] == list(then)
    for name in ("power.at_most", "kelvin.at_least"):
        close(now[name], then[name])


def logs():
    (report,) = json.loads(lodempc("report", HERE / "boiler.csv", "--json", "--plot", "r.svg"))
    has(report, "outcome verdict findings")
    then = columns(HERE / "boiler.csv")
    close(report["minimised"]["times_seconds"] / then["controller.minimise"][:-1].sum(), 1, 0.02)

    (report,) = json.loads(lodempc("report", HERE / "steps.csv", "--json", "--plot", "r.svg"))
    lines = [json.loads(line) for line in (HERE / "steps.events.jsonl").read_text().splitlines()]
    now = {event["id"]: event for event in report["events"]}
    assert {"started", "test_step", "test_ended"} <= {line["kind"] for line in lines}
    for line in lines:
        has(now[line["id"]], f"{EVENT} t")
        assert all(now[line["id"]][key] == line[key] for key in ("source", "kind", "text", "alarm", "t")), line

    figures = json.loads(
        lodempc("init", HERE / "steps.csv", "--into", RIGS / "wired.yaml", "--out", "new.yaml", "--json")
    )
    (path,) = figures["paths"]
    has(figures, "curves")
    has(path, "lead")
    close([path["gain"] / 0.008, path["time_constants"][0] / 12], 1, 0.05)
    assert load_config("new.yaml")["bridge.channels.level.node"] == "ns=2;s=Level"

    for name in ("commissioned", "init"):
        config = load_config(RIGS / f"{name}.yaml")
        figures = json.loads(lodempc("simulate", RIGS / f"{name}.yaml", "--json", "--duration", 300))
        close(figures["final"]["level"], config.reference["level"], 0.006)


@contextlib.contextmanager
def running(executable, *words):
    """One of the package's executables, wherever it has been installed. Ctrl-C ends it cleanly."""
    code = f"from importlib.metadata import entry_points as e; e(group='console_scripts')['{executable}'].load()()"
    process = subprocess.Popen([sys.executable, "-c", code, *map(str, words)])
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        process.wait(60)
    assert process.returncode == 0, executable


class User:
    """A node of the user's, beside the rig's. `shown` has the controller's newest diagnostics."""

    def __init__(self):
        import rclpy
        from diagnostic_msgs.msg import DiagnosticArray
        from rclpy.qos import DurabilityPolicy, QoSProfile
        from std_msgs.msg import String

        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        rclpy.init()
        self.node = rclpy.create_node("user", namespace="rig")
        self.spin = lambda: rclpy.spin_once(self.node, timeout_sec=0.02)
        self.shown, self.events, self.clients = {}, [], {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self.on_diagnostics, 10)
        kept = QoSProfile(depth=500, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.node.create_subscription(String, "events", lambda m: self.events.append(json.loads(m.data)), kept)

    def on_diagnostics(self, message):
        for status in message.status:
            if status.name == "/rig/lodempc_controller":
                self.shown = {each.key: each.value for each in status.values}

    def until(self, condition, what, seconds=90):
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                assert not what, f"no {what}: {self.shown} {self.events}"
                return
            self.spin()

    def call(self, kind, name, **fields):
        client = self.clients[name] = self.clients.get(name) or self.node.create_client(kind, name)
        self.until(client.service_is_ready, name)
        for _ in range(10):  # an answer to a client that has only just been discovered can be lost
            future = client.call_async(kind.Request(**fields))
            self.until(future.done, "", 5)
            if future.done():
                return future.result()
        raise AssertionError(f"{name} does not answer")


def memory():
    """Real nodes had run tanks.yaml, had been given a reference and a tuning, and were left in an emergency stop."""
    from rcl_interfaces.srv import GetParameters
    from std_srvs.srv import Trigger

    shutil.copy(RIGS / "tanks.yaml", "tanks.yaml")
    shutil.copytree(HERE / "memory", "memory", copy_function=shutil.copyfile)
    for folder, _, _ in os.walk("memory"):
        os.chmod(folder, 0o755)
    user, then = User(), json.loads((HERE / "memory.then.json").read_text())
    words = ["--ros-args", "--params-file", "tanks.yaml", "-r", "__ns:=/rig"]
    words += ["-p", "run.speed:=50", "-p", "bridge.command_timeout:=500"]
    with running("lodempc_controller", *words):
        # No reading has come yet, so whatever it knows is from its memory.
        user.until(lambda: user.shown.get("mode") == "stopped" and "latch" in user.shown, "stop")
        assert float(user.shown["learnt lag borne"]) > 0
        for key, value in then["learnt"].items():
            close(float(user.shown[f"learnt {key}"]) / value, 1, 0.3 if key == "lag" else 0.1)
        assert float(user.shown["reference.x2"]) == 0.19
        (value,) = user.call(GetParameters, "lodempc_controller/get_parameters", names=["system.states.x1.max"]).values
        assert value.double_value == 0.55

        with running("lodempc_plant", *words):
            user.until(lambda: int(user.shown["samples"]) > 5, "sample")
            user.until(lambda: {"started", "memory"} <= {event["kind"] for event in user.events}, "event")
            user.until(lambda: user.node.count_publishers("/rig/interlock"), "simulator")
            assert user.shown["mode"] == "stopped"
            for _ in range(30):  # the controller serves this name too, until it has found the simulator
                assert user.call(Trigger, "reset").success
                user.until(lambda: user.shown["mode"] == "automatic", "", 3)
                if user.shown["mode"] == "automatic":
                    break
            assert user.shown["mode"] == "automatic"
            assert not user.call(Trigger, "lodempc_plant/reload").success
            user.until(lambda: "reset" in {event["kind"] for event in user.events}, "event of the reset")
            user.until(lambda: float(user.shown["reference.x2"]) != 0.19, "next event of the schedule")
            assert float(user.shown["reference.x2"]) == 0.22
    for event in user.events:
        has(event, EVENT)
        assert not (event["kind"] == "memory" and event["alarm"]), event
    assert not [path for path in Path("memory").rglob("*") if "set_aside" in path.name]
    kept = "".join(path.read_text() for path in Path("memory").rglob("*.events.json"))
    assert then["alarm"] in kept, "the alarm of the stop, which nobody has acknowledged, is lost"


def bridge():
    """The commissioned rig in manual, on an emulated OPC UA server."""
    from std_msgs.msg import Float64
    from std_srvs.srv import Trigger

    user, raw = User(), []
    user.node.create_subscription(Float64, "raw/level", lambda message: raw.append(message.data), 10)
    words = ["--plant", "emulator", "--namespace", "rig", "--speed", 5, "--set", "bridge.command_timeout=100"]
    for setting in ("plant.initial.level=0.3", "plant.rates.level=0*pump", "controller.autostart=false"):
        words += ["--set", setting]
    with running("lodempc", "up", RIGS / "commissioned.yaml", *words):
        user.until(lambda: raw, "raw value")
        close(raw[-1], 30, 0.01)
        user.until(lambda: user.shown.get("mode") == "manual", "manual mode")
        for name in ("lodempc_bridge", "lodempc_controller"):
            assert not user.call(Trigger, f"{name}/reload").success  # the file has not changed


PARTS = {part.__name__: part for part in (files, snapshots, commands, logs, memory, bridge)}

if __name__ == "__main__":
    PARTS[sys.argv[1]]()
