"""Headless Chromium and Firefox, which can reach nothing but loopback."""

import itertools
import json
import os
import re
import shutil
import subprocess

import pytest
from helpers import wait_for

REBOUND = "rebound.test"  # a foreign name that leads to loopback, as after DNS rebinding
PAUSE = 0.1  # seconds between looks at a page, each of which keeps three processes busy


class _Page:
    """A subclass has `run` and `click`."""

    def text(self, selector):
        """What a person sees there: nothing, if it is absent or hidden."""
        script = "const e = document.querySelector(arguments[0]); return e?.checkVisibility() ? e.innerText : ''"
        return self.run(script, selector)

    def show_charts(self, shown):
        """Drawing them takes a fifth of a core, which a test that does not look at them can spare."""
        script = """const style = document.querySelector('#spare') ?? document.createElement('style');
            style.id = 'spare';
            style.textContent = arguments[0] ? '' : '.plot { display: none }';
            document.head.append(style)"""
        self.run(script, shown)

    def until(self, selector, text):
        try:
            wait_for(lambda: text in self.text(selector), f"'{text}' in {selector}", 60, PAUSE)
        except AssertionError as error:
            raise AssertionError(f"{error}. The page says: {self.text('body')}") from None

    def press(self, selector):
        """Clicks a button as soon as it is shown and enabled."""
        script = """const e = document.querySelector(arguments[0]);
            e?.scrollIntoView({block: 'center'});
            return e?.checkVisibility() && !e.disabled && !e.closest('[inert]')"""
        wait_for(lambda: self.run(script, selector), f"{selector} to be enabled", 60, PAUSE)
        self.click(selector)


