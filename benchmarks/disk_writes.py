"""What the nodes' memory writes to the disk in real time: at rest, and while a program streams references."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import rclpy
from std_msgs.msg import Float64

from .tables import table

SETTLING, MEASURED, DAY = 60.0, 1200.0, 86_400.0  # seconds
STREAM_PERIOD = 0.1
CASES = {"at_rest": "At rest", "streamed": f"{1 / STREAM_PERIOD:g} references a second"}


def written(up: subprocess.Popen[bytes]) -> int:
    """By the kernel's count of what the nodes have sent to a block device."""
    return sum(node.io_counters().write_bytes for node in psutil.Process(up.pid).children())


def main() -> None:
    os.environ["ROS_DOMAIN_ID"] = "18"
    rclpy.init(args=[])
    node = rclpy.create_node("stream")
    publisher = node.create_publisher(Float64, "streamed/reference/x2", 1)
    with tempfile.TemporaryDirectory(dir=Path.cwd(), prefix=".disk_writes_") as folder:  # /tmp may be in RAM
        words = ["up", "two_tank", "--plant", "emulator", "--csv", os.devnull, f"--set=run.memory={folder}"]
        ups = {
            name: subprocess.Popen(
                [sys.executable, "-m", "lodempc_ros", *words, "--namespace", name], stderr=subprocess.DEVNULL
            )
            for name in CASES
        }
        files = {name: Path(folder, "simulated", name, "lodempc_controller.json") for name in CASES}
        versions: dict[str, set[int]] = {name: set() for name in CASES}
        try:
            start, before = time.monotonic(), None
            while (elapsed := time.monotonic() - start) < SETTLING + MEASURED:
                publisher.publish(Float64(data=0.2 + 1e-5 * elapsed))
                time.sleep(STREAM_PERIOD)
                if elapsed > SETTLING:
                    before = before or {name: written(up) for name, up in ups.items()}
                    for name, file in files.items():
                        versions[name].add(file.stat().st_mtime_ns)
            assert before
            assert all(up.poll() is None for up in ups.values())
            rows = [
                (
                    title,
                    f"{(written(ups[name]) - before[name]) * DAY / MEASURED / 1e6:.1f}",
                    len(versions[name]) - 1,
                    f"{files[name].stat().st_size / 1e3:.0f}",
                )
                for name, title in CASES.items()
            ]
        finally:
            for up in ups.values():
                up.terminate()
                up.wait()
    rclpy.shutdown()
    table(("Case", "Both nodes (MB a day)", f"Writes of the state in {MEASURED:g} s", "Its size (kB)"), rows)
