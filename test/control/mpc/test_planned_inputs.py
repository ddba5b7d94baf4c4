"""The inputs of each sample's plan, against the commands that follow it on an exact model."""

from itertools import groupby

import numpy as np
import pytest
from helpers import close_loop

from lodempc_ros import load_config


def oven(**duty):
    """With a seeded noise on its sensor."""
    noise = {"system.states.T.noise": 0.02, "plant.seed": 1}
    return load_config("reflow_oven", noise | {f"system.inputs.duty.{key}": value for key, value in duty.items()})


def shown(plan, signal, sample_time):
    """The input at each sample, as far as it is known."""
    end = plan.times[plan.deviations[signal.name] > signal.span / 3].min(initial=plan.times[-1])
    times = sample_time * np.arange(round(end / sample_time))
    return plan.means[signal.name][np.searchsorted(plan.times, times + sample_time / 100) - 1]


def least_length(values, chosen=None):
    """The fewest samples for which a value, or the `chosen` one, lasts between two changes."""
    runs = [(value, len(list(run))) for value, run in groupby(values)][1:-1]
    return min((length for value, length in runs if chosen in (None, value)), default=np.inf)


@pytest.mark.parametrize(
    ("duty", "error"),
    [
        ({}, 0.02),
        ({"delay": 6.5}, 0.02),
        ({"max_rate": 0.02}, 0.01),
        ({"min_hold": 8}, 0.01),
        ({"levels": [0, 1], "min_hold": 5, "initial": 0}, 0.15),
        ({"min_running": 0.4, "min_on_time": 10, "min_off_time": 8, "initial": 0}, 0.06),
    ],
    ids=str,
)
def test_a_plan_begins_with_the_command_keeps_the_inputs_rules_and_foretells_the_next_ten(duty, error):
    config = oven(**duty)
    run, (signal,), errors = close_loop(config, 130), config.inputs, []
    for k in range(0, 120, 3):
        planned = shown(run.steps[k].plan, signal, 1.0)
        assert planned[0] == pytest.approx(run.duty[k], abs=1e-12)
        assert [signal.snap(value) for value in planned] == planned.tolist()
        whole = np.append(run.duty[:k], planned)
        assert np.abs(np.diff(whole)).max() <= (signal.max_rate or 1) + 1e-9
        assert least_length(whole.round(9)) >= signal.min_hold
        assert least_length(whole > 0, True) >= signal.min_on_time
        assert least_length(whole > 0, False) >= signal.min_off_time
        errors += np.abs(planned[:10] - run.duty[k : k + 10]).tolist()
    assert np.mean(errors) < error


def test_the_plan_does_not_ring_ahead_of_a_corner_of_the_profile():
    """The optimiser's inputs swing from 0 to 0.5 there, while the commands stay at 0.25."""
    config = load_config("reflow_oven")
    run = close_loop(config, 45)
    assert shown(run.steps[5].plan, config.inputs[0], 1.0)[:40] == pytest.approx(run.duty[5:45], abs=0.1)


def test_a_relay_is_known_for_five_half_periods_and_the_temperature_to_the_end():
    config = oven(levels=[0, 1], min_hold=5, initial=0)
    plan = close_loop(config, 1).steps[0].plan
    assert 25 <= len(shown(plan, config.inputs[0], 1.0)) <= 80
    assert plan.deviations["duty"][-1] == 0.5
    assert plan.times[-1] > 200
    assert plan.deviations["T"][-1] < 20


def test_the_heat_pumps_plan_keeps_its_limits_and_leaves_out_the_end_of_the_horizon():
    """After the last tariff, the house needs a steady 1.43 kW. The optimiser ends with a burst, and then coasts."""
    config = load_config("heat_pump")
    run = close_loop(config, 30 * 600)
    for k in range(0, 30, 3):
        plan = run.steps[k].plan
        power = plan.means["power"]
        assert power[0] == pytest.approx(run.power[k], abs=1e-12)
        assert ((power == 0) | (power >= 1)).all()
        assert (power <= plan.means["supply"] + 1e-9).all()
    assert plan.times[-1] > 45 * 3600
    assert power[-1] == pytest.approx(1.43, abs=0.15)
