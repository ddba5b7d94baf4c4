"""Runs an exported controller in a C program, in closed loop with the simulated plant."""

import contextlib
import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from lodempc_ros.control._status import BY_RANK
from lodempc_ros.export._export import export
from lodempc_ros.native._targets import find_target
from lodempc_ros.simulation._plant import Plant

HERE = Path(__file__).parent
STRICT = ("-std=c99", "-Wall", "-Wextra", "-Werror")
STEP, SET_REFERENCE, ESTIMATE, RESET, MOVE, INIT, STACK = range(7)


def require(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"{' and '.join(missing)} is not installed")


def write_export(config, folder, target=None, cpu=None):
    exported = export(config, "controller", find_target(target, cpu))
    (folder / "controller.h").write_text(exported.header)
    (folder / "libcontroller.a").write_bytes(exported.library.archive)
    return exported


def build(folder, link="pipes.c", compiler=("cc", "-Wl,-z,now")):
    require(compiler[0])
    sources = HERE / "driver.c", HERE / link, "libcontroller.a"
    subprocess.run([*compiler, *STRICT, "-O1", "-I.", *sources, "-lm", "-o", "driver"], cwd=folder, check=True)
    return [folder / "driver"]


class Program:
    """Has the methods of `Controller` that the tests need."""

    def __init__(self, config, process):
        self.config, self.process, self.names = config, process, [signal.name for signal in config.signals]

    def call(self, request, signal=0, value=0.0, readings=()):
        row = np.zeros(3 + len(self.config.sensors))
        row[: 3 + len(readings)] = request, signal, value, *readings
        self.process.stdin.write(row.tobytes())
        self.process.stdin.flush()
        reply = self.process.stdout.read(8 * (1 + len(self.config.inputs)))
        assert reply, "the program has ended"
        return np.frombuffer(reply).tolist()

    def step(self, readings):
        rank, *commands = self.call(STEP, readings=[readings.get(s.name, np.nan) for s in self.config.sensors])
        command = {signal.name: value for signal, value in zip(self.config.inputs, commands, strict=True)}
        return SimpleNamespace(status=BY_RANK[int(rank)], command=command)

    def set_reference(self, reference):
        for name, value in reference.items():
            assert self.call(SET_REFERENCE, self.names.index(name), value)[0] == 0

    def reset(self):
        self.call(RESET)


@contextlib.contextmanager
def started(config, command):
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield Program(config, process)
        finally:
            process.kill()


def run_loop(config, controller, samples, before_step=None):
    """The statuses, and the commands in ranges. `before_step` may change the readings."""
    plant, statuses, commands = Plant(config), [], []
    for k in range(samples):
        plant.advance_to(k * config.sample_time)
        readings = plant.measure()
        if before_step:
            before_step(k, controller, readings)
        step = controller.step(readings)
        plant.apply(step.command)
        statuses.append(step.status)
        commands.append([(step.command[signal.name] - signal.min) / signal.span for signal in config.inputs])
    return SimpleNamespace(statuses=statuses, commands=np.array(commands), state=plant.state)