class Browser(_Page):
    def __init__(self, folder):
        webdriver = pytest.importorskip("selenium.webdriver")
        chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
        if not (chromium and driver):
            pytest.skip("needs chromium and chromedriver")
        options = webdriver.ChromeOptions()
        options.binary_location = chromium
        flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
        flags += ["disable-component-update", "disable-sync", "disable-dev-shm-usage", "no-proxy-server"]
        flags += ["disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,SpareRendererForSitePerProcess"]
        flags += [f"host-resolver-rules=MAP {REBOUND} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        for flag in [*flags, f"user-data-dir={folder}", *["no-sandbox"] * (os.geteuid() == 0)]:
            options.add_argument(f"--{flag}")
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(driver))
        self.run = self.driver.execute_script

    def open(self, url, width=1366, height=768):
        self.driver.get("about:blank")
        self.resize(width, height)
        self.requests(), self.errors()
        self.driver.get(url)

    def resize(self, width, height, scale=1):
        metrics = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": width < 600}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def point_at(self, selector, share):
        """Moves the mouse to that share of an element's width."""
        from selenium.webdriver import ActionChains

        element = self.driver.find_element("css selector", selector)
        ActionChains(self.driver).move_to_element_with_offset(
            element, int((share - 0.5) * element.size["width"]), 0
        ).perform()

    def touch(self, selector):
        """Taps an element's middle with a finger."""
        script = """const e = document.querySelector(arguments[0]);
            e.scrollIntoView({block: 'center'});
            const box = e.getBoundingClientRect();
            return {x: box.x + box.width / 2, y: box.y + box.height / 2}"""
        for kind, points in (("touchStart", [self.run(script, selector)]), ("touchEnd", [])):
            self.driver.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    def download(self, selector, folder):
        """Presses a button, and gives the file that it saves."""
        folder.mkdir()
        self.driver.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(folder)})
        self.press(selector)
        return wait_for(lambda: next(folder.glob("*.csv"), None), "the download")

    def click(self, selector):
        self.driver.find_element("css selector", selector).click()

    def enter(self, selector, text, key="\n"):
        """Types over what a field holds, and presses Enter."""
        wait_for(lambda: self.run("return document.querySelector(arguments[0])?.checkVisibility()", selector), selector)
        self.driver.find_element("css selector", selector).send_keys("\ue009a\ue000", text, key)

    def drawn(self, signal, source):
        """The columns that Bokeh holds for one curve of a signal's chart, or None before it is built."""
        script = """
            const card = [...document.querySelectorAll('.signal')].find((card) => card.dataset.name === arguments[0]);
            card?.scrollIntoView({block: 'center'});
            const view = Bokeh.index.roots.find((view) => card?.contains(view.el));
            return view?.model.document.get_model_by_name(arguments[1]).data"""
        return self.run(script, signal, source)

    def requests(self):
        """The addresses that pages have asked for since the last call, whether they were reached or not."""
        events = [json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance")]
        kinds = ("Network.requestWillBeSent", "Network.webSocketCreated")
        return [e["params"].get("request", e["params"])["url"] for e in events if e["method"] in kinds]

    def errors(self):
        return [entry["message"] for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]


class Firefox(_Page):
    """Driven by its own WebDriver BiDi socket, since Debian has no geckodriver."""

    def __init__(self, folder):
        websocket = pytest.importorskip("websocket")
        if not (program := shutil.which("firefox-esr") or shutil.which("firefox")):
            pytest.skip("needs Firefox")
        folder.mkdir()
        settings = {"proxy.type": 1, "proxy.failover_direct": False, "proxy.allow_bypass": False, "dns.disabled": True}
        for scheme in ("http", "ssl"):  # nobody listens there, and loopback does not use a proxy
            settings |= {f"proxy.{scheme}": "127.0.0.1", f"proxy.{scheme}_port": 1}
        settings |= {"captive-portal-service.enabled": False, "connectivity-service.enabled": False, "trr.mode": 5}
        lines = (f'user_pref("network.{key}", {json.dumps(value)});\n' for key, value in settings.items())
        (folder / "user.js").write_text("".join(lines))
        command = [program, "--headless", "--no-remote", "--profile", folder, "--remote-debugging-port", "0"]
        with (log := folder / "log.txt").open("w") as stream:
            self._process = subprocess.Popen(
                command, stdout=stream, stderr=stream, env=os.environ | {"HOME": str(folder)}
            )
        try:
            address = wait_for(lambda: re.search(r"ws://\S+", log.read_text()), "Firefox", 120, PAUSE)[0]
            self._socket = websocket.create_connection(f"{address}/session", timeout=120, suppress_origin=True)
            self._ids = itertools.count()
            self._call("session.new", capabilities={})
            self._context = self._call("browsingContext.getTree")["contexts"][0]["context"]
        except BaseException:
            self.quit()
            raise

    def open(self, url):
        self._call("browsingContext.navigate", context=self._context, url=url, wait="complete")

    def run(self, script, *arguments):
        expression = f"JSON.stringify((function () {{ {script} }})(...{json.dumps(arguments)}) ?? null)"
        answer = self._call(
            "script.evaluate", expression=expression, target={"context": self._context}, awaitPromise=False
        )
        return json.loads(answer["result"]["value"])

    def click(self, selector):
        script = """const box = document.querySelector(arguments[0]).getBoundingClientRect();
            return [box.x + box.width / 2, box.y + box.height / 2].map(Math.round)"""
        x, y = self.run(script, selector)
        moves = [
            {"type": "pointerMove", "x": x, "y": y},
            *({"type": f"pointer{way}", "button": 0} for way in ("Down", "Up")),
        ]
        self._call(
            "input.performActions",
            context=self._context,
            actions=[{"type": "pointer", "id": "mouse", "actions": moves}],
        )

    def quit(self):
        self._process.terminate()
        self._process.wait(30)

    def _call(self, method, **parameters):
        self._socket.send(json.dumps({"id": (number := next(self._ids)), "method": method, "params": parameters}))
        while (answer := json.loads(self._socket.recv())).get("id") != number:
            pass
        assert answer["type"] == "success", answer
        return answer["result"]
