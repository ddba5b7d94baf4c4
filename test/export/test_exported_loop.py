"""The exported controller and the library's, each in its own closed loop with the same plant and the same noise."""

import math

import numpy as np
import pytest
from c_program import ESTIMATE, INIT, MOVE, SET_REFERENCE, STACK, build, run_loop, started, write_export
from helpers import NOISE, START, mismatch, two_tank
from zoo import rig

from lodempc_ros import ConfigError, Controller, load_config
from lodempc_ros.config.files._file import shipped_files
from lodempc_ros.control._internal import InternalController

ALIKE = 1e-6  # of an input's range
LATCHING = two_tank({"controller.latch_faults": True})


def compare(config, folder, samples, before_step=None):
    """Gives the library's run and its controller."""
    exported, controller = write_export(config, folder), InternalController(config)
    with started(config, build(folder)) as program:
        in_c = run_loop(config, program, samples, before_step)
        assert 0 < program.call(STACK)[0] <= exported.library.stack
    in_python = run_loop(config, controller, samples, before_step)
    assert in_c.statuses == in_python.statuses
    assert np.abs(in_c.commands - in_python.commands).max() < ALIKE
    return in_python, controller


@pytest.mark.parametrize("name", [name for name in shipped_files() if not name.startswith("paper")])
def test_a_shipped_rig_with_noise_a_load_a_new_reference_and_a_broken_sensor(name, tmp_path):
    config = load_config(name, {"controller.shadow": False})
    h, state, sensor = config.sample_time, config.states[-1], config.sensors[0]
    changes = {f"{each.key}.noise": 1e-3 * each.span for each in config.sensors}
    changes |= {"schedule.load.time": 60 * h, f"schedule.load.disturbance.{state.name}": -5e-4 * state.span / h}
    changes |= {"schedule.broken.time": 300 * h, f"schedule.broken.stuck.{sensor.name}": sensor.min - sensor.span}

    def move(k, controller, _):
        if k == 220 and config.reference:
            controller.set_reference({signal: 0.9 * value for signal, value in config.reference.items()})

    run, _ = compare(config.replace(changes), tmp_path, 320, move)
    assert "ok" in run.statuses[:300]
    assert run.statuses[-1] == "sensor_fault"
    assert np.ptp(run.commands) > 0.01


def test_it_learns_the_period_of_a_load(tmp_path):
    _, controller = compare(load_config("greenhouse"), tmp_path, 1700)
    period = 2 * math.pi / controller.parts.estimator.disturbance.cycle.frequency[0] * controller.config.sample_time
    assert period == pytest.approx(86400, rel=0.02)


def test_it_goes_on_without_a_sensor_and_keeps_a_schedule_with_a_deadline(tmp_path):
    changes = {
        "system.states.x1": {"trip_max": None, "on_fault": "estimate"},
        "schedule.down": {"time": 20.5, "reference.x2": 0.12, "arrival_time": 10},
        "schedule.up": {"after": "down", "ramp": 30, "reference.x2": 0.2},
        "schedule.lost": {"time": 90, "silent": ["x1"]},
        "schedule.back": {"time": 140, "mended": ["x1"]},
        "schedule.down.hold": 30,
    }
    run, _ = compare(two_tank(NOISE, mismatch(0.9, 1.1, 1), changes), tmp_path, 170)
    assert {"arrival_unreachable", "degraded"} < set(run.statuses)
    assert run.statuses[-1] == "ok"


def test_a_heater_and_a_cooler_share_one_reference(tmp_path):
    inputs = {"heat": (0, 1, 0), "cool": (0, 1, 0)}
    config = rig({"T": ("(20 + 40*heat - 15*cool - T)/50", 0, 60, 20)}, inputs, {"T": 40}, 1, 1)
    run, _ = compare(config, tmp_path, 200, lambda k, controller, _: k == 80 and controller.set_reference({"T": 12}))
    assert run.state["T"] == pytest.approx(12, abs=0.1)
    assert run.commands.min(axis=1).max() < 1e-6


def test_a_solver_that_fails_gives_the_status_and_the_safe_value(tmp_path):
    """The equations overflow far beyond the limit, where a sensor that is not checked puts the estimate."""
    changes = {"system.states.x.check": False, "system.inputs.u.safe": 0.25}
    config = rig({"x": ("u - x + exp(20*(x - 2))", 0, 1, 0.4)}, {"u": (0, 1, 0.4)}, {"x": 0.5}, 0.1, 1, **changes)
    run, _ = compare(config, tmp_path, 40, lambda k, _, readings: k >= 20 and readings.update(x=5 + 0.01 * k))
    assert run.statuses[-1] == "solver_failed"
    assert run.commands[-1] == pytest.approx(0.25)


@pytest.fixture(scope="module")
def command(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    write_export(LATCHING, folder)
    return build(folder)


@pytest.fixture
def program(command):
    with started(LATCHING, command) as program:
        yield program


def test_a_reference_is_refused_where_the_library_refuses_it_and_the_old_one_stays(program):
    for value in (0.31, 0.7, -0.01, math.nan, math.inf):  # at 0.31, the upper tank would have to overflow
        assert program.call(SET_REFERENCE, 1, value)[0] == 2
        with pytest.raises(ConfigError):
            Controller(LATCHING).set_reference({"x2": value})
    assert [program.call(SET_REFERENCE, signal, 1e-4)[0] for signal in (-1, 0, 2, 3)] == [1] * 4
    runs = [run_loop(LATCHING, each, 100) for each in (program, Controller(LATCHING))]
    assert np.abs(runs[0].commands - runs[1].commands).max() < ALIKE


def test_no_command_moves_without_readings_and_a_fault_lasts_until_the_reset(program):
    assert (program.step({}).status, program.step({}).command) == ("no_data", {"u": 0.0})
    for readings in [START] + 5 * [START | {"x1": -1.0}] + 20 * [START]:
        step = program.step(readings)
    assert (step.status, step.command) == ("sensor_fault", {"u": 0.0})
    program.reset()
    assert program.step(START).status == "ok"
    assert program.call(ESTIMATE, 0)[0] == pytest.approx(START["x1"], abs=1e-3)
    assert math.isnan(program.call(ESTIMATE, 3)[0])


def test_a_copy_of_the_struct_goes_on_and_init_forgets_everything(program):
    first = run_loop(LATCHING, program, 50)
    program.call(INIT)
    second = run_loop(LATCHING, program, 50, lambda k, *_: k == 25 and program.call(MOVE))
    assert (first.commands == second.commands).all()
