"""A user's program, written against the first release. It uses nothing private. Do not edit it.

`python program.py PART` runs one part, and writes to the working folder. The default controller may be retuned, so
it is only asked to reach its reference within the limits.
"""

import contextlib
import csv
import inspect
import json
import math
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from lodempc_ros import Config, ConfigError, Controller, Plan, Step, load_config

HERE = Path(__file__).resolve().parent
RIGS = HERE / "rigs"
FIELDS = ("name", "min", "max", "initial", "unit", "topic")
SHIPPED = "two_tank three_tank quadruple_tank cart_pendulum tclab cascaded_tanks paper_a paper_b paper_c"
FLAGS = {
    "check": "--set",
    "emulate": "--set --listen --duration",
    "identify": "--set --fit --out --column --sample-time --validate --validate-column --starts --plot --json --force",
    "report": "--config --set --column --sample-time --plot --json",
    "simulate": "--set --duration --csv --plot --force --json",
    "train": "--set --out --force",
    "up": "--set --plant --speed --namespace --duration --csv --plot --force",
}
DEFAULTS = {
    **{"format_version": 1, "use_sim_time": False, "controller.autostart": True},
    **{"system.states.x.measured": True, "system.states.x.noise": 0, "system.states.x.unit": ""},
    **{"system.states.x.message_type": "std_msgs/msg/Float64", "system.states.x.field": "data"},
    **{"system.states.x.trip_max": None, "system.inputs.u.delay": 0, "system.inputs.u.max_rate": None},
    **{"excitation.levels": 5, "excitation.seed": 0, "plant.loss": 0, "plant.spikes": 0, "plant.spike_size": 0.3},
    **{"plant.seed": 0, "run.speed": 1, "run.overwrite": False, "run.lockstep": False, "bridge.autostart": True},
    **{"bridge.host": None, "bridge.device": None, "bridge.port": 502, "bridge.unit": 1, "bridge.parity": "none"},
    **{"bridge.stop_bits": 1, "bridge.boot_time": 2, "bridge.line_ending": "crlf", "bridge.channels.x.scale": 1},
    **{"bridge.channels.x.offset": 0, "bridge.channels.x.type": "uint16", "bridge.channels.x.byte_order": "big"},
    **{"bridge.channels.x.word_order": "big"},
}


def close(actual, expected, tolerance=1e-6):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def has(mapping, keys):
    assert set(keys.split()) <= set(mapping), f"{set(keys.split()) - set(mapping)} is gone"


@contextlib.contextmanager
def raises(kind, text):
    message = f"no {kind.__name__}"
    try:
        yield
    except kind as error:
        message = str(error)
    assert text in message, message


def lodempc(*words, code=0):
    done = subprocess.run([sys.executable, "-m", "lodempc_ros", *map(str, words)], capture_output=True, text=True)
    assert done.returncode == code, (words, done.returncode, done.stderr)
    return done.stdout if code == 0 else done.stderr


def columns(path):
    with open(path, newline="") as stream:
        header, *rows = csv.reader(stream)
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def files():
    """Each rig file reads as it did, also once it has been written again, and together they use every key."""
    released = json.loads((HERE / "rigs.json").read_text())
    assert set(released) == {path.name for path in RIGS.iterdir()}
    for name, then in released.items():
        config = load_config(RIGS / name)
        Path("again.yaml").write_text(config.to_yaml())
        for each in (config, load_config("again.yaml")):
            for key, value in then["values"].items():
                assert (list(each[key]) if isinstance(value, list) else each[key]) == value, (name, key, each[key])
            for group in ("states", "inputs"):
                assert [[getattr(s, field) for field in FIELDS] for s in getattr(each, group)] == then[group], name
            assert (dict(each.reference), each.sample_time) == (then["reference"], then["sample_time"]), name
        controller = Controller(config)
        if then["equilibrium"]:
            assert list(controller.equilibrium) == list(then["equilibrium"]), name
            now, before = list(controller.equilibrium.values()), list(then["equilibrium"].values())
            np.testing.assert_allclose(now, before, rtol=1e-4, atol=1e-9, err_msg=name)
    used = "\n".join(key for then in released.values() for key in then["values"])
    for pattern in (HERE / "keys.txt").read_text().split():
        assert re.search("(?m)^" + re.sub(r"<\w+>", r"\\w+", re.escape(pattern)) + "$", used), pattern
    config = load_config(RIGS / "paper.yaml")
    assert {key: config[key] for key in DEFAULTS} == DEFAULTS
    assert load_config(RIGS / "guess.yaml")["controller.method"] == "bounded"
    for name in SHIPPED.split():
        assert load_config(name).states


