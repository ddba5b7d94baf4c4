"""The optimised library on an emulated Cortex-M7, which controls the simulated plant through its serial port."""

import numpy as np
import pytest
from c_program import STACK, build, require, run_loop, started, write_export
from helpers import NOISE, mismatch, two_tank

from lodempc_ros import Controller

pytestmark = pytest.mark.usefixtures("optimised")

COMPILER = (
    *(
        "arm-none-eabi-gcc",
        "-mcpu=cortex-m7",
        "-mfpu=fpv5-d16",
        "-mfloat-abi=hard",
        "-nostartfiles",
        "--specs=nano.specs",
    ),
    *("-Wl,--section-start=.vectors=0,-Ttext=0x100,-Tdata=0x20000000,--entry=start,--fatal-warnings",),
)
EMULATOR = "qemu-system-arm", "-M", "mps2-an500", "-display", "none", "-serial", "stdio", "-no-reboot", "-kernel"


def test_it_controls_as_the_library_does_within_the_stack_that_it_states(tmp_path):
    require(COMPILER[0], EMULATOR[0])
    events = {
        "schedule.leak": {"time": 100, "disturbance.x2": -2e-4},
        "schedule.broken": {"time": 290, "stuck.x2": -0.2},
    }
    config = two_tank(NOISE, mismatch(0.9, 1.1, 1), events)
    exported = write_export(config, tmp_path, "thumbv7em-none-eabihf", "cortex-m7")

    def lower(k, controller, _):
        if k == 150:
            controller.set_reference({"x2": 0.15})

    with started(config, [*EMULATOR, *build(tmp_path, "board.c", COMPILER)]) as board:
        assert board.process.stdout.read(1) == b"!"
        emulated = run_loop(config, board, 300, lower)
        assert exported.library.stack / 2 < board.call(STACK)[0] <= exported.library.stack
    expected = run_loop(config, Controller(config), 300, lower)
    assert emulated.statuses == expected.statuses
    assert np.abs(emulated.commands - expected.commands).max() < 1e-6
    assert abs(emulated.state["x2"] - 0.15) < 0.02
    assert (emulated.statuses[289], emulated.statuses[-1], emulated.commands[-1]) == ("ok", "sensor_fault", 0)
