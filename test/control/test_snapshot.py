"""A controller that goes on from its snapshot. The oracle is a controller that was never restarted."""

import copy
import json

import numpy as np
import pytest
from helpers import NOISE, START, heater, mismatch, two_tank
from hypothesis import given, settings
from hypothesis import strategies as st

from lodempc_ros import ConfigError, Controller, load_config
from lodempc_ros.control._internal import InternalController
from lodempc_ros.simulation._plant import Plant

FIRING = {"schedule.up": {"time": 20, "ramp": 200, "reference.x2": 0.25}, "reference.x2": 0.15}


def through_json(controller):
    return json.loads(json.dumps(controller.snapshot(), allow_nan=False))


def run(controller, plant, samples, change=None):
    """Each sample's step, and the plant's state."""
    steps, states = [], []
    for _ in range(samples):
        steps.append(controller.step(plant.measure() | (change or {})))
        plant.apply(steps[-1].command)
        plant.advance_to(plant.time + controller.config.sample_time)
        states.append(plant.state)
    return steps, states


def error_after_a_disturbance(restart, noise):
    """The rig differs from its file. After 600 s of steps the controller is restarted, and at 700 s a leak opens."""
    events = {f"s{k}": {"time": 120 * k, "reference.x2": level} for k, level in enumerate((0.2, 0.12, 0.2, 0.15))}
    leak = {"leak": {"time": 700, "disturbance.x2": -8e-4}}
    config = two_tank(mismatch(1.2, 0.9, 0.85), {"reference.x2": 0.15, "schedule": events | leak}, noise)
    controller, plant = Controller(config), Plant(config)
    run(controller, plant, 600)
    states = run(restart(controller), plant, 400)[1]
    return sum(abs(state["x2"] - 0.15) for state in states[100:])


@pytest.mark.parametrize("seed", [None, *range(5)])
def test_with_its_snapshot_a_restarted_controller_rejects_a_disturbance_as_well_as_before(seed):
    noise = {} if seed is None else {"plant.noise": {"x1": 0.002, "x2": 0.002}, "plant.seed": seed}
    never = error_after_a_disturbance(lambda old: old, noise)
    restored = error_after_a_disturbance(lambda old: Controller(old.config, snapshot=through_json(old)), noise)
    afresh = error_after_a_disturbance(lambda old: Controller(two_tank({"reference.x2": 0.15})), noise)
    print(f"from a snapshot: {restored / never:.2f}, from the rig file: {afresh / never:.2f}")
    assert restored == pytest.approx(never, rel=0.02)


@pytest.mark.parametrize(
    ("config", "tell"),
    [
        (
            two_tank(FIRING, NOISE),
            lambda controller: controller.retune({"controller.lag": 9, "system.constants.A": 0.02}),
        ),
        (two_tank(), lambda controller: controller.set_reference({"x1": 0.3}, arrival_time=90)),
        (two_tank(), lambda controller: controller.set_profile([10, 80], {"x2": [0.2, 0.1]})),
        (heater(), lambda controller: controller.set_reference({"kelvin": {"max": 310}})),
        (two_tank({"controller.method": "excitation", "excitation.hold": 7}), lambda controller: None),
        (load_config("paper_b"), lambda controller: None),
    ],
    ids=["tuning and a schedule", "a deadline", "a profile", "a band and a load", "excitation", "paper"],
)
def test_it_goes_on_with_what_it_was_told(config, tell):
    commands, told = [], []
    for restart in (False, True):
        controller, plant = Controller(config), Plant(config)
        run(controller, plant, 30)
        tell(controller)
        run(controller, plant, 10)
        if restart:
            controller = Controller(config, snapshot=through_json(controller))
        commands.append([value for step in run(controller, plant, 60)[0] for value in step.command.values()])
        told.append((controller.config.values, controller.reference, controller.bands))
    assert commands[1] == pytest.approx(commands[0], abs=0.02 * config.inputs[0].span)
    assert told[1] == told[0]


def test_a_sensor_fault_outlasts_the_restart():
    config = two_tank()
    old, plant = Controller(config), Plant(config)
    run(old, plant, 20)
    assert run(old, plant, 40, {"x1": 0.02})[0][-1].status == "sensor_fault"
    steps = run(Controller(config, snapshot=through_json(old)), plant, 10, {"x1": 0.02})[0]
    assert {(step.status, step.command["u"]) for step in steps} == {("sensor_fault", 0)}