def library():
    config = load_config(path=str(RIGS / "guess.yaml"), overrides={"schedule.lower.time": 1e4, "plant.duration": None})
    assert isinstance(config, Config)
    assert config["plant.duration"] is None
    assert config.replace(overrides={"controller": {"sample_time": 2}}).sample_time == 2
    assert config.replace({"reference.flow": 1}).reference == {"flow": 1}
    assert issubclass(ConfigError, ValueError)
    with raises(ConfigError, "controller.sampel_time"):
        config.replace({"controller.sampel_time": 1})
    with raises(KeyError, "nothing"):
        config["nothing"]

    def hold(controller, level, samples):
        for _ in range(samples):
            step = controller.step({"level": level})
            assert 0 <= step.command["flow"] <= 2
            level += (1 - math.exp(-1 / 20)) * (0.5 * step.command["flow"] - level)
        return level, step

    for name in ("trained", "fitted"):
        stored = load_config(RIGS / f"{name}.yaml", {"schedule.lower.time": 1e4})
        close(hold(Controller(stored), 0.1, 300)[0], 0.5, 0.01)
    controller = Controller(config=config)
    assert controller.config.sample_time == 1
    assert controller.step({}).status == "no_data"
    level, step = hold(controller, 0.1, 300)
    close([level, step.estimate["level"]], 0.5, 0.01)
    assert isinstance(step, Step)
    assert isinstance(step.plan, Plan)
    assert (step.status, list(step.command), list(step.estimate)) == ("ok", ["flow"], ["level"])
    assert step.plan.times[0] == 0 < step.plan.times[-1]
    for name in ("level", "flow"):
        assert step.plan.means[name].shape == step.plan.deviations[name].shape == step.plan.times.shape
    assert controller.step({"level": math.nan}).status == controller.step({"level": None}).status == "lost_sample"
    with raises(ValueError, "levle"):
        controller.step({"levle": level})
    with raises(ConfigError, "level"):
        controller.set_reference({"level": 7})
    assert controller.reference == {"level": 0.5}
    controller.set_reference(reference={"level": 0.3}, arrival_time=60)
    close([controller.equilibrium["level"], controller.equilibrium["flow"]], [0.3, 0.5])
    controller.step(measurements={"level": level}, applied={"flow": 1.0})
    close(hold(controller, level, 300)[0], 0.3, 0.01)
    controller.set_reference({"flow": 1.0})
    assert controller.reference == {"flow": 1.0}
    assert not {"rclpy", "torch"} & set(sys.modules)

    from lodempc_ros.gp import Kernel, Observations, Posterior
    from lodempc_ros.hardware import DeviceError, Driver

    kernel = Kernel(a=[[-1.0]], b=[[2.0]], lengthscale=1.5, deviation=0.5)  # x = 2 f and u = f + f'
    close(kernel(times=[0], other_times=[0])[0, :, 0], 0.25 * np.array([[4, 2], [2, 1 + 1 / 1.5**2]]))
    posterior = Posterior(kernel=kernel, observations=Observations(times=[0], values=[[1, np.nan]], variances=1e-10))
    close(posterior.mean(times=[1.5])[0, 0], math.exp(-0.5))
    close(posterior.variance(times=[1.5])[0, 0], 1 - math.exp(-1))
    close(posterior.covariance(times=[1.5], other_times=[1.5])[0, 0, 0, 0], 1 - math.exp(-1))
    assert issubclass(DeviceError, Exception)
    has(dir(Driver), "open read write heartbeat close")
    assert list(inspect.signature(Driver.write).parameters) == ["self", "values"]


def gpytorch():
    import torch

    from lodempc_ros.gp.torch import LODEKernel, fixed_noise_likelihood

    kernel = LODEKernel(a=[[-1.0]], b=[[2.0]])
    kernel.lengthscale = 1.5
    points = torch.tensor([[0.0, 0], [0.0, 1]], dtype=torch.float64)
    close(kernel(points).to_dense().detach(), [[4, 2], [2, 1 + 1 / 1.5**2]])
    close(fixed_noise_likelihood(variances=[1e-9]).noise, 1e-9, 1e-12)


