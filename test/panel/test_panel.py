"""The operator's page, in a real browser against the real nodes."""

import asyncio
import contextlib
import http.client
import http.server
import json
import math
import pickle
import re
import signal
import socket
import sys
import threading
from functools import partial
from itertools import accumulate, product
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from browser import PAUSE, REBOUND
from helpers import two_tank, wait_for
from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros import Config
from lodempc_ros.config._config import merge
from lodempc_ros.logs.reading._read import read_log
from lodempc_ros.panel._headline import GOOD, headline
from lodempc_ros.panel._trend import BUCKETS, Trend
from lodempc_ros.simulation._plant import Plant

TOKEN = "correct horse bättery staple"
MARKUP = '<img src="http://127.0.0.1:1/" onerror="document.title=1">$$x$$'
FAST = {"run.speed": 10, "bridge.command_timeout": 20}


def start_panel(ros, config, *words, **options):
    file = ros.folder / "my_rig.yaml"
    file.write_text(config.to_yaml())
    process = ros.spawn("-m", "lodempc_ros", "panel", file, "--port", 0, *words, **options)
    return process, wait_for(lambda: re.search(r"http://\S+", process.log.read_text()), "the panel's address", 60)[0]


def start_loop(ros, config, *words):
    return [ros.start(role, config, *words) for role in ("plant", "controller")]


def settles(values, value):
    """Waits until several new values in a row are `value`."""
    start = len(values)
    wait_for(lambda: values[start:][-5:] == [pytest.approx(value)] * 5, f"{value}")


@given(st.lists(st.tuples(st.sampled_from([0, 0.01, 0.2]), st.floats(-1e6, 1e6)), min_size=1, max_size=400))
def test_a_trend_keeps_its_order_its_extremes_and_its_end(samples):
    trend, times, values = Trend([100]), list(accumulate(gap for gap, _ in samples)), [value for _, value in samples]
    for time, value in zip(times, values, strict=True):
        trend.add(time, value, time, 1.0)
    shown = trend.points(100, times[-1])
    remaining = zip(times, values, strict=True)
    assert all(point in remaining for point in shown)  # in their order
    assert (min(y for _, y in shown), max(y for _, y in shown)) == (min(values), max(values))
    assert shown[-1] == (times[-1], trend.last) == (times[-1], values[-1])


def test_days_of_samples_take_no_more_room_than_one_and_still_show_a_spike_and_a_gap():
    day, trend, sizes = 86_400, Trend([60, 86_400]), []
    for time, value in enumerate(np.random.default_rng(0).random(3 * day).tolist()):
        if not 2.5 * day < time < 2.6 * day:
            trend.add(time, 50.0 if time == 2 * day + 1234 else value, time, 3.0)
        if time % day == day - 1:
            sizes.append(len(pickle.dumps(trend)))
    assert sizes[1] == pytest.approx(sizes[2], abs=100)
    assert sizes[2] < 30_000
    shown = trend.points(day, 3 * day)
    assert len(shown) <= 3 * (BUCKETS + 2)
    assert shown[0][0] <= 2 * day <= shown[1][0]
    assert (2 * day + 1234, 50.0) in shown
    assert [time for time, value in shown if math.isnan(value)] == [2.6 * day]


def test_scrolling_back_gets_the_finest_trend_that_reaches_so_far():
    trend = Trend([60, 3600], depth=4)
    for time in np.arange(0, 3600, 0.1).tolist():
        trend.add(time, time % 1, time, 3.0)
    near, far = trend.points(60, 3400), trend.points(60, 1000)
    assert (near[0][0] <= 3340 <= near[1][0], near[-2][0] <= 3400 < near[-1][0], len(near) > BUCKETS) == (True,) * 3
    assert (far[0][0] <= 940, far[-1][0] >= 1000, 5 < len(far) < 20) == (True,) * 3


