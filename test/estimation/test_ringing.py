"""The trial of a swing, on signals that do and do not answer the gain. Its first delay margin is 1."""

import numpy as np
import pytest

from lodempc_ros.estimation._ringing import (
    NO_TRIAL,
    NOTHING,
    RANG,
    STICKS,
    Ringing,
    consider_trial,
    count_swings,
    judge_trial,
    pass_time,
)


def follow(size=0.1, period=20, damping=0.0, on_trial=(1.0, 0.0), samples=400):
    """The findings, and the samples on trial. `on_trial` is the factor on the period then, and the damping."""
    ringing, phase, findings, tried_for = Ringing(np.ones(1), np.ones(1, dtype=np.int64), 2.0, 100.0), 0.0, [], 0
    for _ in range(samples):
        slower, decay = on_trial if ringing.tried[0] != NO_TRIAL else (1.0, damping)
        phase, size = phase + 2 * np.pi / (period * slower), size * np.exp(-decay)
        pass_time(ringing, np.array([0.5 + size * np.cos(phase)]))
        ended = count_swings(ringing, 0, size * np.sin(phase), 1.0, 0.01)
        if ringing.tried[0] != NO_TRIAL:
            findings.append(judge_trial(ringing, 0, ended))
            tried_for += 1
        elif ended:
            consider_trial(ringing, 0, 1.0, 2.0, 1.0)
    return [finding for finding in findings if finding != NOTHING], tried_for, ringing


@pytest.mark.parametrize(
    "swing",
    [{"damping": 0.05}, {"size": 0.009}, {"period": 100}],
    ids=["dying away", "within the noise", "too slow for this loop"],
)
def test_only_a_lasting_and_quick_swing_is_tried(swing):
    assert follow(**swing)[:2] == ([], 0)


def test_a_swing_that_a_lower_gain_ends_was_ringing():
    findings, _, ringing = follow(on_trial=(1.2, 0.05), samples=150)
    assert findings == [RANG]
    assert ringing.margin[0] == pytest.approx(2.0, rel=0.05)


def test_a_swing_that_a_lower_gain_only_slows_is_a_sticking_valve():
    findings, _, ringing = follow(on_trial=(3.0, 0.0))
    assert findings == [STICKS]
    assert ringing.margin[0] == ringing.trial_margin[0] == 0


def test_a_swing_that_ignores_the_gain_is_a_load_and_is_tried_only_once():
    findings, tried_for, ringing = follow(samples=2000)
    assert findings == []
    assert 0 < tried_for < 3 * 20
    assert ringing.margin[0] == ringing.time_left[0] == 0
