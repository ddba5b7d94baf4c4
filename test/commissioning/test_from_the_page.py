"""The six steps in a real browser, with the real nodes, against an emulated device whose truth the page cannot see."""

import contextlib
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from browser import PAUSE, Browser
from emulation import Bench
from helpers import read_csv, wait_for

from lodempc_ros import load_config
from lodempc_ros.config._numbers import describe_quantity

# The rigs are quick, and their timeouts long, so that a busy computer neither takes long nor stops them.
WIRED = """\
# Bench 3, wired by Ann.
/**:
  ros__parameters:
    system:
      states:
        {y}: {{min: 0.0, max: {most}, initial: 0.0, unit: {unit}, trip_max: {trip}, label: The {y}}}  # on AI0
      inputs:
        {u}: {{min: 0.0, max: 100.0, initial: 0.0, safe: 0.0, unit: "%"}}
    controller: {{sample_time: 0.05, data_timeout: 5.0}}
    bridge:
      driver: modbus_tcp
      host: 127.0.0.1
      port: {port}
      command_timeout: 5.0
      reply_timeout: 0.5
      heartbeat: {{register: 1}}  # the firmware watches this
      channels:
        {y}: {{register: 0, scale: 1.0}}
        {u}: {{register: 0, scale: 0.1}}
"""


@dataclass
class Rig:
    y: str
    u: str
    unit: str
    most: float
    trip: float
    scale: float
    offset: float
    noise: float
    plant: dict
    references: tuple
    width: int


TANK = Rig(
    *("level", "pump", "m", 0.6, 0.65, 0.75 / 3200, -0.1875, 0.0006),
    {"rates.level": "1.1*max(pump - 30, 0)/70 - sqrt(level)"},
    references=(0.1, 0.45),
    width=1366,
)
HEATER = Rig(
    *("temperature", "heater", "degC", 100.0, 105.0, 0.04, -20.0, 0.1),
    {"rates.temperature": "(20 + 1.1*heater - temperature)/0.7", "delay.heater": 0.3, "initial.temperature": 20},
    references=(35, 80),
    width=390,
)


@contextlib.contextmanager
def sensor_held_at(bench, rig, value):
    """As in a gauge or a bath."""
    random = np.random.default_rng(round(100 * value))
    bench.device.plant.measure = lambda: {rig.y: value + rig.noise * random.normal()}
    try:
        yield
    finally:
        del bench.device.plant.measure


