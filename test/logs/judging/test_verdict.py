"""The verdict on logs whose curves are given by formulas."""

import math
from pathlib import Path

import numpy as np
import pytest
from zoo import rig

from lodempc_ros.logs._log import Log
from lodempc_ros.logs.judging._assessment import judge_recording
from lodempc_ros.logs.judging._figures import changes

T = np.arange(601.0)
RISE = 50 - 30 * np.exp(-T / 20)
RAMP = np.interp(T, [100, 400], [20, 80])


def log_of(y, reference=50.0, u=0.5, **more):
    columns = {"y": y, "u": u, "y.reference": reference, "y.min": 0, "y.max": 100, "u.min": 0, "u.max": 1, "u.safe": 0}
    columns |= {name.replace("_", "."): values for name, values in more.items()}
    arrays = {name: np.broadcast_to(values, T.shape).astype(float) for name, values in columns.items()}
    return Log("log.csv", T, arrays, {"y": "K"})


def line(*arguments, **more):
    return judge_recording(log_of(*arguments, **more), None).line


def kinds(*arguments, **more):
    return [finding.kind for finding in judge_recording(log_of(*arguments, **more), None).findings]


def tracking(*arguments, **more):
    return [change["tracking"]["y"] for change in changes(log_of(*arguments, **more))]


def noise(deviation, seed):
    return np.random.default_rng(seed).normal(0, deviation, len(T))


def test_a_settled_step_ends_well():
    assert line(RISE) == "Ended well: every reference is met, and no limit was passed."


@pytest.mark.parametrize("rows_per_reading", [1, 5])
def test_an_outage_is_no_part_of_a_violation(rows_per_reading):
    y = np.where((T >= 290) & (T < 310), 110.0, 50.0)
    log = log_of(np.where(T % rows_per_reading == 0, y, np.nan))
    log.times, log.files = T + 5000 * (T >= 300), {Path("run_2030-01-01.csv"): 0.0}
    assert judge_recording(log, None).findings[0].text == "y was above its limit of 100 K by up to 10 K, for 20 s"


def test_a_passed_limit_is_told_with_its_size_and_duration():
    dip = np.interp(T, [100, 160, 220], [50, -10, 50])  # below 0 from 150 to 170 s, both excluded
    assert line(dip) == "Ended badly: y was below its limit of 0 K by up to 10 K, for 19 s."


def test_a_start_outside_the_limits_counts_only_if_it_stays_there_or_leaves_again():
    fall = 50 + 70 * np.exp(-T / 20)
    assert line(fall).endswith("is met, and no limit was passed once the rig was within them.")
    again = fall + 55 * (np.abs(T - 300) < 4)
    assert line(again) == "Ended badly: y was above its limit of 100 K by up to 5 K, for 7 s."
    assert "Ended badly: y started above its limit of 100 K, and is 20 K above it at the end" in line(120.0)
    assert kinds(120 - T / 40) == ["on_its_way", "on_its_way"]


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (45 - 25 * np.exp(-T / 20), "Ended badly: y is 5 K below its reference of 50 K at the end."),
        (40 - 20 * np.exp(-T / 200), "Ended badly: y is 11 K below"),  # it still rises, but to 40 K
        (RISE + np.maximum(T - 500, 0) / 10, "Ended badly: y is 10 K above"),
        (50 - 30 * np.exp(-T / 600), f"Still on its way: y is {30 / math.e:.0f} K below"),
        (20 + (T / 600) ** 2, "Still on its way: y is 29 K below"),
        (50 - 30 * np.exp(-T / 300) * np.cos(T / 10), "Still on its way: y still swings round its reference"),
    ],
    ids=["offset", "levels off", "drifts away", "slow", "gathers speed", "dies down"],
)
def test_an_offset_is_told_from_a_run_that_is_only_too_short(y, expected):
    assert line(y).startswith(expected)


def test_a_step_just_before_the_end_is_no_failure():
    assert kinds(RISE, np.where(T < 590, 50, 70)) == ["on_its_way"]


def test_a_missed_reference_counts_though_the_next_is_met():
    expected = "Ended badly: y was 20 K below its reference of 70 K when that changed, at 300 s."
    assert line(RISE, np.where(T < 300, 70, 50)) == expected


def test_an_offset_that_the_status_calls_missed_is_not_forgiven_after_a_large_step():
    large_step = 90 - 85 * np.exp(-T / 20)
    assert kinds(large_step - 0.4, 90.0) == []
    assert line(large_step - 1.2, 90.0) == "Ended badly: y is 1.2 K below its reference of 90 K at the end."


def test_a_band_is_missed_only_outside_it():
    assert kinds(RISE, np.nan, y_reference_min=40, y_reference_max=60) == []
    assert line(RISE, np.nan, y_reference_min=58) == "Ended badly: y is 8 K below its band at the end."


def test_a_missed_profile_counts_though_the_end_is_met():
    sag = np.interp(T, [200, 250, 300], [0, 10, 0])  # over 4 % of the 60 K for 2 × 50 × (1 - 0.24) = 76 s
    verdict = line(RAMP - sag + 1e-6, RAMP)
    assert verdict == "Ended badly: y missed its profile by up to 10 K (at 250 s), for 75 s."
    assert kinds(np.interp(T - 5, T, RAMP), RAMP) == []  # five samples behind are 1 K
    assert kinds(RAMP - np.interp(T, [100, 180], [15, 0]) * (T > 90), RAMP) == []  # it catches up from elsewhere