def commands():
    for command, flags in FLAGS.items():
        has(re.findall(r"--[\w-]+", lodempc(command, "--help")), flags)
    assert "is valid" in lodempc("check", RIGS / "tuned.yaml")
    assert "plant.los" in lodempc("check", RIGS / "tuned.yaml", "--set", "plant.los=1", code=2)

    figures = json.loads(lodempc("simulate", RIGS / "tuned.yaml", "--json", "--duration", 500))
    has(figures, "duration control_error mean_input constraint_error input_movement cost settling_time step_time")
    assert (figures["duration"], figures["trip"], sum(figures["statuses"].values())) == (500, None, 501)
    close([figures["final"]["skin"], figures["peak"]["skin"]], [50, 60], 4)
    figures = json.loads(lodempc("simulate", RIGS / "paper.yaml", "--json"))
    close([figures["final"]["x"], figures["final"]["u"]], 0.5, 0.01)

    Path("open.csv").write_text("kept")
    words = ["simulate", RIGS / "open_loop.yaml", "--set", "plant.loss=0", "--set", "plant.spikes=0"]
    assert "--force" in lodempc(*words, "--csv", "open.csv", code=2)
    lodempc(*words, "--csv", "open.csv", "--force")
    now, then = columns("open.csv"), columns(HERE / "open_loop.csv")
    assert [name for name in now if name in then] == list(then)
    for name in then.keys() - {"level.measured", "warmth.measured"}:
        np.testing.assert_allclose(now[name], then[name], rtol=1e-4, atol=1e-9, err_msg=name)
    assert np.array_equal(np.isnan(now["level.measured"]), np.isnan(then["level.measured"]))
    close(np.nanstd(now["level.measured"] - now["level"]), 0.002, 0.0007)


def logs():
    run, bag = json.loads(
        lodempc("report", HERE / "run.csv", HERE / "bag", "--config", RIGS / "guess.yaml", "--json", "--plot", "r.svg")
    )
    assert run["log"].endswith("run.csv")
    assert Path("r.svg").stat().st_size
    for report, end in ((run, 80), (bag, 60)):
        first, second = (change for change in report["changes"] if change["tracking"])
        close([first["start"], second["start"], second["end"]], [0, 40, end], 2.5)
        close([change["tracking"]["level"]["reference"] for change in (first, second)], [0.5, 0.3])
        has(second["tracking"]["level"], "reference step rms_error final_error overshoot settling_time")
        has(second["inputs"]["flow"], "mean total_variation seconds_at_limit")
        assert second["violations"] == {}
    recorded, last = columns(HERE / "run.csv"), run["changes"][-1]
    errors = recorded["level"][40:] - 0.3
    close(last["tracking"]["level"]["rms_error"], np.sqrt(np.mean(errors**2)))
    close(last["tracking"]["level"]["final_error"], errors[-1])
    close(last["inputs"]["flow"]["total_variation"], np.abs(np.diff(recorded["flow"][40:])).sum())

    words = ["identify", RIGS / "guess.yaml", HERE / "run.csv", "--fit", "gain,tau", "--out", "fit.yaml", "--json"]
    figures = json.loads(lodempc(*words, "--starts", 2, "--validate", HERE / "bag"))
    has(figures, "constants standard_errors initial rmse noise validation_rmse warnings")
    assert max(figures["rmse"]["level"], figures["validation_rmse"]["level"]) < 0.01
    for name, value in (("gain", 0.5), ("tau", 20)):
        close([figures["constants"][name], load_config("fit.yaml")[f"system.constants.{name}"]], value, 0.02 * value)
    assert Path("fit.fit.png").stat().st_size


