"""The nodes' memory over 100,000 lock-step samples, with noise, losses and changing references."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from .tables import table

SAMPLES = 100_000
MARKS = (10_000, 40_000, 70_000, SAMPLES)


def main() -> None:
    settings = ["system.states.x1.noise=0.002", "system.states.x2.noise=0.002", "plant.loss=0.05"]
    for k in range(1, 100):
        settings += [f"schedule.e{k}.time={1000 * k}", f"schedule.e{k}.reference.x2={0.1 + 0.19 * (k % 2)}"]
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "run.csv")
        record.touch()
        words = [
            "up",
            "two_tank",
            "--speed",
            "max",
            "--duration",
            "1e6",
            "--csv",
            record,
            *(f"--set={s}" for s in settings),
        ]
        environment, rows, count = os.environ | {"ROS_DOMAIN_ID": "19"}, [], 0
        up = subprocess.Popen([sys.executable, "-m", "lodempc_ros", *words], env=environment, stderr=subprocess.DEVNULL)
        try:
            with record.open("rb") as stream:
                for mark in MARKS:
                    while count <= mark:
                        if up.poll() is not None:
                            raise RuntimeError("the run ended early")
                        time.sleep(0.2)
                        count += stream.read().count(b"\n")
                    nodes = sorted(psutil.Process(up.pid).children(), key=lambda node: "plant" in node.cmdline())
                    rows.append((mark, *(f"{node.memory_info().rss / 2**20:.1f}" for node in nodes)))
        finally:
            up.terminate()
            up.wait()
    table(("Samples", "Controller (MB)", "Plant (MB)"), rows)
