"""Each check alone, as plain Python. Values are in ranges."""

import numpy as np
import pytest
from helpers import two_tank
from scipy.linalg import expm
from zoo import rig

from lodempc_ros.control._internal import InternalController
from lodempc_ros.diagnosis import _stuck_sensor
from lodempc_ros.diagnosis._dead_actuator import time_without_effect
from lodempc_ros.diagnosis._validation import DEAD, JUMP, NORMAL, OUT_OF_RANGE, REJECTED, Validation, validate

BROKEN = [-0.25] * 3


def verdicts(readings, overrides=None):
    """Of a sensor that has read 0.5, and is predicted to stay within 0.1 of that. Its noise reaches 0.01."""
    config = two_tank({"controller.latch_faults": False}, overrides or {})
    validation = Validation(config, config.sensors[:1], np.array([[0.0], [1.0]]), 10.0)
    return [validate(validation, 0, each, 0.5, 0.1, 0.01, 4.0) for each in (0.5, *readings)][1:], validation.faults[0]


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        pytest.param([0.59, 0.41], [NORMAL, NORMAL], id="within the gate"),
        pytest.param([0.8, 0.5], [REJECTED, NORMAL], id="a lone spike"),
        pytest.param([0.8, 0.79], [REJECTED, JUMP], id="two that agree"),
        pytest.param([0.8, 0.2, 0.5], [REJECTED, REJECTED, NORMAL], id="two on opposite sides"),
        pytest.param([0.9, 0.65, 0.5], [REJECTED, REJECTED, NORMAL], id="the second under half of the first"),
        pytest.param([0.8, 0.2, 0.9], [REJECTED, REJECTED, JUMP], id="three far off"),
        pytest.param([-0.25, 0.8, 0.5], [REJECTED, REJECTED, NORMAL], id="a spike after one out of range"),
        pytest.param([0.8, 0.5, -0.25, 0.8], [REJECTED, NORMAL, REJECTED, REJECTED], id="no old spike confirms it"),
        pytest.param([*BROKEN, 0.52], [REJECTED] * 3 + [JUMP], id="a mended wire"),
        pytest.param([*BROKEN, 0.9, 0.91], [REJECTED] * 4 + [JUMP], id="a mended wire, far from the model"),
    ],
)
def test_readings_that_leave_no_fault(readings, expected):
    assert verdicts(readings) == (expected, 0)


@pytest.mark.parametrize(
    ("readings", "overrides", "fault"),
    [
        pytest.param(BROKEN, {}, OUT_OF_RANGE, id="a broken wire"),
        pytest.param([-0.25, 0.9] * 3, {}, OUT_OF_RANGE, id="a loose wire"),
        pytest.param([0.0] * 5, {}, DEAD, id="a jump, and then no life"),
        pytest.param([0.0] * 5 + [0.02, 0.06, 0.03, 0.06], {}, DEAD, id="noise is no recovery"),
        pytest.param([*BROKEN, 0.9], {}, OUT_OF_RANGE, id="nor is a spike"),
        pytest.param([*BROKEN, 0.5, *BROKEN, 0.5, 0.51], {}, OUT_OF_RANGE, id="a second fault stays"),
        pytest.param([*BROKEN, 0.5, 0.51], {"controller.latch_faults": True}, OUT_OF_RANGE, id="latched"),
    ],
)
def test_readings_that_leave_a_fault(readings, overrides, fault):
    found, left = verdicts(readings, overrides)
    assert (found[-1], left) == (REJECTED, fault)


@pytest.fixture
def estimator():
    config = rig({"x": ("u - 0.5*x", 0, 1, 0.4)}, {"u": (0, 1, 0.2)}, {"x": 0.5}, 0.1, 1)
    return InternalController(config).parts.estimator


