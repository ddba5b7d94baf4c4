"""Headless Chromium, which can reach nothing but loopback."""

import json
import os
import shutil

import pytest
from helpers import wait_for

REBOUND = "rebound.test"  # a foreign name that leads to loopback, as after DNS rebinding
PAUSE = 0.1  # seconds between looks at a page, each of which keeps three processes busy


class Browser:
    def __init__(self, folder):
        webdriver = pytest.importorskip("selenium.webdriver")
        chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
        if not (chromium and driver):
            pytest.skip("needs chromium and chromedriver")
        options = webdriver.ChromeOptions()
        options.binary_location = chromium
        flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
        flags += ["disable-component-update", "disable-sync", "disable-dev-shm-usage", "no-proxy-server"]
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

    def text(self, selector):
        """What a person sees there: nothing, if it is absent or hidden."""
        script = "const e = document.querySelector(arguments[0]); return e?.checkVisibility() ? e.innerText : ''"
        return self.run(script, selector)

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

    def point_at(self, selector, share):
        """Moves the mouse to that share of an element's width."""
        from selenium.webdriver import ActionChains

        element = self.driver.find_element("css selector", selector)
        ActionChains(self.driver).move_to_element_with_offset(
            element, int((share - 0.5) * element.size["width"]), 0
        ).perform()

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
