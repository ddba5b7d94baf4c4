"""The page beside a slow rig, around its trips, and during a schedule."""

import re

import pytest
from helpers import two_tank, wait_for

from lodempc_ros import load_config

pytest.importorskip("bokeh")


def start(ros, config):
    (file := ros.folder / "rig.yaml").write_text(config.to_yaml())
    up = ros.lodempc(
        "up", file, "--panel", "--panel-port", 0, *(["--plant", "emulator"] if config["bridge.driver"] else [])
    )
    return wait_for(lambda: re.search(r"http://\S+", up.log.read_text()), "the panel's address", 60)[0]


def test_a_page_that_opens_between_samples_has_the_plan_at_once_and_marks_it_once_it_is_outdated(ros, page):
    url = start(ros, config := load_config("heat_pump"))
    name, until = config.inputs[0].name, ros.diagnostics()
    until("lodempc_controller", "key='samples', value='1'")
    page.open(url)
    plan = wait_for(lambda: (plan := page.drawn(name, "plan")) and len(plan["t"]) > 2 and plan, "the plan")
    assert plan["t"][0] < 0 < plan["t"][1]
    assert "aiting" not in page.text("#findings")
    assert ros.set_parameter("lodempc_controller", "controller.lag", 2000.0).successful
    page.until(f"[data-name={name}] .note", "plan outdated")
    assert (page.drawn(name, "plan")["t"], page.drawn(name, "old_plan")["mean"]) == ([], plan["mean"])


def test_the_log_of_an_earlier_run_can_be_fitted_again_and_no_test_starts_for_an_edited_file(ros, page):
    (ros.folder / "rig.steps.csv").write_text("t,x1,x2,u\n" + "".join(f"{t},0.1,0.05,0\n" for t in range(50)))
    page.open(start(ros, two_tank({"bridge.driver": None})))
    page.show_charts(False)
    page.press("#commission")
    page.press("[data-step='5']")
    page.until("#verdict", "An earlier test has left the log rig.steps.csv")
    page.press("#refit")
    page.until("#step5 .fault", "never changes")
    page.until("#refit", "Fit again")
    (file := ros.folder / "rig.yaml").write_text(file.read_text().replace("0.015", "0.016"))
    page.press("[data-step='4']")
    page.press("#test .apply")
    page.until("#answer.fault", "has been edited since this run began")


def test_trips_are_saved_without_losing_the_reference_and_one_can_be_bypassed(ros, page):
    """The tanks are small, so they fill and drain within seconds."""
    pytest.importorskip("pymodbus")
    quick = {
        "system.constants.A": 3e-4,
        "controller.sample_time": 0.1,
        "bridge.command_timeout": 5,
        "reference.x2": 0.2,
    }
    quick |= {f"system.states.{name}.initial": level for name, level in (("x1", 0.4), ("x2", 0.2))}
    page.open(start(ros, two_tank(quick, {"system.states.x1.trip_min": 0.1})))
    page.show_charts(False)
    until = ros.diagnostics()

    def save_trip(field, value):
        page.press("#manual")
        page.until("#holder", "This page holds")
        page.run("document.querySelector('#step3 details').open = true")
        page.enter(f"[name='{field}']", value)
        page.until("#edit pre", "trip_")
        warnings = page.text("#edit .notes")
        page.press("#save")
        page.until("#answer", "Saved rig.yaml")
        return warnings

    # The rig has drained before its controller started, or does so now. Either way, the trip is an alarm.
    page.press("#commission")
    page.press("[data-step='3']")
    page.press("#stop")
    page.until("#alarms", "Tank 1 is below its trip limit of 0.1000 m")
    page.press("#reset")
    page.until("#answer.fault", "still tripped")
    page.press("#manual")
    page.press("#bypass")
    page.press("#question button")
    page.until("#alarms", "A trip is bypassed")
    page.press("#reset")
    page.until("#findings", "trip is bypassed")
    page.enter("[data-key=u]", "5e-5")
    page.until("#history", "has ended, since Tank 1 is back within that limit")

    page.enter("[data-key=x2]", "0.25")
    until("lodempc_controller", "value='0.25'")
    assert "0.2500 m, is beyond its trip limit of 0.2300 m" in save_trip("x2.trip_max", "0.23")
    assert ros.get_parameter("lodempc_controller", "reference.x2") == 0.25
    page.enter("[data-key=u]", "5.8e-5")
    page.until("#protections", "Tank 2 above 0.2300 m: has stopped")
    assert "beyond its trip" not in save_trip("x2.trip_max", "0.65")
    page.until("#protections", "Tank 2 above 0.6500 m: tried at 0.2300 m")
    assert page.errors() == []


def test_a_schedule_is_named_drawn_ahead_and_overridden_only_after_a_question(ros, page):
    schedule = {
        "rise": {"time": 0, "reference.x2": 0.25, "ramp": 900},
        "stay": {"after": "rise", "until": "x2 >= 0.28"},
        "fall": {"after": "stay", "reference.x2": 0.1},
    }
    page.open(start(ros, two_tank({"bridge.driver": None, "reference.x2": 0.1, "schedule": schedule})))

    def reference():
        return ros.get_parameter("lodempc_controller", "reference.x2")

    def rises():
        ahead = page.drawn("x2", "ahead") or {"y": []}
        return len(set(ahead["y"])) > 1 and ahead["y"][0] < 0.2 and max(ahead["y"]) == 0.25

    page.until("#schedule", "Step\nrise\nTime left\n1")
    assert "Next\nstay" in page.text("#schedule")
    wait_for(rises, "the ramp ahead")
    page.press("#reference button")
    page.until("#answer", "nothing was sent")
    page.enter("[data-key=x2]", "0.22")
    page.until("#question", "A schedule is running")
    assert (reference() < 0.2, rises()) == (True, True)
    page.press("#question button")
    page.until("#schedule", "paused")
    wait_for(lambda: set(page.drawn("x2", "ahead")["y"]) == {0.22} == {reference()}, "the operator's reference")
    page.press("#resume")
    wait_for(rises, "the ramp to go on")
    page.press("#skip")
    page.press("#question button")
    page.until("#schedule", "Step\nstay\nWaits for\nTank 2 ≥")
    assert page.errors() == []
