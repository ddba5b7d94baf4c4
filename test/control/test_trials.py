"""A quick part of the benchmark `trials`, and what is learnt on rigs that differ from their file."""

import numpy as np
import pytest
from helpers import NOISE, close_loop, mismatch, trial_rig, two_tank
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import trials
from lodempc_ros.control._internal import InternalController
from lodempc_ros.estimation._report import learnt, margins


def run_and_learn(config, seconds):
    controllers = []
    run = close_loop(config, seconds, lambda k, controller, _: k or controllers.append(controller))
    return run, learnt(controllers[0].parts.estimator)


@pytest.mark.parametrize("name", trials.SPECS)
def test_it_passes_where_a_tuned_pid_does_and_is_about_as_good(name):
    ours, theirs, statuses = trials.run(name, range(100, 102))
    assert ours[:, 0].all()
    assert (ours[:, 1:3].sum(axis=0) < [1.3, 2.5] * theirs[:, 1:3].sum(axis=0)).all()
    assert statuses <= {"ok", "limits_softened"}


def test_the_lag_and_the_constants_are_learnt_and_the_lines_for_the_file_are_given():
    plant = {"constants.area": 0.017, "lag.flow": 3, "delay.flow": 2}
    run, found = run_and_learn(trial_rig("tank", {"plant": plant}), 200)
    assert found.values["lag"] == pytest.approx(5, rel=0.15)
    assert found.values["constants.area"] == pytest.approx(0.017, rel=0.04)
    assert f"`controller.lag: {found.values['lag']:.2g}`" in found.sentences[0]
    assert run.level.max() < 0.405


def test_nothing_is_learnt_from_a_true_model_or_from_noise_at_rest():
    assert set(run_and_learn(two_tank(), 300)[1].values) == {"lag borne"}
    means = []
    close_loop(
        two_tank(NOISE),
        6000,
        lambda k, c, _: k in (1000, 6000) and means.append(c.parts.estimator.learning.mean.copy()),
    )
    assert means[1] == pytest.approx(means[0], abs=0.1)


def test_a_loop_that_starts_to_ring_says_so_and_calms_itself():
    """The sensor becomes slow only after the loop has grown bold."""
    seen = []

    def late(k, controller, readings):
        seen.append(readings["level"])
        readings["level"] = seen[k - 9 * (k > 300)]

    config = trial_rig("tank", {"schedule.leak": {"time": 320, "constants.outlet": 1.3e-4}})
    run = close_loop(config, 1500, late)
    assert "ringing" in run.statuses[320:500]
    assert set(run.statuses[-300:]) == {"ok"}
    assert run.flow[-300:].std() < 0.01 * 2e-4
    assert run.level[-1] == pytest.approx(0.4, abs=1e-3)


@settings(max_examples=6)
@given(st.floats(3, 40))
def test_the_loop_has_the_delay_margin_that_it_is_told_to_and_that_check_prints(lag):
    """Nothing is learnt here, since the dead time appears once the rig is at rest."""
    config = trial_rig(
        "tank", {"controller.lag": lag, "system.states.level.initial": 0.4, "system.inputs.flow.initial": 6.957e-5}
    )
    controller = InternalController(config)
    margin = min(design.delay_margin for design in margins(controller.parts.estimator))
    assert margin > 0.95 * lag

    def freeze(k, controller, _):
        learning = controller.parts.estimator.learning
        learning.covariance[:], learning.prior[:] = 0.0, 0.0

    run = close_loop(
        config.replace({"plant.delay.flow": 0.95 * margin, "plant.initial.level": 0.399}), 60 * margin, freeze
    )
    assert np.abs(run.level[-int(10 * margin) :] - 0.4).max() < 2e-4


def test_a_sudden_load_is_not_taken_for_noise():
    steady = {"reference": {"level": 54, "temp": 30}, "system.states.level": {"min": 48, "max": 60, "initial": 54}}
    inputs = {f"system.inputs.{name}.initial": 21.05 for name in ("cold", "hot")}
    run = close_loop(trial_rig("mixer", steady | inputs | {"schedule.stop": {"time": 100, "constants.stream": 0}}), 300)
    assert run.level.min() > 48
    assert set(run.statuses) == {"ok"}


def test_a_reactor_far_hotter_than_its_file_is_led_slowly_enough():
    plant = {"constants": {"k0": 8.28e10, "heat": 240.6, "cooling": 1.78}, "delay.Tc": 1.2}
    run = close_loop(trial_rig("reactor", {"plant": plant}), 200)
    assert run.T.max() < 352
    assert run.T[-1] == pytest.approx(350, abs=0.2)


def test_an_unreferenced_state_does_not_pull_the_referenced_one_off():
    assert close_loop(trial_rig("reactor", {"reference.T": 330, "plant.delay.Tc": 1.2}), 200).T.max() < 332


def test_the_forecast_interval_holds_the_truth_on_a_wrong_and_lagging_rig():
    run, hits = close_loop(two_tank(NOISE, mismatch(1.15, 0.85, 0.85), {"plant.lag.u": 3}), 400), []
    for k in range(0, 300, 4):
        plan = run.steps[k].plan
        for i in (1, 6, 12):
            hits += [
                abs(run.columns[x][k + round(plan.times[i])] - plan.means[x][i]) < 2 * plan.deviations[x][i]
                for x in ("x1", "x2")
            ]
    assert np.mean(hits) > 0.85