def test_bad_arguments_are_refused_with_their_cause(cli, monkeypatch):
    monkeypatch.delenv("LODEMPC_PANEL_TOKEN", raising=False)
    for words, cause in (
        (["--listen", "0.0.0.0"], "Set LODEMPC_PANEL_TOKEN"),
        (["--listen", "::"], "Set LODEMPC_PANEL_TOKEN"),
        (["--listen", ""], "IP addresses"),
        (["--port", "70000"], "from 0 to 65535"),
        (["--namespace", "rig 1"], "no ROS namespace"),
    ):
        code, output, errors = cli("panel", "two_tank", *words)
        assert (code, output, cause in errors) == (2, "", True), errors
    monkeypatch.setenv("LODEMPC_PANEL_TOKEN", "secret")
    assert "16 or more" in cli("panel", "two_tank")[2]
    monkeypatch.delenv("LODEMPC_PANEL_TOKEN")
    pytest.importorskip("bokeh"), pytest.importorskip("rclpy")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in cli("panel", "two_tank", "--port", taken.getsockname()[1])[2]
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert "`panel` extra" in cli("panel", "two_tank")[2]


def test_an_operator_watches_and_runs_the_rig(ros, page):
    config = two_tank(FAST, {"system.states.x1.unit": MARKUP, "system.states.x1.trip_max": 0.7})
    plant, controller = start_loop(ros, config, "-r", "__ns:=/rig")
    panel, url = start_panel(ros, config.replace({"run.speed": None}), "--namespace", "rig", "--title", MARKUP)
    pump, target = ros.listen("/rig/pump/command/applied"), ros.listen("/rig/target/x2")
    assert url.startswith("http://127.0.0.1:")
    page.open(url)
    page.until("#headline", "Running")
    page.until("#where", "/rig · 10 × real time")
    assert page.text("#name") == page.text("[data-name=x1] .unit") == MARKUP

    # Trends, with limits and reference, go on into the future.
    plan = wait_for(lambda: (plan := page.drawn("u", "plan")) and len(plan["t"]) > 2 and plan, "the plan")
    assert plan["t"][0] <= 0 < plan["t"][-1]
    assert all(0 <= low <= high <= 2e-4 for low, high in zip(plan["low"], plan["high"], strict=True))
    assert plan["low"] != plan["high"]
    wait_for(
        lambda: (page.drawn("x1", "limits"), page.drawn("x1", "trips")) == ({"y": [0, 0.6]}, {"y": [0.7]}), "limits"
    )
    wait_for(lambda: (page.drawn("x2", "reference") or {"y": []})["y"][-1:] == [pytest.approx(0.293578)], "reference")
    assert page.drawn("x1", "reference")["y"] == []
    assert page.drawn("x2", "main")["y"][-1] == pytest.approx(float(page.text("[data-name=x2] output")), abs=0.03)

    # Labels, readable numbers, clock times, values at the pointer, scrolling back, and a download.
    assert page.text("[data-name=x2] h3") == "Tank 2"
    assert re.fullmatch(
        r"\d+ % of range\s+[\d.]+×10⁻⁶ m³/s", " ".join(page.text(f"[data-name=u] .{x}") for x in ("share", "value"))
    )
    page.until("#reference", "can reach 0.0000 to 0.")
    assert 0.298 <= float(re.search(r"can reach 0.0000 to (\S+)", page.text("#reference"))[1]) <= 0.3
    page.point_at("[data-name=x2] .chart", 0.85)
    page.until("[data-name=x2] .hover", "reference 0.2936 m")
    assert re.match(r"\d\d:\d\d:\d\d", page.text("[data-name=x2] .hover"))
    page.click("#span option[value='60']")
    wait_for(lambda: page.drawn("x2", "main")["t"][0] <= -60, "a minute's trend")
    page.click("#earlier")
    wait_for(lambda: page.drawn("x2", "main")["t"][-1] < -29, "the earlier trend")
    log = read_log(page.download("#download", ros.folder / "downloads"))
    assert 0 < np.nanmin(log.columns["x2"]) <= np.nanmax(log.columns["x2"]) < 0.3
    assert (log.units["x2"], 25 < log.times[-1] <= 60) == ("m", True)
    page.click("#live")
    wait_for(lambda: page.drawn("x2", "main")["t"][-1] > -29, "the present trend")

    for text, reason in (
        ("\ue003", "Tank 2 is empty"),
        ("0,2", "not a comma"),
        ("7", "outside the limits"),
        ("0.5", "equilibrium"),
    ):
        page.enter("[data-key=x2]", text)
        page.until("#answer.fault", reason)
    assert target[-1] == pytest.approx(0.293578)
    assert "reference." not in page.text("#answer")
    page.until("#reference .unsent", "In force: 0.2936 m")
    page.click("#automatic")
    page.until("#question", "has not been set")
    page.click("#question button:nth-child(2)")
    wait_for(lambda: page.run("return document.querySelector('[data-key=x2]').value") == "0.2936", "the old value")
    page.click("#reference button")
    page.until("#answer", "nothing was sent")
    page.enter("[data-key=x2]", "0.28")
    settles(target, 0.28)
    assert ros.set_parameter("/rig/lodempc_controller", "reference.x2", 0.29).successful
    wait_for(lambda: page.run("return document.querySelector('[data-key=x2]').value") == "0.2900", "the form to follow")

    def runs():
        """Alarms keep the header from saying so, and the last of them may come late."""
        press = "document.querySelector('#acknowledge:not([hidden])')?.click()"
        wait_for(lambda: page.run(press) or page.text("#headline") == "Running", "the loop to run", 60, PAUSE)

    def go_manual():
        runs()
        page.click("#manual")
        page.until("#answer.good", "Manual")
        page.until("#holder", "This page holds")

    def set_pump(value):
        page.enter("[data-key=u]", str(value))
        settles(pump, value)

    def go_automatic():
        page.click("#automatic")
        page.until("#answer.good", "Automatic")
        runs()

    # Manual takes over from the last command, without a moment at `safe`.
    wait_for(lambda: len(pump) > 5 and min(pump[-5:]) > 4e-5, "the pump to run")
    commands = ros.listen("/rig/pump/command")
    wait_for(lambda: commands, "a command")
    go_manual()
    wait_for(lambda: ros.node.count_publishers("/rig/pump/command") == 1, "the controller to leave")
    settles(pump, commands[-1])
    assert min(commands) > 0
    page.enter("[data-key=u]", "1")
    page.until("#answer.fault", "It takes 0.0×10⁻⁶ m³/s to 200.0×10⁻⁶ m³/s")
    page.enter("[data-key=u]", "40.0×10⁻⁶")
    settles(pump, 4e-5)
    set_pump(5e-5)

    # After a stop, a reset does not start the pump again.
    page.click("#stop")
    page.until("#headline", "Stopped")
    page.until("#findings", "until you reset: emergency stop")
    assert page.text("#findings .good") == ""
    page.enter("[data-key=u]", "5e-5")
    page.until("#answer.fault", "Reset it first")
    page.click("#reset")
    page.until("#headline", "Manual")
    settles(pump, 0.0)
    set_pump(6e-5)

    # The stop is an alarm, which stays until it is acknowledged. The rest is history.
    page.until("#alarms", "Stopped by an emergency stop")
    assert "alarm" in page.text("#unacknowledged")
    for text in (
        "The reference of Tank 2 is now 0.2800 m",
        "Manual was chosen",
        "Reset. The mode is manual",
        "Pump 60.0×10⁻⁶ m³/s",
    ):
        page.until("#history", text)
    page.click("#acknowledge")
    page.until("#history", "acknowledged")
    wait_for(lambda: "emergency stop" not in page.text("#alarms"), "the alarm to go")

    # A controller that restarts leaves the rig in manual.
    controller.kill()
    commands.clear()
    controller = ros.start("controller", config, "-r", "__ns:=/rig")
    page.until("#alarms", "The controller restarted after an unexpected end")
    settles(commands, 6e-5)
    assert (set(commands), page.text("#headline")) == ({6e-5}, "Manual")

    # The page fits a phone, and has asked nobody else for anything.
    page.resize(360, 740)
    wait_for(lambda: page.run("return [innerWidth, document.documentElement.scrollWidth]") == [360, 360], "it to fit")
    page.touch("[data-name=x2] .chart")
    page.until("[data-name=x2] .hover", "actual")
    page.touch("#name")
    assert page.text("[data-name=x2] .hover") == ""
    page.run("scrollTo(0, 1e4)")
    assert page.run("return document.elementFromPoint(320, 40).id") == "stop"
    assert {urlsplit(address).netloc for address in page.requests()} - {""} == {urlsplit(url).netloc}
    assert page.errors() == []

    # Closing the page ends manual control, but not automatic control.
    page.driver.get("about:blank")
    settles(pump, 0.0)
    page.open(url)
    page.until("#holder", "No page holds")
    go_automatic()
    page.driver.get("about:blank")
    wait_for(lambda: ros.node.count_subscribers("/rig/plan") == 0, "the plan to be spared")
    start = len(pump)
    wait_for(lambda: len(pump) > start + 25 and pump[-1] > 0, "the loop to go on")

    # Stale data looks stale.
    page.open(url)
    runs()
    plant.send_signal(signal.SIGSTOP)
    page.until("[data-name=x2].stale .note", "s old")
    page.until("#findings", "Silent for")
    plant.send_signal(signal.SIGCONT)
    go_manual()
    assert page.text(".stale") == ""

    # A panel that is killed in manual leaves the pump to the rig's timeout.
    set_pump(7e-5)
    panel.kill()
    settles(pump, 0.0)
    page.until("#lost", "No connection")
    page.click("#stop")
    page.until("#answer.fault", "no connection")
    assert (plant.poll(), controller.poll()) == (None, None)