@pytest.mark.parametrize(
    ("command", "share", "samples"),
    [(0.95, 0, 3), (0.95, 0.05, 3), (0.95, 0.07, 0), (0.95, 1, 0), (0.95, -0.07, 0), (0.92, 0, 3), (0.85, 0, 0)],
)
def test_an_input_is_dead_if_it_is_fully_on_and_under_six_percent_of_its_effect_is_left(
    estimator, command, share, samples
):
    """The time counts from the fourth sample, by which the input should have moved x by 0.3."""
    point, rates = np.array([0.4, command]), np.array([share * command - 0.5 * 0.4])
    times = [time_without_effect(estimator.actuator_check, 0, command, point, rates, 1.0) for _ in range(6)]
    assert times[-1] == samples


@pytest.mark.parametrize(("flat_out_for", "samples"), [(3, 0), (4, 6)])
def test_a_weaker_input_is_judged_only_while_a_large_effect_is_missing(estimator, flat_out_for, samples):
    for command in [0.95] * flat_out_for + [0.4] * 5:
        time = time_without_effect(
            estimator.actuator_check, 0, command, np.array([0.4, command]), np.array([-0.2]), 0.1
        )
    assert time == samples


def test_the_estimate_plus_the_residual_is_the_model_without_corrections(estimator):
    check, transition = estimator.stuck_check, expm(0.1 * np.array([[-0.5, 1.0], [0.0, 0.0]]))
    change, gain = (transition - np.eye(2))[:1], np.array([0.3, 0.2])
    estimate, alone = np.array([0.4, 0.5]), np.array([0.4, 0.5])
    for _ in range(20):
        estimate, alone = transition @ estimate, transition @ alone
        innovation = 0.4 - estimate[0]
        estimate += gain * innovation
        _stuck_sensor.predict_residual(check, 0, change, np.zeros(1))
        _stuck_sensor.undo_correction(check, 0, gain, innovation, 0.0, np.zeros(1))
    assert estimate + check.residuals[0] == pytest.approx(alone)
    assert alone[0] > estimate[0] + 0.2


@pytest.mark.parametrize(
    ("flickers", "expected", "waited"), [(False, 0.54, None), (False, 0.56, 3), (True, 0.79, None), (True, 0.91, 6)]
)
def test_a_sensor_is_stuck_once_it_has_missed_a_move_for_longer_than_a_lag(estimator, flickers, expected, waited):
    """A reading that flickers has twice as long, in which the planner's answer to the doubt can show."""
    check, found = estimator.stuck_check, []
    _stuck_sensor.note_move(check, 0, 0.5 - 0.3 * flickers, 3.0)
    check.is_significant[0] = 1
    for _ in range(8):
        found.append(_stuck_sensor.is_stuck(check, 0, expected - 0.3 * flickers, 0.0, not flickers, False))
    assert found == ([False] * 8 if waited is None else [False] * waited + [True] * (8 - waited))


@pytest.mark.parametrize(("expected", "is_found"), [(0.7, False), (0.85, True)])
def test_while_the_inputs_are_idle_only_a_large_missed_move_counts(estimator, expected, is_found):
    check = estimator.stuck_check
    _stuck_sensor.note_move(check, 0, 0.5, 3.0)
    check.is_significant[0] = 1
    assert any(_stuck_sensor.is_stuck(check, 0, expected, 0.0, True, True) for _ in range(8)) == is_found


def test_near_a_limit_the_planner_is_never_more_than_a_clear_move_behind_the_model(estimator):
    check = estimator.stuck_check
    _stuck_sensor.note_move(check, 0, 0.9, 100.0)
    check.is_significant[0] = 1
    for expected in np.linspace(0.9, 1.1, 21):
        _stuck_sensor.is_stuck(check, 0, expected, 0.0, False, False)
        told = 0.9 + check.doubts[0] * (expected - 0.9)
        assert told <= expected
        assert expected < 1 or told >= expected - 0.05


def test_a_flickering_sensor_is_stuck_if_it_misses_the_way_back(estimator):
    check = estimator.stuck_check
    _stuck_sensor.note_move(check, 0, 0.95, 2.0)
    check.is_significant[0] = 1
    course = [1.02, 1.03, 1.02, 1.01, 1.0, 1.0, 1.0]
    assert [_stuck_sensor.is_stuck(check, 0, each, 0.0, False, False) for each in course] == [False] * 6 + [True]
