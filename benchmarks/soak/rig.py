"""The four processes of the soak, and what they use."""

import os
import subprocess
import sys
import time
from pathlib import Path

import psutil

from lodempc_ros import load_config
from lodempc_ros.hardware.emulator._broker import Broker
from lodempc_ros.nodes._shared_memory import copy_in_ram

from .device import AREA, NOISE, WATER

SAMPLE_TIME = 0.0025
NODES = ("controller", "bridge")
PARTS = (*NODES, "broker", "device")


class Rig:
    """A context manager. `seconds_to_midnight` sets the nodes' time zone, so that the day changes during the run."""

    def __init__(self, folder: Path, seconds_to_midnight: float) -> None:
        self.folder, self.recording = folder, folder / "logs" / "{date}.csv"
        self._broker, self._file = Broker(), folder / "rig.yaml"
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        behind_utc = time.strftime("%H:%M:%S", time.gmtime(time.time() + seconds_to_midnight))
        self._environment = os.environ | {"TZ": f"RIG{behind_utc}", "ROS_LOG_DIR": str(folder)}

    def __enter__(self) -> "Rig":
        (self.folder / "water").write_bytes(WATER.pack(0.26, 0.13, time.monotonic()))
        self._broker.start()
        channels = {name: {"topic": "rig/state", "field": name} for name in ("x1", "x2")}
        channels["u"] = {"topic": "rig/pump", "readback.topic": "rig/state", "readback.field": "u"}
        bridge = {"driver": "mqtt", "host": "127.0.0.1", "port": self._broker.port, "channels": channels}
        changes = {"system.constants.A": AREA, "controller.sample_time": SAMPLE_TIME, "reference.x2": 0.2}
        changes["controller.data_timeout"] = 0.25  # an ordinary computer stalls for many of these samples
        changes |= {f"system.states.{name}.noise": NOISE for name in ("x1", "x2")}
        config = load_config("two_tank")
        config = config.replace(changes | {key: None for key in config.values if key.startswith("bridge.")})
        run = {"memory": str(self.folder / "memory"), "record": str(self.recording)}
        config = config.replace({"bridge": bridge, "run": run})
        self._file.write_text(config.to_yaml())
        for part in ("device", *NODES):
            self.start(part)
        return self

    def __exit__(self, *error: object) -> None:
        for process in self._processes.values():
            process.terminate()
            process.wait()
        self._broker.kill()

    def start(self, part: str) -> None:
        if part == "broker":
            self._broker.start()
            return
        words = ["-m", "lodempc_ros.nodes._main", part, "--ros-args", "--params-file", str(self._file)]
        words.append("--disable-external-lib-logs")
        if part == "device":
            script = Path(__file__).with_name("device.py")
            words = [str(script), str(self.folder), str(self._broker.port), str(SAMPLE_TIME)]
        with (self.folder / f"{part}.log").open("a") as log:
            command = [sys.executable, *words]
            self._processes[part] = subprocess.Popen(command, env=self._environment, stdout=log, stderr=log)

    def kill(self, part: str) -> None:
        if part == "broker":
            self._broker.kill()
        else:
            self._processes[part].kill()
            self._processes[part].wait()

    def lose_ram(self) -> None:
        """As a power cut does."""
        for file in (self.folder / "memory").rglob("*.json"):
            if copy := copy_in_ram(file):
                copy.unlink(missing_ok=True)

    def require_alive(self) -> None:
        for part, process in self._processes.items():
            if process.poll() is not None:
                raise RuntimeError(f"the {part} has ended by itself:\n{(self.folder / f'{part}.log').read_text()}")

    def use(self, node: str) -> tuple[float, int, int, float, float]:
        """The node's resident MB, threads and open files; the kB of the memory's folder; the MB of shared memory."""
        process = psutil.Process(self._processes[node].pid)
        memory = sum(file.stat().st_size for file in (self.folder / "memory").rglob("*.json"))
        shared = psutil.disk_usage("/dev/shm").used
        return process.memory_info().rss / 1e6, process.num_threads(), process.num_fds(), memory / 1e3, shared / 1e6

    def pump_log(self) -> list[tuple[float, bool]]:
        lines = (line.split() for line in (self.folder / "pump").read_text().splitlines())
        return [(float(at), state == "1") for at, state in lines]