def handshake(url, **headers):
    """The status with which the panel answers a request for its socket."""
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
    upgrade = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
    connection.request("GET", "/socket", headers={"Sec-WebSocket-Key": "A" * 22 + "==", **upgrade, **headers})
    with connection.getresponse() as response:
        return response.status


def talk(url, *messages):
    """What the panel says to these messages before it closes the socket, and the code with which it does."""
    from tornado.websocket import WebSocketClosedError, websocket_connect

    async def run():
        connection = await websocket_connect(f"ws{url[4:]}socket")
        with contextlib.suppress(WebSocketClosedError):
            for message in messages:
                await connection.write_message(message if isinstance(message, str) else json.dumps(message))
        return [next(iter(json.loads(text))) async for text in replies(connection)], connection.close_code

    async def replies(connection):
        while text := await connection.read_message():
            yield text

    return asyncio.run(asyncio.wait_for(run(), 30))


# Tries to run the pump through a socket, and gives whether that opened.
MOVE_THE_PUMP = """
    const [address, done] = arguments, socket = new WebSocket(address);
    socket.onerror = () => done(false);
    socket.onopen = () => socket.send(JSON.stringify({token: ""}));
    socket.onmessage = () => { socket.send(JSON.stringify({action: "inputs", values: {u: "1e-4"}})); done(true); };
    window.kept = socket;"""


