"""Schedules that wait, and what a person can ask of them, through the library."""

import json
import math

import numpy as np
import pytest
from helpers import heater
from hypothesis import given, settings
from hypothesis import strategies as st
from kiln import FIRING, kiln

from lodempc_ros import ConfigError, Controller
from lodempc_ros.control._internal import InternalController
from lodempc_ros.simulation._plant import Plant

RAMPS = {"up": {"time": 0, "reference.T": 220, "ramp": 100}, "down": {"time": 200, "reference.T": 120, "ramp": 50}}


class Rig:
    def __init__(self, config, kind=Controller):
        self.config, self.controller, self.plant = config, kind(config), Plant(config)
        self.readings, self.references, self.commands = [], [], []

    def run(self, samples, name="T"):
        """Gives the references of these samples."""
        for _ in range(samples):
            self.readings.append(self.plant.measure())
            self.step = self.controller.step(self.readings[-1])
            self.plant.apply(self.step.command)
            self.plant.advance_to(self.plant.time + self.config.sample_time)
            self.references.append(self.controller.reference.get(name))
            self.commands.append(self.step.command)
        return self.references[len(self.references) - samples :]

    def restart(self):
        snapshot = json.loads(json.dumps(self.controller.snapshot(), allow_nan=False))
        self.controller = Controller(self.config, snapshot)


def programmer(segments, readings):
    """The reference of a kiln's programmer, which counts whole samples. Each segment ramps, waits and then holds."""
    references, value, readings = [], 20.0, iter(readings)
    try:
        for segment in segments:
            start, ramp, ramped, held, is_met = value, segment["ramp"], 0, 0, False
            while held < segment["hold"]:
                value = start + (segment["to"] - start) * (ramped / ramp if ramp else 1.0)
                reading = next(readings)
                references.append(value)
                is_met = is_met or reading >= segment["until"]
                if abs(reading - value) <= segment["within"] or segment["within"] == math.inf:
                    held += is_met and ramped == ramp
                    ramped = min(ramped + 1, ramp)
    except StopIteration:
        return references
    return references + [value for _ in readings]


SEGMENT = st.fixed_dictionaries(
    {
        "to": st.sampled_from([61.0, 113.0, 179.0]),
        "ramp": st.sampled_from([0, 3, 17]),
        "hold": st.integers(1, 9),
        "within": st.sampled_from([math.inf, 4.3, 21.7]),
        "until": st.sampled_from([-1.0, 55.5]),
    }
)


@settings(max_examples=12)
@given(st.lists(SEGMENT, min_size=1, max_size=3), st.integers(0, 60), st.booleans(), st.sampled_from([2.0, 2.1]))
def test_it_runs_as_a_programmer_does_also_through_a_restart(segments, restart_at, preview, sample_time):
    events = {}
    for number, segment in enumerate(segments):
        events[f"e{number}"] = {
            **({"after": f"e{number - 1}"} if number else {"time": 0}),
            **{key: segment[key] * sample_time for key in ("ramp", "hold")},
            "reference.T": segment["to"],
            "until": f"T >= {segment['until']}",
            "within": segment["within"] if segment["within"] < math.inf else None,
        }
    rig = Rig(kiln(events, {"controller": {"preview": preview, "sample_time": sample_time}}))
    rig.run(restart_at)
    rig.restart()
    rig.run(120 - restart_at)
    assert rig.references == pytest.approx(programmer(segments, [each["T"] for each in rig.readings]))


@pytest.mark.parametrize("preview", [False, True])
def test_events_that_follow_each_other_are_those_with_the_same_times(preview):
    chain = {"up": RAMPS["up"] | {"hold": 101}, "down": RAMPS["down"] | {"time": None, "after": "up"}}
    times = RAMPS | {"down": RAMPS["down"] | {"time": 201}}
    chained, timed = (Rig(kiln(each, {"controller.preview": preview})) for each in (chain, times))
    chained.plant = Plant(timed.config)  # which cuts its integration at each event's time
    assert chained.run(150) == timed.run(150)
    assert chained.commands == timed.commands


