"""What several test files share."""

import math
import os
import re
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

from lodempc_ros import Config, load_config
from lodempc_ros.config._config import merge
from lodempc_ros.control import _controller
from lodempc_ros.control._internal import InternalController
from lodempc_ros.control._shortcut import NOT_BEGUN
from lodempc_ros.native._workspace import Stage
from lodempc_ros.simulation._plant import Plant

ROOT = Path(__file__).parents[1]
NOISE = {"system.states.x1.noise": 0.002, "system.states.x2.noise": 0.002}
START = {"x1": 0.260958, "x2": 0.130479}
HEATER = {
    "system.states.θ": {"rate": "(air + 40*power - θ)/20", "min": 0, "max": 80, "initial": 20, "measured": False},
    "system.inputs.power": {"min": 0, "max": 1, "initial": 0},
    "system.loads.air": {"min": -10, "max": 40, "initial": 20},
    "system.loads.air.message_type": "sensor_msgs/Temperature",
    "system.loads.air.field": "temperature",
    "system.outputs.kelvin": {"value": "θ + 273", "min": 273, "max": 353},
    "system.outputs.lab": {"value": "2*θ", "min": 0, "max": 160, "period": 12, "delay": 3},
    "system.outputs.loss": {"value": "θ - air", "min": -40, "max": 90, "measured": False},
    "reference.kelvin": 303,
    "controller.sample_time": 1,
}


def heater(**more):
    return Config(merge({}, HEATER | more), "heater.yaml")


def two_tank(*overrides):
    """The shipped rig. A tank whose sensor is taken away loses its trip, which needs one."""
    changes = {key: value for each in overrides for key, value in each.items()}
    hidden = [name for name in START if merge({}, changes).get(f"system.states.{name}.measured") is False]
    return load_config("two_tank", {f"system.states.{name}.trip_max": None for name in hidden} | changes)


def mismatch(c12, c2r, pump):
    """Overrides for a two-tank plant whose valves and pump are these multiples of the model's."""
    return {
        "plant.constants.c12": 2.5e-5 * c12,
        "plant.constants.c2R": 2.5e-5 * c2r,
        "plant.rates.x1": f"({pump}*u - c12*sign(x1 - x2)*sqrt(2*g*abs(x1 - x2))) / A",
    }


def close_loop(config: Config, duration=None, before_step=None):
    """Each signal's trajectory by name, with `steps` and `statuses`. `before_step` may change the readings."""
    controller, plant = InternalController(config), Plant(config)
    rows, steps = [], []
    for k in range(round((duration or config["plant.duration"] or 200 * config.sample_time) / config.sample_time) + 1):
        plant.advance_to(k * config.sample_time)
        readings = plant.measure()
        if before_step:
            before_step(k, controller, readings)
        steps.append(controller.step(readings))
        plant.apply(steps[-1].command)
        rows.append(plant.state | steps[-1].command)
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    statuses = [step.status for step in steps]
    return SimpleNamespace(**columns, columns=columns, steps=steps, statuses=statuses, target=controller.equilibrium)


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True, deletechars="")


def wait_for(condition, what, timeout=30.0, pause=0.005):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(pause)
    return result


def measured_data(name):
    """A real rig's log. These are not part of the project, so the folder comes from outside."""
    path = Path(os.environ.get("LODEMPC_DATA", ""), name)
    if not path.is_file():
        pytest.skip(f"{name} is not in the folder that LODEMPC_DATA names")
    return path


def tanks(t, x, u):
    flow = 2.5e-5 * np.sign(x[0] - x[1]) * math.sqrt(2 * 9.81 * abs(x[0] - x[1]))
    return (u - flow) / 0.015, (flow - 2.5e-5 * math.sqrt(2 * 9.81 * max(x[1], 0))) / 0.015


def trial_rig(name, overrides):
    return load_config(ROOT / f"benchmarks/trial_rigs/{name}.yaml", overrides)


def recipe(title, overrides=None):
    """The rig file under that heading of the manual's recipes."""
    page = (ROOT / "docs/recipes.md").read_text()
    text = re.search(rf"^## {title}\n.*?^```yaml\n(.*?)^```", page, re.DOTALL | re.MULTILINE)[1]
    return Config(merge({}, yaml.safe_load(re.sub(r"(\d)e(\d)", r"\1e+\2", text))), "recipe.yaml").replace(
        overrides or {}
    )


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def interpret_kernels(monkeypatch):
    """From now on, the kernels of a controller's step run as Python."""

    def interpret(workspace, *kernels):
        workspace.stages.update({kernel: Stage(0, partial(kernel, workspace), kernel) for kernel in kernels})
        return [workspace.stages[kernel].call for kernel in kernels]

    for name, module in list(sys.modules.items()):
        if re.match(r"lodempc_ros\.(control|estimation|model)\.", name) and hasattr(module, "compile_kernels"):
            monkeypatch.setattr(module, "compile_kernels", interpret)
    monkeypatch.setattr(_controller, "make_shortcut", lambda *_: lambda _: NOT_BEGUN)


def with_own_mounts(*words, **options):
    """Runs Python where it may mount file systems that nobody else sees, and gives its output."""
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        pytest.skip("this user cannot make a mount namespace")
    command = ["unshare", "-rm", sys.executable, *map(str, words)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=120, **options).stdout