def test_another_site_cannot_move_the_pump(ros, page, tmp_path):
    config = two_tank(FAST)
    ros.start("plant", config)
    (panel, url), pump = start_panel(ros, config), ros.listen("pump/command/applied")
    address, port = f"ws{url[4:]}socket", urlsplit(url).port
    (tmp_path / "index.html").write_text(f'<iframe src="{url}"></iframe>')
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as other:
        threading.Thread(target=other.serve_forever, args=(0.05,), daemon=True).start()
        page.open(f"http://127.0.0.1:{other.server_port}/")
        other.shutdown()
    assert not page.driver.execute_async_script(MOVE_THE_PUMP, address)
    errors = str(page.errors())
    assert "403" in errors
    assert "frame-ancestors" in errors
    page.driver.switch_to.frame(0)
    assert page.run("return document.querySelector('#stop')") is None

    page.open(f"http://{REBOUND}:{port}/")
    assert "403" in page.text("body")
    for origin in ("null", "http://127.0.0.1", f"http://127.0.0.1.{REBOUND}:{port}"):
        assert handshake(url, Origin=origin) == 403
    for host, status in ((REBOUND, 403), (f"localhost.{REBOUND}", 403), ("localhost", 101), ("[::1]", 101)):
        assert handshake(url, Host=f"{host}:{port}", Origin=f"http://{host}:{port}") == status
    for nonsense in ("[" * 60_000, "NaN", {"action": "fly", "values": {}}, {"span": 7, "charts": []}):
        assert talk(url, {"token": ""}, nonsense)[1] == 4400
    settles(pump, 0.0)
    assert max(pump) == 0

    # From the page's own origin the same script works, even without a controller.
    page.open(url)
    page.until("#findings", "Not found")
    assert page.driver.execute_async_script(MOVE_THE_PUMP, address)
    settles(pump, 1e-4)
    page.until("#holder", "Another page holds")

    # Without a controller too, a tank that overflows is an alarm.
    page.enter("[data-key=u]", "2e-4")
    page.until("#headline.fault", "Beyond limit")
    page.until("#alarms", "Tank 1 is above its limit of 0.6000 m")
    commands = ros.listen("pump/command")
    wait_for(lambda: commands, "a command")
    panel.terminate()
    assert panel.wait(30) == 0
    wait_for(lambda: commands[-1] == 0, "a last, safe command")
    assert "Traceback" not in panel.log.read_text()
    page.until("#lost", "The panel was closed")


