"""The controller as a process: latency, start-up, memory, and the highest loop rate."""

import contextlib
import gc
import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

import numpy as np
import rclpy
from std_msgs.msg import Float64

from lodempc_ros import load_config
from lodempc_ros.nodes._discovery import announce_often
from lodempc_ros.nodes._inbox import Inbox, latest
from lodempc_ros.simulation._plant import Plant

from .tables import table

BARE = ["-m", "benchmarks.bare_node"]
_domains = itertools.cycle(range(1, 20))


def controller(rate: float) -> list[str]:
    return [
        "-m",
        "lodempc_ros.nodes._main",
        "controller",
        "--ros-args",
        "--params-file",
        "two_tank",
        "-p",
        f"run.speed:={rate}",
    ]


class Rig:
    """The two-tank plant on its topics, with a clock on each answer."""

    def __init__(self, node: rclpy.node.Node) -> None:
        self._inbox, self._answers = Inbox(node), []
        self._inbox.subscribe(
            Float64, "pump/command", lambda m: self._answers.append((perf_counter(), m.data)), latest()
        )
        self._publishers = [node.create_publisher(Float64, f"tank{k}/level", 1) for k in (1, 2)]
        self._config = load_config("two_tank")

    def run(self, rate: float, samples: int, *, until_answered: bool = False) -> np.ndarray:
        """The seconds from each sample's first level to its command; NaN if that came after the next sample was due."""
        plant, start, delays = Plant(self._config), perf_counter(), []
        for k in range(samples):
            messages = [Float64(data=value) for value in plant.measure().values()]
            while (left := start + k / rate - perf_counter()) > 0:
                self._inbox.wait(left)
            self._answers.clear()
            sent = perf_counter()
            for publisher, message in zip(self._publishers, messages, strict=True):
                publisher.publish(message)
            while not self._answers and (left := start + (k + 1) / rate - perf_counter()) > 0:
                self._inbox.wait(left)
            delays.append(self._answers[0][0] - sent if self._answers else np.nan)
            if self._answers and until_answered:
                break
            if not until_answered:
                plant.apply({"u": self._answers[0][1]} if self._answers else {})
                plant.advance_to(k + 1)
        return np.array(delays)


@contextlib.contextmanager
def started(words: list[str], rate: float, **environment: str) -> Iterator[tuple[Rig, float, int]]:
    """A process on a fresh domain, once it has answered: the rig, the seconds that took, and the process's id."""
    domain, context = next(_domains), rclpy.Context()
    rclpy.init(args=[], context=context, domain_id=domain)
    node = rclpy.create_node("rig", context=context)
    rig, start = Rig(node), perf_counter()
    settings = os.environ | {"ROS_DOMAIN_ID": str(domain)} | environment
    process = subprocess.Popen([sys.executable, *words], env=settings, stderr=subprocess.DEVNULL)
    try:
        if np.isnan(rig.run(rate, round(30 * rate), until_answered=True)[-1]):
            raise RuntimeError(f"{words} never answered")
        yield rig, perf_counter() - start, process.pid
    finally:
        process.terminate()
        process.wait()
        node.destroy_node()
        context.shutdown()


def latency() -> None:
    delays: dict[str, list[np.ndarray]] = {"ours": [], "bare rclpy node": []}
    for _, (label, words) in itertools.product(range(3), zip(delays, (controller(100), BARE), strict=True)):
        with started(words, 100) as (rig, _, _):
            delays[label].append(rig.run(100, 600)[30:])
    figures = {label: 1e6 * np.nanpercentile(np.concatenate(each), (50, 99)) for label, each in delays.items()}
    rows = [
        (label, f"{a:.0f}", f"{b:.0f}", f"{a / figures['bare rclpy node'][0]:.2f}") for label, (a, b) in figures.items()
    ]
    table(("Level in to command out", "Median (µs)", "99 % (µs)", "Ratio of medians"), rows)


def start_up() -> None:
    rows = []
    for label, words in (
        ("ours, first start", controller(50)),
        ("ours, cached code", controller(50)),
        ("bare rclpy node", BARE),
    ):
        results = []
        for _ in range(7):
            with tempfile.TemporaryDirectory() as empty:
                cache = {"XDG_CACHE_HOME": empty} if "first" in label else {}
                with started(words, 50, **cache) as (rig, seconds, pid):
                    rig.run(50, 25)
                    peak = Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]
            results.append((seconds, int(peak) / 1024))
        seconds, memory = np.array(results).T
        rows.append((label, f"{np.median(seconds):.2f}", f"{seconds.max():.2f}", f"{memory.max():.0f}"))
    table(("Start to first command", "Median (s)", "Slowest of 7 (s)", "Peak memory (MB)"), rows)


def loop_rate() -> None:
    def missed(words: list[str], rate: int) -> str:
        with started(words, rate) as (rig, _, _):
            return f"{100 * np.isnan(rig.run(rate, max(3000, 5 * rate) + rate)[rate:]).mean():.2f} %"

    rows = ((rate, missed(controller(rate), rate), missed(BARE, rate)) for rate in (200, 500, 1000, 2000))
    table(("Loop rate (Hz)", "Missed by ours", "Missed by the bare node"), rows)


def main() -> None:
    announce_often()  # as our plant and bridge do
    gc.freeze()  # a collection in this process would count as a missed sample
    latency()
    start_up()
    loop_rate()
