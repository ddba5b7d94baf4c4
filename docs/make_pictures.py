"""Redraws the pictures of the README and the manual. Run it with `make pictures`.

It uses the tests' helpers, and needs Debian's `chromium` and `chromium-driver`. With the argument `cycle`, it redraws
only the picture of the daily cycle, which needs no browser.
"""

import contextlib
import re
import shlex
import shutil
import signal
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

DOCS = Path(__file__).resolve().parent
sys.path += [str(DOCS.parent), str(DOCS.parent / "test")]

import cycle_picture  # noqa: E402
import tutorial  # noqa: E402
from browser import Browser  # noqa: E402
from helpers import blocks, wait_for  # noqa: E402
from ros_harness import Domain  # noqa: E402

# Noise, a wrong valve and two steps, so that the page has something to show.
TWO_TANK = {
    "reference.x2": 0.2,
    "plant.constants.c2R": 2.9e-5,
    "plant.noise.x1": 0.002,
    "plant.noise.x2": 0.002,
    "schedule.down.time": 150,
    "schedule.down.reference.x2": 0.12,
    "schedule.up.time": 320,
    "schedule.up.reference.x2": 0.2,
}


def run(ros: Domain, words: list[str]) -> None:
    process = ros.lodempc(*words)
    if process.wait(300):
        sys.exit(f"lodempc {' '.join(words)} failed:\n{process.log.read_text()}")


def recorded_seconds(recording: Path) -> float:
    times = re.findall(r"(?m)^([\d.]+),", recording.read_text()) if recording.exists() else []
    return float(times[-1]) if times else 0.0


@contextlib.contextmanager
def page_of(ros: Domain, words: list[object]) -> Iterator[Browser]:
    with contextlib.ExitStack() as stack:
        browser = Browser(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        stack.callback(browser.driver.quit)
        process = ros.lodempc(*words)
        stack.callback(process.wait, 30)
        stack.callback(process.send_signal, signal.SIGINT)
        browser.open(wait_for(lambda: re.search(r"http://\S+", process.log.read_text()), "the address", 60)[0])
        yield browser


def photograph(ros: Domain, words: list[str], seconds: float, picture: Path) -> None:
    """Starts a loop with its page, and saves the page when the rig has run for that long."""
    recording = ros.folder / "photographed.csv"
    recording.unlink(missing_ok=True)
    with page_of(ros, [*words, "--csv", recording]) as browser:
        browser.until("#headline", "Running")
        browser.driver.find_element("xpath", "//select[@id='span']/option[.='5 min']").click()
        browser.run("document.activeElement.blur()")
        wait_for(lambda: recorded_seconds(recording) >= seconds, f"{seconds} s of the run", 300)
        browser.driver.save_screenshot(str(picture))


def photograph_fit(ros: Domain, picture: Path) -> None:
    """The rehearsal of the commissioning guide, up to its fifth step."""
    (ros.folder / "copy.yaml").write_text(blocks("docs/commissioning.md", "yaml")[0])
    rehearsal = next(block for block in blocks("docs/commissioning.md", "bash") if "copy.yaml" in block)
    words = shlex.split(rehearsal.replace("\\\n", ""))[1:]
    with page_of(ros, [*words, "--set=plant.noise.level=0.001", "--set=bridge.command_timeout=30"]) as browser:
        browser.resize(1366, 1560)
        browser.press("[data-step='4']")
        browser.until("[data-name=level] output", "0.")
        browser.press("#test .apply")
        wait_for(lambda: browser.run("return document.querySelector('#stress').naturalWidth"), "the fit", 600)
        browser.driver.save_screenshot(str(picture))


def main() -> None:
    if sys.argv[1:] not in ([], ["cycle"]):
        sys.exit("the only picture that can be redrawn alone is `cycle`.")
    cycle_picture.draw(DOCS / "cycle.png")
    if sys.argv[1:]:
        return
    (DOCS / "tutorial").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as name, Domain(folder := Path(name)) as ros:
        for words, refused in tutorial.commands(folder):
            if "--panel" in words:
                photograph(ros, words, 320, DOCS / "tutorial/panel.png")
            elif not refused:
                run(ros, words)
        for picture in folder.glob("*.png"):
            shutil.copy(picture, DOCS / "tutorial")
        run(ros, ["up", "two_tank", "--speed", "max", "--duration", "300", "--csv=demo.csv", "--plot=demo.png"])
        shutil.copy(folder / "demo.png", DOCS)
        overrides = [f"--set={key}={value}" for key, value in TWO_TANK.items()]
        photograph(ros, ["up", "two_tank", "--speed", "10", "--panel", *overrides], 350, DOCS / "panel.png")
        photograph_fit(ros, DOCS / "commissioning.png")
        ros.processes.clear()  # all have ended well, so their logs need not be printed


if __name__ == "__main__":
    main()