def test_when_the_controller_dies_under_up_the_page_says_so_and_that_the_inputs_are_safe(ros, page, cli):
    pytest.importorskip("pymodbus")
    words = ("--plant", "emulator", "--speed", "5", "--set", "bridge.command_timeout=20", "--csv", "run.csv", "--panel")
    up = ros.lodempc("up", "two_tank", "--set", "run.memory=memory", *words)
    page.open(wait_for(lambda: re.search(r"http://\S+", up.log.read_text()), "the panel's address", 60)[0])
    page.until("#headline", "Running")
    next(child for child in psutil.Process(up.pid).children() if "controller" in child.cmdline()).kill()
    assert up.wait(60) == 1
    assert (ros.folder / "memory/simulated/lodempc_bridge.json").is_file()
    page.until("#headline", "Ended")
    page.until("#lost:not(.unsafe)", "The controller was killed by signal 9")
    assert page.text("#lost").endswith("The bridge ended. The device has taken the safe values.")
    assert re.search(r"\d\d:\d\d:\d\d .* s +ALARM +The controller was killed by signal 9", cli("report", "run.csv")[1])


@pytest.mark.parametrize("mode", [None, "shadow", "stopped", "manual", "automatic", "excitation"])
def test_the_headline_is_green_only_while_the_controller_runs_the_rig(mode):
    for status, level, latched, beyond in product(["ok", "excitation_over"], range(4), [False, True], [False, True]):
        runs = mode in ("automatic", "excitation") and (status, level, latched, beyond) == ("ok", 0, False, False)
        assert (headline(mode, status, [0, level], latched=latched, beyond=beyond)[0] == GOOD) == runs
    assert headline("automatic", "reference_missed", [1], latched=False, beyond=False) == (1, "Off reference")
    assert headline("excitation", "reference_missed", [0], latched=False, beyond=False) == (0, "Excitation")
    assert headline(mode, "ok", [0], latched=False, beyond=False, alarmed=True)[0] != GOOD


def test_with_a_token_nothing_is_shown_or_done_without_it(ros, page):
    panel, url = start_panel(ros, two_tank(), environment={"LODEMPC_PANEL_TOKEN": TOKEN})
    stop = {"action": "stop", "values": {}}
    assert talk(url, stop) == talk(url, {"span": 60, "charts": []}) == ([], 4400)
    assert talk(url, {"token": ""}, stop) == talk(url, {"token": TOKEN[:-1]}, {"token": TOKEN}, stop) == ([], 4401)
    page.open(url.replace("127.0.0.1", REBOUND))  # with a token, it answers to any name
    page.enter("#login input", "a guess")
    page.until("#answer.fault", "not the token")
    assert "x2" not in page.driver.page_source
    page.click("#stop")
    page.until("#login", "STOP needs the token")
    page.enter("#login input", TOKEN)
    page.until("[data-name=x2].stale", "no data")
    page.until("#alarms", "STOP was pressed")
    page.click("#stop")
    page.until("#answer.fault", "no node serves /emergency_stop")
    ros.start("plant", two_tank())
    ros.diagnostics()("lodempc_plant", "until `reset` is called: emergency stop")
    assert TOKEN not in panel.log.read_text()


