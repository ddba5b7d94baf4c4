"""`lodempc_bridge`: a real device behind the rig's topics."""

import time
from typing import Any

from ..config._config import Config
from ..hardware._link import Link
from ._node import ERROR, LONGEST_WAIT
from ._rig import RigNode


class BridgeNode(RigNode):
    """While inactive, it still reads the sensors, and holds the inputs at `safe`."""

    def __init__(self, config: Config) -> None:
        if config["run.lockstep"] or (config["run.speed"] != 1 and not config["run.emulated"]):
            key = "run.lockstep" if config["run.lockstep"] else "run.speed"
            raise config.error(key, "a real device runs in real time. Remove the key, or use the simulator.")
        super().__init__(
            "lodempc_bridge", config, "bridge", autostart=config["bridge.autostart"], simulated=config["run.emulated"]
        )
        self._link = Link(config, self.interlock, lambda sample, readings: self.begin_sample(sample, readings, {}))
        self.open_recording(config["run.record"])

    def start(self) -> None:
        super().start()
        self._link.start()

    def work(self) -> None:
        self.inbox.wait(min(self.row_due - time.monotonic(), LONGEST_WAIT))
        if self.watch():
            self._link.wake()
        if self._link.crash:
            self.fail(f"internal error; leaving the inputs safe\n{self._link.crash}")

    def finish(self) -> None:
        self._link.close()
        if not self._link.left_safe:
            self.fail(f"the device did not take the safe values, so check the rig: {self._link.problem}")
        super().finish()

    def why_silent(self) -> str:
        return self._link.problem and f"Device: {self._link.problem}."

    def last_words(self) -> str:
        if not self._link.ever_connected:
            return "It never reached the device, so it does not know the inputs."
        if self._link.left_safe:
            return "The device has taken the safe values."
        return "The device did not take the safe values, so check the rig."

    def diagnose(self) -> tuple[list[tuple[bytes, str]], dict[str, Any]]:
        findings, values = super().diagnose()
        if self._link.problem:
            findings.append((ERROR, f"device: {self._link.problem}"))
        return findings, values | {"heartbeat": "on" if self.config.section("bridge.heartbeat") else "none"}