def names():
    """The rig whose names are those of functions and keys runs, and in lock-step the nodes give the same run."""
    lodempc("simulate", RIGS / "names.yaml", "--csv", "alone.csv")
    lodempc("up", RIGS / "names.yaml", "--plant", "sim", "--speed", "max", "--namespace", "ramp", "--csv", "nodes.csv")
    alone, nodes = columns("alone.csv"), columns("nodes.csv")
    close(alone["min.reference"][[0, 39, 40, 79, 80]], [0.8, 0.8, 1.0, 1.0, 1.2])
    for name, value in {"min": 1.2, "outputs": 1.45, "loads": 0.6, "lag": 0.2202, "max": 0.6, "ramp": 0.5}.items():
        close(alone[name][-1], value, 0.01)
        close(nodes[name], alone[name])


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
    from diagnostic_msgs.msg import DiagnosticArray
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState
    from rcl_interfaces.srv import GetParameters, SetParameters
    from rclpy.parameter import Parameter, parameter_value_to_python
    from rosgraph_msgs.msg import Clock
    from std_msgs.msg import Float64, String
    from std_srvs.srv import Trigger
    from trajectory_msgs.msg import JointTrajectory

    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    rclpy.init()
    node, heard, reports = rclpy.create_node("user", namespace="rig"), {}, {}
    numbers = "tank/level pump/command pump/command/applied target/level target/flow estimate/level scaled/flow"
    kinds = dict.fromkeys(numbers.split(), Float64) | {"plan": JointTrajectory, "interlock": String, "clock": Clock}
    for topic, kind in kinds.items():
        node.create_subscription(kind, topic, lambda m, topic=topic: heard.update({topic: getattr(m, "data", m)}), 1)
    node.create_subscription(
        DiagnosticArray, "/diagnostics", lambda m: reports.update({each.name: each for each in m.status}), 10
    )

    def until(condition, what, seconds=60):
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            rclpy.spin_once(node, timeout_sec=0.02)
        assert not what or time.monotonic() < deadline, f"no {what}: {heard} {reports}"

    def call(kind, name, **fields):
        client = node.create_client(kind, name)
        until(client.service_is_ready, name)
        for _ in range(10):  # an answer to a client that has only just been discovered can be lost
            future = client.call_async(kind.Request(**fields))
            until(future.done, "", 3)
            if future.done():
                return future.result()
        raise AssertionError(f"{name} does not answer")

    def shows(topic, value, publisher=None, data=None):
        def arrived():
            if publisher and time.monotonic() > sent[0] + 0.05:
                sent[0] = time.monotonic()
                publisher.publish(Float64(data=data))
            return topic in heard and (heard[topic] == value or (publisher and abs(heard[topic] - value) < 1e-6))

        sent = [0.0]
        heard.pop(topic, None)
        until(arrived, f"{value} on {topic}")

    def set_parameter(name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return call(SetParameters, "lodempc_controller/set_parameters", parameters=parameters).results[0]

    def get_parameter(name):
        values = call(GetParameters, "lodempc_controller/get_parameters", names=[name]).values
        return parameter_value_to_python(values[0])

    def values(name):
        return {each.key: each.value for each in reports[name].values} if name in reports else {}

    words = ["--ros-args", "--params-file", RIGS / "guess.yaml", "-r", "__ns:=/rig", "-p", "schedule.lower.time:=1e6"]
    words += ["-p", "run.speed:=10", "-p", "bridge.command_timeout:=20"]
    with running("lodempc_plant", *words), running("lodempc_controller", *words):
        until(lambda: set(kinds) - {"interlock"} <= set(heard), "message on every topic")
        close([heard["target/level"], heard["target/flow"]], [0.5, 0.5 / 0.6])
        until(lambda: len(heard["plan"].points) > 1, "plan")
        point = heard["plan"].points[-1]
        assert (list(heard["plan"].joint_names), len(point.positions), len(point.effort)) == (["level", "flow"], 2, 2)
        until(lambda: values("/rig/lodempc_controller").get("status") == "ok", "diagnostics of the controller")
        until(lambda: values("/rig/lodempc_plant").get("state") == "running", "diagnostics of the simulator")
        has(values("/rig/lodempc_controller"), "samples reference.level")
        has(values("/rig/lodempc_plant"), "level flow")

        assert (get_parameter("reference.level"), get_parameter("system.constants.tau")) == (0.5, 25)
        assert set_parameter("reference.level", 0.4).successful
        until(lambda: abs(heard["target/level"] - 0.4) < 1e-6, "new target")
        refusal = set_parameter("reference.level", 7)
        assert not refusal.successful
        assert "level" in refusal.reason
        assert set_parameter("controller.sample_time", 1).successful
        shows("target/level", 0.45, node.create_publisher(Float64, "reference/level", 10), 0.45)
        until(lambda: get_parameter("reference.level") == 0.45, "new parameter")

        assert call(Trigger, "emergency_stop").success
        shows("interlock", "latched")
        shows("pump/command/applied", 0.0)
        assert call(Trigger, "reset").success
        until(lambda: heard["interlock"] == "running" and heard["pump/command/applied"] > 0, "recovery")

        change = "lodempc_controller/change_state"
        assert call(ChangeState, change, transition=Transition(id=Transition.TRANSITION_DEACTIVATE)).success
        manual = node.create_publisher(Float64, "pump/command", 10)
        shows("pump/command/applied", 0.75, manual, 0.75)
        node.destroy_publisher(manual)
        shows("interlock", "no_command")
        assert call(ChangeState, change, transition=Transition(id=Transition.TRANSITION_ACTIVATE)).success
        until(lambda: heard["interlock"] == "running", "takeover")

    # The serial device of open_loop.yaml, behind the bridge.
    rig = RIGS / "open_loop.yaml"
    with running("lodempc", "emulate", rig, "--set", "plant.loss=0", "--set", "plant.spikes=0") as emulator:
        assert "serial" in emulator.stdout.readline()
        with running("lodempc_bridge", "--ros-args", "--params-file", rig, "-r", "__ns:=/rig"):
            node.create_subscription(Float64, "flow/applied", lambda m: heard.update(applied=m.data), 1)
            node.create_subscription(Float64, "level", lambda m: heard.update(level=m.data), 1)
            shows("applied", 1e-4, node.create_publisher(Float64, "flow", 10), 1e-4)
            until(lambda: 0.05 < heard.get("level", 0) < 1 and "/rig/lodempc_bridge" in reports, "reading")


PARTS = {part.__name__: part for part in (files, library, gpytorch, commands, logs, names, nodes)}

if __name__ == "__main__":
    PARTS[sys.argv[1]]()