def walk(rig, ros):
    (folder := ros.folder / rig.y).mkdir()
    file, y, u = folder / "rig.yaml", rig.y, rig.u
    file.write_text(WIRED.format(**vars(rig), port=502))
    truth = {f"bridge.channels.{y}": {"scale": rig.scale, "offset": rig.offset}, f"plant.noise.{y}": rig.noise}
    with Bench(load_config(file, truth | {"plant": rig.plant}), ros.folder) as bench, contextlib.ExitStack() as stack:
        file.write_text(original := WIRED.format(**vars(rig), port=bench.config["bridge.port"]))
        up = ros.lodempc("up", file, "--plant", "bridge", "--panel", "--panel-port", 0, "--namespace", y)
        page = Browser(ros.folder / f"{y}_profile")
        stack.callback(page.driver.quit)
        page.open(
            wait_for(lambda: re.search(r"http://\S+", up.log.read_text()), "the address", 60, PAUSE)[0], rig.width
        )
        page.show_charts(False)

        def save(*lines):
            before = file.read_text()
            for line in lines:
                page.until("#edit pre", line)
            shown = page.run("return [...document.querySelectorAll('#edit .added')].map((each) => each.textContent)")
            assert file.read_text() == before
            page.press("#save")
            page.until("#answer", "Saved rig.yaml")
            assert [line[1:] for line in shown] == [
                x for x in file.read_text().splitlines() if x not in before.split("\n")
            ]

        def reset():
            page.press("#reset")
            page.until("#headline", "Manual")

        # 1. Raw counts trip the rig, and nothing moves.
        page.until("#step1 tbody", f"The {y}")
        page.until("#step1 .notes", "Calibrate it in step 2")
        page.until("#step1 tbody", "(safe)")
        page.until("#headline", "Stopped")
        if rig is HEATER:  # what does not depend on the rig is tried on the one that is fitted sooner
            bench.hung = True
            page.until("#step1 .fault", "no answer")
            bench.hung = False
            page.press("#automatic")
            page.until("#answer.fault", "no model yet")

        # 2.
        page.press("#next")
        shown_raw = "return Number(document.querySelector('#point [name=raw]').placeholder.slice(4))"
        for value in (0.1 * rig.most, 0.9 * rig.most):
            with sensor_held_at(bench, rig, value):
                wait_for(
                    lambda v=value: abs(page.run(shown_raw) - (v - rig.offset) / rig.scale) < 20,
                    "the raw value",
                    pause=PAUSE,
                )
                page.enter("#point [name=value]", f"{value:g}")
                page.until("#step2 tbody", describe_quantity(value, 0, rig.most, rig.unit))
        page.press("#calibrate")
        save("offset", "noise")
        saved = load_config(file)
        for raw in (800, 3000):
            value = raw * saved[f"bridge.channels.{y}.scale"] + saved[f"bridge.channels.{y}.offset"]
            assert value == pytest.approx(raw * rig.scale + rig.offset, abs=rig.noise)
        assert 0.5 < saved.sensors[0].noise / rig.noise < 2
        assert {outputs[u] for _, outputs in bench.history} == {0}
        reset()

        # 3.
        page.press("#next")
        page.enter(f"[data-key={u}]", "50")
        wait_for(lambda: bench.device.outputs[u] == 50, "the input to move")
        page.until(f"[data-name={u}] output", "50")
        page.press("#stop")
        page.until("#protections", "The STOP button: has stopped")
        assert "The trip" in page.text("#protections li:not(.tried)")
        reset()
        page.enter(f"[data-key={u}]", "100")
        page.until("#protections", f"above {describe_quantity(rig.trip, 0, rig.most, rig.unit)}: has stopped")
        wait_for(lambda: bench.device.plant.state[y] < rig.most / 2, "the rig to come back")
        reset()

        # 4. STOP ends the test for good. The next one keeps its bounds, and goes on without the page.
        page.press("#next")
        if rig is HEATER:
            page.press("#test .apply")
            wait_for(lambda: bench.device.outputs[u] > 0, "the first step")
            page.press("#stop")
            page.until("#outcome", "was cut short")
            reset()
            assert bench.device.outputs[u] == 0
        page.enter(f"[name='{y}.max']", f"{0.95 * rig.most:g}", key="")
        start = len(bench.history)
        page.enter(f"[name='{u}.max']", "90")
        page.press("#acknowledge")
        page.until("#headline", "Excitation")
        page.driver.refresh()
        page.show_charts(False)
        page.until("#progress", "of up to")
        shown_bound = "const e = document.querySelector(arguments[0]); return e.checkVisibility() && e.value"
        assert page.run(shown_bound, f"[name='{u}.max']") == "90.00"
        wait_for(lambda: page.text("#step5") or page.text("#outcome"), "the test to end", 240, 5 * PAUSE)
        assert 0 < max(outputs[u] for _, outputs in bench.history[start:]) <= 90

        # 5. STOP answers during the fit.
        page.press("#stop")
        page.until("#answer.good", "Stopped")
        reset()
        wait_for(lambda: page.text("#trials") or page.text("#step5 .fault"), "the fit", 240, 5 * PAUSE)
        page.until("#trials", "of 20 stress trials pass")
        assert "of its range" in page.text("#coverage")
        assert "They do not test the model against the rig" in page.text("#trials")
        assert bench.device.outputs[u] == 0
        wait_for(lambda: page.run("return [...document.images].every((each) => each.naturalWidth)"), "the pictures")
        log = read_csv(page.download("#log", ros.folder / f"{y}_log"))
        assert 0.5 * rig.most < np.nanmax(log[y]) < 0.95 * rig.most
        models = page.text("#review dl")
        page.show_charts(True)
        page.press("#accept")
        save("rate:", "reference")

        # 6. From manual, the input neither jumps nor passes through `safe`.
        page.press("[data-step='3']")
        page.enter(f"[data-key={u}]", "50")
        wait_for(lambda: bench.device.outputs[u] == 50, "the input to move")
        page.press("[data-step='6']")
        page.until("#reference", "can reach")
        start = len(bench.history)
        page.press("#close")
        page.until("#loop", "The loop is closed")
        assert abs(wait_for(lambda: bench.history[start:], "a command")[0][1][u] - 50) < 20
        for reference in rig.references:
            page.enter(f"[data-key={y}]", str(reference))
            holds(bench, rig, reference)
        page.press("#keep")
        save(str(rig.references[-1]))
        assert page.run("return document.documentElement.scrollWidth") <= rig.width
        assert page.errors() == []

        up.send_signal(signal.SIGINT)
        assert up.wait(60) == 0
        assert "Traceback" not in up.log.read_text()
        assert bench.device.outputs[u] == 0
    logs = ["rig.steps.csv", "rig.steps_2.csv"] if rig is HEATER else ["rig.steps.csv"]
    backups = [f"rig.before_{k}.yaml" for k in "123"]
    assert sorted(each.name for each in folder.iterdir()) == [*backups, *logs, "rig.yaml"]
    assert read_csv(folder / logs[-1])[y] == pytest.approx(log[y], nan_ok=True)
    assert (folder / "rig.before_1.yaml").read_text() == original
    assert re.findall("#.*", original) == [each for each in re.findall("#.*", file.read_text()) if each in original]
    return load_config(file), models


def holds(bench, rig, reference):
    """Waits until the true value has stayed within 1 % of the range for 40 samples."""
    plant, since = bench.device.plant, [bench.device.plant.time]

    def has_stayed():
        if abs(plant.state[rig.y] - reference) > 0.01 * rig.most:
            since.append(plant.time)
        return plant.time - since[-1] > 2.0

    wait_for(has_stayed, f"{rig.y} to hold {reference}", 90, 0.02)


def test_a_tank_and_a_heater_go_from_their_wires_to_closed_loops(ros):
    """Side by side, since most of the time is spent waiting for the rigs."""
    pytest.importorskip("bokeh"), pytest.importorskip("pymodbus")
    with ThreadPoolExecutor() as pool:
        walks = [pool.submit(walk, rig, ros) for rig in (TANK, HEATER)]
    (tank, tank_models), (heater, _) = (each.result() for each in walks)
    assert "table" in tank_models
    assert (tank.reference, tank["system.states.level.trip_max"]) == ({"level": 0.45}, 0.65)
    assert heater.inputs[0].delay == pytest.approx(0.3, abs=0.15)