@pytest.mark.parametrize("period", [2, 3, 4, 10, 50])
def test_an_oscillation_is_neither_noise_nor_settled(period):
    y = 50 + 5 * np.cos(2 * np.pi * (T - 600) / period + (np.pi / 2 if period == 4 else 0))  # one ends on 50 K
    assert kinds(y) == ["ringing"]
    assert tracking(y)[0]["settling_time"] is None
    assert period == 3 or line(y) == "Ended badly: y keeps swinging by ±5 K."


def test_an_input_that_rings_is_found_though_the_signal_is_calm():
    assert line(RISE, u=0.5 + 0.4 * np.cos(T * np.pi / 4)) == "Ended badly: u keeps swinging by ±0.4."


def test_a_relays_ripple_is_no_failure_unless_it_is_beside_the_reference():
    relay, ripple = T % 40 < 20, np.abs(T % 40 - 20) / 4 - 2.5
    assert kinds(RISE + ripple, u=relay) == []
    assert kinds(RAMP + 2 * ripple, RAMP, u=relay) == []
    assert kinds(RISE + ripple - 10, u=relay) == ["reference_missed"]


@pytest.mark.parametrize(("min_hold", "found"), [(0, ["ringing"]), (5, ["ringing"]), (20, [])])
def test_a_relays_ripple_is_forgiven_only_as_far_as_its_times_force_it(min_hold, found):
    relay, ripple = T % 40 < 20, 2.5 - np.abs(T % 40 - 20) / 4
    keys = {"system__inputs__u__levels": [0, 1], "system__inputs__u__min_hold": min_hold}
    config = rig({"y": ("0.5*u - 0.25", 0, 100, 50)}, {"u": (0, 1, 0)}, {"y": 50}, 1, 1, **keys)
    assert [each.kind for each in judge_recording(log_of(50 + ripple * 1.5, u=relay), config).findings] == found
    assert "y swings up to 3.75 K from its reference of 50 K (only a rig file" in line(50 + ripple * 1.5, u=relay)


@pytest.mark.parametrize("seed", range(20))
def test_noise_raises_no_alarm_and_hides_no_offset(seed):
    assert kinds(RISE + noise(1, seed)) == []
    assert kinds(RAMP + noise(2, seed), RAMP) == []
    assert kinds(RISE + 49.5 + noise(1, seed), 99.5) == []  # readings beyond the limit
    assert kinds(RISE - 3 + noise(1, seed)) == ["reference_missed"]


def test_more_references_than_inputs_make_a_compromise():
    verdict = judge_recording(log_of(RISE - 5, z=RISE + 5, z_reference=50), None)
    assert (verdict.outcome, [finding.kind for finding in verdict.findings]) == ("good", ["compromise"])
    assert "y is 5 K below" in verdict.line
    assert "z is 5 above" in verdict.line


def test_a_profile_has_its_largest_error_and_the_tolerance_of_its_settling_time():
    _, ramp = tracking(RAMP + np.interp(T, [200, 250, 300], [0, 10, 0]), RAMP)
    assert (ramp["profile"], ramp["largest_error"], ramp["settling_tolerance"]) == pytest.approx((True, 10, 1.2))
    assert ramp["settling_time"] == pytest.approx(300 - 50 * 1.2 / 10 - 100, abs=1)
    assert ramp["overshoot"] == 0  # it ran ahead of the ramp, but never passed its end


def test_a_profile_that_turns_round_has_no_overshoot():
    profile = np.interp(T, [0, 300, 600], [20, 80, 21])
    assert tracking(profile + 0.5, profile)[0]["overshoot"] is None


def test_setting_off_early_for_the_next_step_does_not_undo_settling():
    first, _ = tracking(RISE + np.interp(T, [280, 320], [0, 20]), np.where(T < 300, 50, 70))
    assert (first["settling_time"], first["overshoot"]) == (math.ceil(20 * math.log(50)), pytest.approx(0, abs=2))


def test_a_late_upset_from_the_other_side_settles_when_it_is_over():
    assert tracking(RISE + 5 * (np.abs(T - 400) < 10))[0]["settling_time"] == 410


def test_a_slow_rig_is_given_its_travel_time_after_a_step_and_after_an_overshoot_has_begun():
    def outcome(y, reference, travel_time):
        return judge_recording(log_of(y, reference), None, travel_time).outcome

    step = np.where(T < 569, 50, 70)  # 31 samples before the end, and the signal has not moved yet
    assert [outcome(RISE, step, seconds) for seconds in (0, 5, 40)] == ["bad", "bad", "unfinished"]
    overshoot, step = RISE + np.interp(T, [500, 560, 570], [0, 20, 23]), np.where(T < 500, 50, 70)
    assert [outcome(overshoot, step, seconds) for seconds in (5, 40)] == ["bad", "unfinished"]
    assert outcome(45 - 25 * np.exp(-T / 20), 50, 40) == "bad"
