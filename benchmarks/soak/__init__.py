"""A million samples over MQTT and DDS, while the device, the broker and the nodes are killed at random.

A leak shows only in a process that lives long. So the controller is spared in the first third, and the bridge in the
second. In the last, anything is killed, and the power is cut. `LODEMPC_SOAK_SAMPLES` gives a shorter run.
"""

import math
import os
import random
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from lodempc_ros.logs._events import read_events
from lodempc_ros.logs.reading._read import read_log

from ..tables import table
from .person import Operator, wait_for
from .rig import NODES, PARTS, SAMPLE_TIME, Rig

SAMPLES = int(os.environ.get("LODEMPC_SOAK_SAMPLES", 1_000_000))
IN_FLIGHT = 0.1  # seconds for which a message of a process may outlive it, or be heard late
RECOVERY = 30.0  # seconds in which the loop must run again
POWER_CUT = "power cut"


class Soak:
    """The rounds of kills.

    Attributes:
        must_be_off: spans of the steady clock in which the pump may not start.
        use: for each node that is spared, `Rig.use` after every round.
    """

    def __init__(self, rig: Rig, operator: Operator) -> None:
        self.rig, self.operator, self._random = rig, operator, random.Random(0)
        self.counts: Counter[str] = Counter()
        self.must_be_off: list[tuple[float, float]] = []
        self.bridge_kills: list[float] = []
        self.recoveries: list[float] = []
        self.use: dict[str, list[tuple[float, ...]]] = {node: [] for node in NODES}

    def run(self) -> None:
        self._await_control()
        for third, spared in enumerate((*NODES, None), 1):
            while len(self.operator.readings) < third * SAMPLES / 3:
                self._round([part for part in PARTS if part != spared], may_cut_power=spared is None)
                time.sleep(self._random.uniform(4, 16))
                self.rig.require_alive()
                if spared:
                    self.use[spared].append(self.rig.use(spared))

    def _round(self, parts: list[str], *, may_cut_power: bool) -> None:
        """Kill some of them, with the rig running or stopped, and bring them back in any order."""
        cuts_power = may_cut_power and self._random.random() < 0.25
        victims = self._random.sample(parts, len(parts) if cuts_power else self._random.choice((1, 1, 2, len(parts))))
        held_since = math.inf
        if self._random.random() < 0.4:
            self.operator.call("emergency_stop")
            held_since = time.monotonic() + IN_FLIGHT
            self.counts["stop"] += 1
        killed_at = {}
        for part in victims:
            self.rig.kill(part)
            killed_at[part] = time.monotonic()
        self.counts.update([POWER_CUT] if cuts_power else victims)
        if cuts_power:
            self.rig.lose_ram()
            held_since = min(held_since, time.monotonic() + IN_FLIGHT)
        for part in self._random.sample(victims, len(victims)):
            time.sleep(self._random.uniform(0, 1))
            if part == "bridge":
                self.bridge_kills.append(killed_at[part])
                self.must_be_off.append((killed_at[part] + IN_FLIGHT, time.monotonic()))
            self.rig.start(part)
        if held_since < math.inf:
            self._await_readings()
            time.sleep(3.0)  # for the controller to start, and to command if it wrongly would
            self.must_be_off.append((held_since, time.monotonic()))
            self.operator.call("reset")
        self._await_control()

    def _await_readings(self) -> None:
        count = len(self.operator.readings)
        if not wait_for(lambda: len(self.operator.readings) > count + 100, RECOVERY):
            self.rig.require_alive()
            raise RuntimeError("the readings have not come back")

    def _await_control(self) -> None:
        start = time.monotonic()
        self._await_readings()
        if wait_for(lambda: self.rig.pump_log()[-1][1], RECOVERY):
            self.recoveries.append(time.monotonic() - start)
        else:
            self.rig.require_alive()
            self.counts["stuck"] += 1
            self.operator.call("reset")


def main() -> None:
    os.environ["ROS_DOMAIN_ID"] = "19"
    with tempfile.TemporaryDirectory(prefix="lodempc_soak_") as folder:
        start = time.monotonic()
        with Operator() as operator, Rig(Path(folder), SAMPLES * SAMPLE_TIME / 2) as rig:
            soak = Soak(rig, operator)
            soak.run()
        print(f"{len(operator.readings)} samples with a reading in {(time.monotonic() - start) / 60:.0f} minutes\n")
        _print_use(soak)
        _print_outcome(soak)


def _print_use(soak: Soak) -> None:
    """The median of each quarter of the node's life."""
    rows = []
    for node, uses in soak.use.items():
        for quarter, part in enumerate(np.array_split(np.array(uses), min(4, len(uses))), 1):
            rows.append((node, quarter, *(f"{value:.4g}" for value in np.median(part, axis=0))))
    table(("Node", "Quarter", "RAM (MB)", "Threads", "Open files", "Memory's folder (kB)", "/dev/shm (MB)"), rows)


def _print_outcome(soak: Soak) -> None:
    log, pump = read_log(soak.rig.recording), soak.rig.pump_log()
    starts = sum(is_on and any(low < at < high for low, high in soak.must_be_off) for at, is_on in pump)
    recorded = log.columns.get("x1.measured", log.columns["x1"])
    lost_at = np.array(soak.operator.heard_at)[~np.isin(soak.operator.readings, recorded)]
    at_a_kill = sum(any(abs(at - kill) < IN_FLIGHT for kill in soak.bridge_kills) for at in lost_at)
    gaps = np.round(np.diff(log.times) / SAMPLE_TIME) - 1
    alarms = Counter(event.kind for file in log.files for event, _ in read_events(file)[0] if event.alarm)
    rows = [
        *((f"Kills of the {part}", soak.counts[part]) for part in PARTS),
        ("Power cuts", soak.counts[POWER_CUT]),
        ("Emergency stops before a kill", soak.counts["stop"]),
        ("Starts of the pump while stopped, after a power cut, or without a bridge", starts),
        ("Times that the loop did not come back without a reset", soak.counts["stuck"]),
        (
            "Seconds until it ran: median, most",
            f"{np.median(soak.recoveries):.1f}, {max(soak.recoveries):.1f}",
        ),
        ("Highest level of tank 1 (m), whose limit is 0.6", f"{np.nanmax(log.columns['x1']):.3f}"),
        ("Rows, and their daily files", f"{len(log.times)}, {len(log.files)}"),
        ("Bytes for each row", f"{sum(file.stat().st_size for file in log.files) / len(log.times):.0f}"),
        ("Readings without a row, as the bridge was killed", at_a_kill),
        ("Other readings without a row", len(lost_at) - at_a_kill),
        ("Samples that a running bridge was too late to take", int(gaps[gaps < 0.5 / SAMPLE_TIME].sum())),
        ("Alarms", ", ".join(f"{count} {kind}" for kind, count in alarms.most_common())),
    ]
    table(("Measure", "Result"), rows)
