"""The page beside another loop, and while an input or a sensor is out of service."""

import re

import pytest
from helpers import wait_for
from zoo import rig

pytest.importorskip("bokeh")
pytest.importorskip("rclpy")

TWO_VALVES = rig(
    {"level": ("(0.01*main + 0.01*spare - level)/4", 0, 2, 0.6), "outflow": ("(level - outflow)/2", 0, 2, 0.6)},
    {"main": (0, 100, 35), "spare": (0, 100, 25)},
    {"level": 0.6},
    0.2,
    600,
    bridge__command_timeout=10,
    controller__data_timeout=10,
    system__inputs__main__label="Main valve",
)


def start(ros, page, changes):
    (file := ros.folder / "rig.yaml").write_text(TWO_VALVES.replace(changes).to_yaml())
    up = ros.lodempc("up", file, "--panel", "--panel-port", 0)
    page.open(wait_for(lambda: re.search(r"http://\S+", up.log.read_text()), "the panel's address", 60)[0])


def figure(page, selector):
    return float(wait_for(lambda: re.search(r"[\d.]+", page.text(selector)), selector)[0])


def pass_samples(values, count=5):
    """Of a topic that is published all the time."""
    start = len(values)
    wait_for(lambda: len(values) >= start + count, "some samples")


def test_from_shadow_to_live_and_back_with_an_input_that_is_released_and_one_that_is_held(ros, page):
    commands, levels = {name: ros.listen(name) for name in ("main", "spare")}, ros.listen("level")
    changes = {"system.inputs.main.safe": "release", "system.inputs.spare.safe": "hold"}
    start(ros, page, changes | {"controller.shadow": True, "reference.level": 1.0})

    # The advice stands beside the real input.
    page.until("#headline", "Shadow")
    page.until("#predictions", "outflow")
    wait_for(lambda: min((page.drawn("main", "advice") or {"y": []})["y"][-1:], default=0) > 40, "the advice")
    assert (page.drawn("main", "main")["y"][-1], figure(page, "[data-name=main] output")) == (35, 35)
    assert figure(page, "[data-name=main] .beside") > 36
    page.show_charts(False)

    # Nothing on the page moves an input.
    page.press("#manual")
    page.until("#answer.fault", "in shadow")
    page.press("#commission")
    page.press("[data-step='4']")
    page.press("#test .apply")
    page.until("#answer.fault", "in shadow")

    # The file can be changed all the same. That leaves the controller inactive.
    page.press("[data-step='3']")
    page.press("#step3 summary")
    page.enter("[name='level.trip_max']", "2.5")
    page.press("#save")
    page.until("#answer.good", "Saved rig.yaml")
    page.press("#commission")
    page.press("#automatic")
    page.until("#answer", "only advises until you go live")
    assert "commands nothing" in page.text("#stop")
    page.press("#stop")
    page.until("#answer.fault", "STOP commands nothing")
    page.until("#findings", "Cannot go live")  # the question is put from the state that the page shows
    page.until("[data-name=main] .beside", "advice")
    page.press("#go-live")
    page.until("#question", "Main valve is at 35.00, and the advice is")
    page.press("#question button")
    page.until("#answer.fault", "Refused: reset the rig")
    assert (page.text("#headline"), commands) == ("Shadow", {"main": [], "spare": []})

    page.press("#reset")
    wait_for(lambda: "reset" not in page.text("#findings"), "all nodes to hear of the reset")
    page.press("#go-live")
    page.press("#question button")
    page.until("#on-stop", "Main valve is only released to the device's own loop; spare goes to 0.00")
    wait_for(lambda: commands["main"], "the controller's commands")

    # After a stop, Manual sends nothing until the operator asks, and then starts from the real values.
    page.press("#manual")
    page.until("#holder", "Main valve is released to the device's own loop; spare keeps its value")
    page.enter("#inputs [data-key=main]", "60")
    page.until("[data-name=main] output", "60.00")
    since = wait_for(lambda: commands["main"][-1] == 60 and len(commands["main"]), "the manual value")
    page.press("#stop")
    page.until("#answer", "Stopped until you reset: Main valve is only released")
    page.until("#headline", "Stopped")
    page.until("[data-name=spare] output", "0.00")
    page.press("#reset")
    page.until("#headline", "Manual")
    page.until("#inputs", "not commanded")
    pass_samples(levels)
    counts = [len(each) for each in commands.values()]
    pass_samples(levels)
    assert [len(each) for each in commands.values()] == counts
    page.enter("#inputs [data-key=spare]", "10")
    page.until("[data-name=spare] output", "10.00")
    wait_for(lambda: len(commands["main"]) > counts[0], "a command for the other input")

    page.press("#service summary")
    page.press("#to-shadow")
    page.press("#question button")
    page.until("#headline", "Shadow")
    assert (page.text("#inputs"), set(commands["main"][counts[0] :]), commands["spare"][-1]) == ("", {60}, 10)
    assert 0 not in commands["main"][since:]
    assert page.errors() == []


def test_an_input_a_sensor_and_the_learning_go_out_of_service_and_come_back(ros, page):
    changes = {"system.inputs.main.readback": True, "system.states.outflow.on_fault": "estimate"}
    faults = {"schedule.broken.time": 2, "schedule.broken.jammed.main": 5, "schedule.broken.stuck.outflow": -5}
    start(ros, page, changes | faults)
    page.show_charts(False)
    until, spare = ros.diagnostics(), ros.listen("spare/applied")

    # The reading of a broken wire is no level beyond its limit.
    page.until("#out", "outflow is faulty or silent")
    page.until("#out", "Main valve does not follow its command")
    page.until("#headline.warning", "Degraded")
    page.until("[data-name=outflow] .beside", "estimate 0.")
    page.until("[data-name=main] .beside", "command")
    assert [page.text(f"[data-name={name}] output") for name in ("main", "outflow")] == ["5.00", "-5.000"]

    page.press("#service summary")
    page.press("[data-action=input_manual][data-signal=spare]")
    page.until("[data-name=spare] .note", "in manual")
    page.enter("#move [data-key=spare]", "101")
    page.until("#answer.fault", "spare cannot be 101")
    page.enter("#move [data-key=spare]", "42")
    page.until("#answer", "Set spare 42.00")
    wait_for(lambda: spare[-3:] == [42] * 3, "the manual value")
    page.press("[data-action=input_automatic]")
    page.until("#service", "spare")
    wait_for(lambda: spare[-1] != 42, "the controller's command")

    page.press("[data-action=sensor_out][data-signal=outflow]")
    page.until("[data-name=outflow] .note", "out of service")
    page.press("[data-action=pause_learning]")
    until("lodempc_controller", "learning is paused")
    page.until("#out", "Learning is paused")
    page.resize(390, 800)
    assert page.run("return document.documentElement.scrollWidth") <= 390
    page.press("[data-action=sensor_back]")
    page.until("[data-name=outflow] .note", "sensor fault")
    page.press("[data-action=resume_learning]")
    page.until("#history", "Learning goes on")
    assert page.errors() == []
