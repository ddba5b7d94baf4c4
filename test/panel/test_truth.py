"""What the page says, in Chromium and in Firefox, when the device does not do as it is told."""

import contextlib
import http.client
import json
import re
import signal
from urllib.parse import urlsplit

import pytest
from browser import Browser, Firefox
from emulation import Bench
from helpers import read_csv, two_tank, wait_for

from lodempc_ros.config._numbers import describe_quantity
from lodempc_ros.logs.reading._read import read_log

pytest.importorskip("bokeh")
pytest.importorskip("pymodbus")
pytest.importorskip("rclpy")
from std_srvs.srv import Trigger

NOT_CONFIRMED = "The device has not confirmed the safe values"
WITHOUT_WATCHDOG = {
    "controller": {"sample_time": 0.2, "takeover_time": 1, "lengthscale": 5},  # so that the pump is soon at full speed
    "bridge": {"command_timeout": 8, "reply_timeout": 0.5, "heartbeat.register": None},
    "system.constants.A": 0.3,  # so that the tank is never full
}
LOSE_STOPS = """const send = WebSocket.prototype.send;
    WebSocket.prototype.send = function (text) { if (!text.includes('"stop"')) send.call(this, text) }"""
QUANTITIES = """const [cases, done] = arguments;
    import('./text.js').then(({quantity}) => done(cases.map(([x, a, b, unit]) => quantity(x, [a, b], unit))))"""


def start_panel(ros, file, port=0):
    panel = ros.lodempc("panel", file, "--port", port)
    return panel, wait_for(lambda: re.search(r"http://\S+", panel.log.read_text()), "the panel's address", 60)[0]


def post_stop(url, **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
    connection.request("POST", "/stop", json.dumps(""), headers)
    with connection.getresponse() as response:
        return response.status


def test_a_device_that_refuses_hangs_or_is_gone_is_never_called_safe(ros):
    with contextlib.ExitStack() as stack:
        bench = stack.enter_context(Bench(two_tank(WITHOUT_WATCHDOG), ros.folder))
        (file := ros.folder / "rig.yaml").write_text(bench.config.to_yaml())
        bridge = ros.start("bridge", file, "-p", "run.record:=run.csv")
        ros.start("controller", file)
        (panel, url), until, events = start_panel(ros, file), ros.diagnostics(), ros.events()
        stack.callback((firefox := Firefox(ros.folder / "firefox")).quit)
        stack.callback((chromium := Browser(ros.folder / "chromium")).driver.quit)
        pages = firefox, chromium
        for page in pages:
            page.open(url)
            page.show_charts(False)
        chromium.press("#commission")
        chromium.press("[data-step='3']")

        def pump_runs():
            wait_for(lambda: bench.device.outputs["u"] > 1e-4, "the pump to run")
            for page in pages:
                wait_for(lambda page=page: page.text("[data-name=u] .share").split()[:1] not in ([], ["0"]), "its card")

        def all_say_that_it_may_be_on():
            for page in pages:
                page.until("#unconfirmed", f"{NOT_CONFIRMED}. Pump may still be on")
                page.until("#headline.fault", "Not confirmed")
                page.until("[data-name=u].stale .note", "may be on")
                assert not page.text("[data-name=u] .share").startswith("0 ")
                assert "nputs safe" not in page.text("#findings")
            assert bench.device.outputs["u"] > 1e-4

        def recovers():
            for page in pages:
                page.until("#headline", "Stopped")
                assert (page.text("#unconfirmed"), bench.device.outputs["u"]) == ("", 0)
            firefox.press("#reset")
            pump_runs()

        # It refuses writes.
        pump_runs()
        bench.refuses_writes = True
        firefox.press("#stop")
        firefox.until("#answer.fault", NOT_CONFIRMED)
        all_say_that_it_may_be_on()
        answer = ros.call(Trigger, "emergency_stop")
        assert (answer.success, NOT_CONFIRMED in answer.message) == (False, True)
        assert ord(until("lodempc_bridge", NOT_CONFIRMED).level) == 2
        assert [(each["kind"], each["alarm"]) for each in events(NOT_CONFIRMED)][:1] == [("not_confirmed", True)]
        assert "The STOP button: not tried" in chromium.text("#protections")
        bench.refuses_writes = False
        recovers()

        # The loop runs again, but nobody has acknowledged the alarms.
        for page in pages:
            page.until("#headline.warning", "Alarm")

        # It hangs.
        bench.hung = True
        chromium.press("#stop")
        chromium.until("#answer.fault", NOT_CONFIRMED)
        all_say_that_it_may_be_on()
        bench.hung = False
        recovers()

        # The download has the recording's rows, and both have the clock's time.
        log, recording = (
            read_log(chromium.download("#download", ros.folder / "downloads")),
            read_csv(ros.folder / "run.csv"),
        )
        rows = [line.split(",") for line in next((ros.folder / "downloads").iterdir()).read_text().splitlines()[1:]]
        first = recording["t"].tolist().index(float(rows[0][0]))
        assert [float(row[0]) for row in rows] == recording["t"][first:][: len(rows)].tolist()
        assert log.columns["x1"] == pytest.approx(recording["x1"][first:][: len(rows)], nan_ok=True)
        assert recording["t.clock"][-1] - recording["t.clock"][0] == pytest.approx(recording["t"][-1], abs=2)
        assert read_log(ros.folder / "run.csv").signals == ["x1", "x2", "u"]

        # The panel is away for long. Firefox would then hold back its next websocket, had any failed meanwhile.
        firefox.run(
            "window.opened = 0; window.WebSocket = class extends WebSocket { constructor(to) { super(to); opened++ } }"
        )
        panel.terminate()
        assert panel.wait(30) == 0
        firefox.press("#stop")
        firefox.until("#answer.fault", "no connection")
        start_panel(ros, file, urlsplit(url).port)
        firefox.until("#headline", "Alarm")
        assert firefox.run("return opened") == 1

        # Another site cannot stop the rig, but the page can without its websocket. The device is gone by then.
        assert post_stop(url, **{"Content-Type": "text/plain"}) == 403
        assert post_stop(url, **{"Content-Type": "application/json", "Origin": "http://127.0.0.1:1"}) == 403
        chromium.until("#headline", "Alarm")
        pump_runs()
        firefox.run(LOSE_STOPS)
        bench.power_off()
        firefox.press("#stop")
        until("lodempc_bridge", "emergency stop")
        all_say_that_it_may_be_on()

        # A bridge that is killed confirms nothing either.
        bridge.send_signal(signal.SIGKILL)
        chromium.until("#findings", "Silent for")
        all_say_that_it_may_be_on()

        # The page and the nodes write a value alike.
        cases = [
            (v * size, 0, size * high, "m^3")
            for v in (0, 0.123456, -0.7)
            for size in (1e-9, 2e-4, 1, 20, 1e8)
            for high in (0.6, 1)
        ]
        assert chromium.driver.execute_async_script(QUANTITIES, cases) == [describe_quantity(*case) for case in cases]