@pytest.mark.parametrize(
    "trouble",
    [
        {"schedule.door": {"time": 300, "jump.T": -60}},
        {"schedule.gap": {"time": 300, "dropout": 60}},
        {"plant.loss": 0.2},
        {"controller.preview": True},
    ],
    ids=["door", "dropout", "loss", "preview"],
)
def test_a_soak_has_its_full_number_of_readings_in_the_band(trouble):
    rig = Rig(kiln(FIRING, trouble))
    last_of_soak = np.flatnonzero(np.array(rig.run(400)) > 399.9)[-1] - 1  # the ramp begins at 400 too
    readings = np.array([each["T"] for each in rig.readings[: last_of_soak + 1]])
    assert rig.references[-1] < 400
    assert (np.abs(readings - 400) <= 3).sum() == 1 + 90  # the first one ends the heating


def test_a_faulty_sensor_neither_ends_a_wait_nor_counts_for_a_soak():
    for until in ("T >= 397", "power <= 0.1"):
        rig = Rig(kiln(FIRING, {"schedule.heat.until": until, "schedule.short": {"time": 20, "stuck.T": 400}}))
        rig.run(320)
        state = rig.controller.schedule
        assert rig.step.status == "sensor_fault"
        assert (state.event, state.waits_for, state.overdue) == ("heat", "a valid reading of Load", ("heat",))


def test_missed_samples_count_for_the_clock_but_not_for_a_soak():
    for within, left in ((3, 100 - 9 * 2), (None, 100 - 29 * 2)):
        rig = Rig(kiln({"soak": {"time": 0, "hold": 100, "within": within}}), InternalController)
        rig.run(5)
        rig.controller.skip(20)
        rig.run(5)
        assert rig.controller.schedule.time_left == pytest.approx(left)


def test_until_sees_an_unmeasured_state_and_within_a_band():
    events = {
        "warm": {"time": 0, "reference.kelvin": {"min": 310, "max": 320}, "until": "θ > 30"},
        "stay": {"after": "warm", "hold": 10, "within": 0.5},
    }
    rig, seen = Rig(heater(schedule=events)), []
    for _ in range(100):
        rig.run(1)
        seen.append(rig.controller.schedule.event)
    kelvin = np.array([each["kelvin"] for each in rig.readings])
    assert seen.index("stay") == np.argmax(kelvin > 303) + 1
    assert seen.index("") == np.argmax(kelvin >= 309.5) + 10


def test_until_without_a_hold_ends_the_event_on_its_ramp_and_several_can_follow():
    events = {
        "up": {"time": 0, "reference.T": 220, "ramp": 200, "until": "T >= 100"},
        "wait": {"after": "up", "hold": 20},
        "off": {"after": "wait", "reference.T": 50},
        "again": {"after": "long", "reference.T": 70},
        "long": {"after": "up", "hold": 40},
    }
    rig = Rig(kiln(events))
    references = rig.run(100)
    ended = np.argmax([each["T"] >= 100 for each in rig.readings]) + 1
    assert references == pytest.approx([20 + 2 * k for k in range(ended + 10)] + [50] * 10 + [70] * (80 - ended))


def test_a_profile_waits_for_the_rig(tmp_path):
    (tmp_path / "steep.csv").write_text("t,T\n20,300\n40,300\n40,250\n")
    rig = Rig(kiln({"fire": {"time": 0, "file": str(tmp_path / "steep.csv"), "within": 10}}))
    references = rig.run(200)
    assert list(dict.fromkeys(np.round(references, 6))) == [*range(20, 301, 28), 250]
    assert sum(abs(each["T"] - 300) <= 10 for each, to in zip(rig.readings, references, strict=True) if to > 299) == 10


def test_the_state_names_the_event_what_it_waits_for_and_the_next():
    rig, states = Rig(kiln(FIRING)), {}
    for _ in range(400):
        rig.run(1)
        state = rig.controller.schedule
        states.setdefault((state.status, state.event, state.waits_for, state.next_event), state.time_left)
    assert list(states.items()) == [
        (("running", "heat", "Load ≥ 397", "soak"), None),
        (("running", "heat", "", "soak"), 2),
        (("running", "soak", "", "cool"), 180),
        (("running", "cool", "", ""), 300),
        (("ended", "", "", ""), None),
    ]