@pytest.fixture(scope="module")
def saved():
    config = two_tank(FIRING)
    controller = Controller(config)
    controller.retune({"controller.lag": 9, "system.states.x1.max": 0.58})
    run(controller, Plant(config), 121)
    return through_json(controller)


def test_an_edit_of_the_file_wins_over_the_snapshot(saved):
    edited = Controller(two_tank(FIRING, {"controller.lag": 4, "system.states.x2.unit": "metre"}), snapshot=saved)
    assert (edited.config["controller.lag"], edited.config["system.states.x1.max"]) == (4, 0.58)
    assert edited.reference["x2"] == pytest.approx(0.2, abs=1e-3)
    with pytest.warns(UserWarning, match="start from the beginning"):
        assert Controller(two_tank(FIRING, {"schedule.up.ramp": 100}), snapshot=saved).reference == {"x2": 0.15}


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        (two_tank({"system.constants.A": 0.02}), "system.constants.A was '0.015', and is '0.02' here"),
        (two_tank({"system.states.x1.rate": "(u - c12*x1)/A"}), "system.states.x1.rate"),
        (two_tank({"system.inputs.u.max": 3e-4}), "system.inputs.u.max"),
        (two_tank({"controller.sample_time": 2}), "controller.sample_time"),
        (heater(), "the list of signals"),
    ],
)
def test_another_model_is_refused_with_the_difference(config, cause, saved):
    with pytest.raises(ConfigError, match=f"snapshot: belongs to another model: {cause}"):
        Controller(config, snapshot=saved)


@pytest.mark.parametrize(("data", "cause"), [("{}", "must be the result"), ({"format_version": 6}, "has format 6")])
def test_what_is_no_snapshot_of_this_release_is_refused(data, cause):
    with pytest.raises(ConfigError, match=cause):
        Controller(two_tank(), snapshot=data)


@settings(max_examples=25)
@given(st.data())
def test_a_missing_or_misshapen_entry_is_refused(saved, data):
    damaged = branch = copy.deepcopy(saved)
    key = data.draw(st.sampled_from(["parts", "parts", "references", "samples", "target", "model"]))
    while isinstance(branch[key], dict) and key != "trajectories":
        branch, key = branch[key], data.draw(st.sampled_from(sorted(branch[key])))
    branch[key] = data.draw(st.sampled_from([None, {"a": 1}, [[[[1.0]]]]]))
    if data.draw(st.booleans()):
        del branch[key]
    with pytest.raises(ConfigError, match="snapshot"):
        Controller(two_tank(FIRING), snapshot=damaged)


def test_an_applied_input_of_none_is_the_command_and_a_text_is_refused():
    told, plain = Controller(two_tank()), Controller(two_tank())
    for _ in range(3):
        with pytest.raises(ValueError, match="applied must map inputs to numbers"):
            told.step(START, applied={"u": "full"})
        assert told.step(START, applied={"u": None}).command == plain.step(START).command


def test_retune_keeps_the_noise_that_was_seen():
    config = two_tank({"plant.noise": {"x1": 0.004, "x2": 0.004}, "reference.x2": 0.15})
    controller, plant = InternalController(config), Plant(config)
    run(controller, plant, 200)
    controller.retune({"system.states.x1.max": 0.9})
    run(controller, plant, 1)
    seen = np.sqrt(controller.parts.estimator.innovations.variances) * [0.9, 0.6]
    assert seen == pytest.approx([0.004, 0.004], rel=0.4)


@pytest.mark.parametrize("latched", [False, True])
@pytest.mark.parametrize("sensor", ["x1", "x2"])
def test_the_pump_starts_smoothly_after_a_stuck_sensor_has_come_free(sensor, latched):
    config = two_tank({"controller.latch_faults": latched, "reference.x2": 0.25})
    controller, plant = InternalController(config), Plant(config)
    assert run(controller, plant, 150, {sensor: START[sensor]})[0][-1].status == "sensor_fault"
    if latched:
        controller.reset()
    commands = np.array([0.0] + [step.command["u"] for step in run(controller, plant, 60)[0]]) / 2e-4
    assert commands.max() > 0.5
    assert np.diff(commands).max() < 0.03  # of the range; a new controller's first command is the whole of it
