"""What must hold on every rig, with default tuning."""

import math

import numpy as np
import pytest
from helpers import close_loop
from hypothesis import given, settings
from hypothesis import strategies as st
from zoo import ZOO

from benchmarks.rigs import SHIPPED, chain
from lodempc_ros import Controller, load_config
from lodempc_ros.control._internal import InternalController

RIGS = {name: load_config(name) for name in SHIPPED} | ZOO | {"chain": chain(20, 5)}
every_rig = pytest.mark.parametrize("config", RIGS.values(), ids=RIGS)


def duration(config):
    return 4 * (config["plant.duration"] or 200 * config.sample_time) if config.source.endswith(".yaml") else 1200


def assert_commands_are_legal(config, commands):
    for signal in config.inputs:
        values = np.array([signal.initial, *(command[signal.name] for command in commands)])
        assert signal.min <= values.min() <= values.max() <= signal.max
        assert np.abs(np.diff(values)).max() <= (signal.max_rate or math.inf) * config.sample_time * (1 + 1e-12)


@every_rig
def test_it_converges_within_the_limits(config):
    run = close_loop(config.replace({f"plant.noise.{state.name}": 0 for state in config.sensors}), duration(config))
    assert set(run.statuses) == {"ok"}
    assert_commands_are_legal(config, [step.command for step in run.steps])
    for state in config.states:
        values = run.columns[state.name]
        assert state.min <= values.min() <= values.max() <= state.max
        assert values[-1] == pytest.approx(run.target[state.name], abs=2e-3 * state.span)


@every_rig
def test_a_steady_push_leaves_no_offset(config):
    state = config.states[-1]
    push = 0.02 * InternalController(config).parts.model.rate_scale[-1] * state.span
    run = close_loop(config.replace({f"plant.disturbance.{state.name}": -push}), duration(config))
    for signal in config.signals:
        if signal.name in config.reference:
            assert run.columns[signal.name][-1] == pytest.approx(config.reference[signal.name], abs=2e-3 * signal.span)


@every_rig
def test_a_plan_starts_at_the_estimate_and_the_command_and_never_changes(config):
    run = close_loop(config, 5 * config.sample_time)
    step = run.steps[0]
    assert step.plan.times[0] == 0
    for signal in config.signals:
        means, deviations = step.plan.means[signal.name], step.plan.deviations[signal.name]
        assert means[0] == pytest.approx((step.estimate | step.command)[signal.name], abs=1e-6 * signal.span)
        assert means.shape == deviations.shape == step.plan.times.shape
        assert np.isfinite(deviations).all()


@pytest.mark.parametrize("name", [*SHIPPED, "paper_b"])
@settings(max_examples=15)
@given(st.lists(st.lists(st.none() | st.floats() | st.floats(-1, 1), min_size=4, max_size=4), max_size=30))
def test_no_measurement_makes_a_command_illegal_or_spoils_the_controller(name, samples):
    config = load_config(name)
    controller, names = Controller(config), [state.name for state in config.states]
    steps = [controller.step(dict(zip(names, sample, strict=False))) for sample in samples]
    steps += [controller.step(controller.equilibrium) for _ in range(20)]
    assert_commands_are_legal(config, [step.command for step in steps])
    assert steps[-1].status not in ("solver_failed", "no_data", "lost_sample")


@pytest.mark.parametrize("name", SHIPPED)
def test_the_cost_is_within_five_percent_of_the_offline_optimum(name):
    pytest.importorskip("casadi")
    from benchmarks.optimum import cost_and_optimum

    cost, optimum = cost_and_optimum(load_config(name))
    assert 0.999 * optimum <= cost <= 1.05 * optimum