@pytest.mark.parametrize(
    ("at", "within", "preview"),
    [(0, None, True), (20, None, False), (20, 500, True), (70, 500, False), (100, None, True)],
)
def test_a_pause_takes_its_samples_out_of_the_schedule(at, within, preview):
    rig = Rig(kiln(RAMPS, {"controller.preview": preview, "schedule.up.within": within}))
    rig.run(at)
    controller, before = rig.controller, rig.controller.reference["T"]
    assert [controller.resume_schedule(), controller.pause_schedule(), controller.pause_schedule()] == [0, 1, 0]
    left = controller.schedule.time_left
    assert rig.run(40) == [before] * 40
    controller.set_reference({"power": 0.3})
    rig.restart()
    rig.run(40)
    state = rig.controller.schedule
    assert (rig.controller.reference, state.status, state.time_left) == ({"power": 0.3}, "paused", left)
    assert not rig.controller.skip_event()
    assert rig.controller.resume_schedule()
    assert rig.controller.reference == {"T": pytest.approx(before)}
    assert rig.run(140 - at) == pytest.approx(
        np.interp(2 * np.arange(at, 140), [0, 100, 200, 250], [20, 220, 220, 120])
    )


def test_resuming_also_undoes_a_reference_that_was_set_without_a_pause():
    rig = Rig(kiln(RAMPS))
    rig.run(10)
    rig.controller.set_reference({"T": 30})
    assert rig.run(10) == [30] * 10
    assert rig.controller.resume_schedule()
    assert rig.run(2) == pytest.approx([100, 104])


def test_a_pause_leaves_the_forecast_of_a_load_on_the_runs_time():
    events = {"cold": {"time": 30, "loads.air": 0, "reference.kelvin": 310}}
    rig = Rig(heater(schedule=events, controller={"preview": True}))
    rig.controller.pause_schedule()
    rig.run(28)
    plan = rig.step.plan
    assert (plan.means["air"][0], plan.means["air"][-1]) == pytest.approx((20, 0), abs=0.1)
    assert rig.run(10, "kelvin") == [303] * 10


def test_skipping_and_restarting():
    rig = Rig(kiln(RAMPS))
    controller = rig.controller
    rig.run(10)
    assert controller.skip_event()  # the ramp goes to its end
    assert (rig.run(2), controller.schedule.time_left) == ([220, 220], 178)
    assert controller.skip_event()  # the next begins
    assert rig.run(30) == pytest.approx(np.interp(2 * np.arange(30), [0, 50], [220, 120]))
    assert [controller.skip_event(), controller.pause_schedule(), controller.restart_schedule()] == [0, 0, 1]
    assert rig.run(3) == pytest.approx([20, 24, 28])


def test_the_ramp_after_a_skipped_one_begins_where_that_had_got_to():
    rig = Rig(kiln(RAMPS, {"schedule.down": {"time": None, "after": "up"}}))
    rig.run(10)
    rig.controller.skip_event()
    assert rig.run(2) == pytest.approx([60, 62.4])


def test_without_a_schedule_there_is_nothing_to_do():
    controller = Controller(kiln({"door": {"time": 3, "jump.T": 1}}))
    requests = ("pause_schedule", "resume_schedule", "skip_event", "restart_schedule")
    assert not any(getattr(controller, request)() for request in requests)
    assert controller.schedule.status == "ended"


def test_a_restart_to_a_reference_beyond_a_new_limit_is_refused():
    rig = Rig(kiln(RAMPS))
    rig.run(130)
    rig.controller.retune({"system.states.T.max": 150})
    with pytest.raises(ConfigError, match=r"220\.00 K is outside the limits"):
        rig.controller.restart_schedule()
    assert rig.run(1) == [120]


def test_a_snapshot_of_format_2_keeps_its_place_and_can_be_paused():
    rig = Rig(kiln(RAMPS))
    rig.run(20)
    old = rig.controller.snapshot() | {"format_version": 2}
    old["references"]["begun"] = 1
    del old["progress"]
    rig.controller = Controller(rig.config, old)
    assert rig.controller.pause_schedule()
    assert rig.run(3) == pytest.approx([100] * 3, abs=4)
    assert rig.controller.resume_schedule()
    assert rig.run(100) == pytest.approx(np.interp(2 * np.arange(20, 120), [0, 100, 200, 250], [20, 220, 220, 120]))


def test_an_edited_soak_starts_again_but_a_longer_timeout_keeps_the_place():
    rig = Rig(kiln(FIRING))
    rig.run(150)
    saved = rig.controller.snapshot()
    assert Controller(kiln(FIRING, {"schedule.heat.timeout": 900}), saved).schedule.event == "soak"
    with pytest.warns(UserWarning, match="start from the beginning"):
        assert Controller(kiln(FIRING, {"schedule.soak.hold": 200}), saved).schedule.next_event == "heat"