ROOM = {
    "system": {
        "constants": {"gain": 30, "tau": 40},
        "states": {
            "air": {"rate": "(outside + gain*heat - air)/tau", "min": 0, "max": 40, "initial": 20, "measured": False}
        },
        "outputs": {"felt": {"value": "air + 0.2*(outside - air)", "min": 0, "max": 40, "unit": "°C", "noise": 0.02}},
        "loads": {"outside": {"min": -20, "max": 30, "initial": 5}},
        "inputs": {
            "heat": {"min": 0, "max": 1, "initial": 0.5, "levels": [0, 0.25, 0.5, 0.75, 1], "at_most": "outside/5"}
        },
    },
    "reference": {"felt": {"min": 18}},
    "controller": {"sample_time": 1, "minimise": "heat", "minimise_unit": "kW"},
    "plant": {"constants": {"gain": 24}},
    "run": {"speed": 20},
}


def test_outputs_loads_bands_levels_faults_and_learnt_values_show_on_a_rig_with_its_own_drivers(ros, page):
    from std_msgs.msg import Float64

    config = Config(merge({}, ROOM), "room.yaml")
    plant, commands, broken = Plant(config), ros.listen("heat"), {}
    publishers = {name: ros.node.create_publisher(Float64, name, 1) for name in ("outside", "felt")}

    def sample():
        plant.apply({"heat": commands[-1] if commands else 0.5})
        plant.advance_to(plant.time + 1)
        for name, value in (plant.measure() | broken).items():
            publishers[name].publish(Float64(data=value))

    ros.start("controller", config)
    page.open(start_panel(ros, config)[1])
    ros.node.create_timer(0.05, sample)
    page.until("#findings", "No bridge or simulator")
    page.until("[data-name=outside] .title", "5.00")
    assert [page.text(f"[data-name={name}] .kind") for name in ("felt", "outside", "air")] == [
        "measured",
        "load",
        "estimated",
    ]
    for name in ("felt", "outside", "air"):
        wait_for(lambda name=name: len((page.drawn(name, "plan") or {"t": []})["t"]) > 2, f"the plan of {name}")

    page.until("#findings", "kWh so far")
    wait_for(lambda: page.drawn("heat", "at_most")["y"][-1:] == [1], "the moving limit")
    wait_for(lambda: set(page.drawn("felt", "band")["low"]) == {18}, "the band")
    assert page.drawn("felt", "band")["high"][0] > 40
    page.enter("[data-key='felt.max']", "17")
    page.until("#answer.fault", "felt")
    page.enter("[data-key='felt.max']", "22")
    wait_for(
        lambda: [set(page.drawn("felt", "band")[side]) for side in ("low", "high")] == [{18}, {22}], "the new band"
    )
    assert ros.set_parameter("lodempc_controller", "system.outputs.felt.max", 30).successful
    wait_for(lambda: page.drawn("felt", "limits") == {"y": [0, 30]}, "the new limit")
    page.until("#learnt dl", "Delay margin")

    broken["felt"] = -127.0
    page.until("#headline", "Sensor fault")
    page.until("#findings", "felt")
    page.until("[data-name=felt].outside", "-127")
    page.resize(360, 740)  # from here on, the buttons must be within reach on a phone
    broken.clear()
    page.until("[data-name=felt]:not(.outside)", "felt")
    page.click("#reset")
    page.until("#answer.good", "Reset")
    page.until("#headline.warning", "Alarm")
    page.press("#acknowledge")
    wait_for(lambda: page.text("#headline") in ("Running", "Warning"), "control to resume")

    page.click("#manual")
    page.until("#holder", "This page holds")
    page.click("[data-key=heat] :nth-child(4)")
    page.click("#inputs button")
    settles(commands, 0.75)
    broken["outside"] = 2.6  # so the `at_most` falls below the value that is held
    settles(commands, 0.5)
    assert ros.set_parameter("lodempc_controller", "system.inputs.heat.at_most", "outside/10").successful
    settles(commands, 0.25)
    page.click("[data-key=heat] :nth-child(5)")
    page.click("#inputs button")
    page.until("#answer.fault", "heat cannot be 1.0000. Its upper limit is 0.2600 now")
    page.click("#stop")
    page.until("#headline", "Stopped")
    settles(commands, 0.0)
    assert page.errors() == []
