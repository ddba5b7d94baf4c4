"""What the nodes say about the rig."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64

from ..config._config import Config
from ..config._key import to_number
from ..config._keys.bridge import calibration_keys
from ..config._keys.controller import data_timeout
from ..config._ownership import BRIDGE, CONTROLLER, PLANT
from ..config._signal import SIDES, VALUE, Input, Sensor, Signal, ascii_name
from ..nodes._inbox import Inbox, latest
from ..nodes._peers import Peers
from ..nodes._topics import advice_topic, applied_topic, group_by_topic, raw_topic, readback_topic
from ..safety._mode import STOP
from ._future import Future
from ._trend import Trend

SILENCE = 3.0  # seconds after which a node's report is stale, and the least for a signal
_SPANS = (10, 60, 300, 1800, 4 * 3600, 24 * 3600, 7 * 24 * 3600)
_FEWEST_SAMPLES = 20  # in a span that is offered
_MOST_ROUNDS = 10  # of messages in one call of `listen`
_DEEPEST, _MOST_KEPT = 8, 160  # spans that a trend keeps for scrolling back, and that all signals keep together

Listener = Callable[[str, float], object]


@dataclass(frozen=True)
class Report:
    """A node's entry in /diagnostics."""

    level: int
    message: str
    values: Mapping[str, str]
    heard: float

    def number(self, key: str) -> float:
        try:
            return to_number(self.values.get(key))
        except ValueError:
            return math.nan

    def names(self, key: str) -> list[str]:
        return self.values[key].split(", ") if self.values.get(key) else []

    def numbers(self, prefix: str) -> dict[str, float]:
        """Those whose keys start with `prefix`, by the rest of their key."""
        return {key.removeprefix(prefix): self.number(key) for key in self.values if key.startswith(prefix)}


class Watch:
    """Listens in such a way that it can never hold a node up. Use it from one thread.

    Attributes:
        settings: by key, the parameters that shape the page: the controller's, or the file's until it answers.
        actual: by name, each reading, and each input as it is read back or, failing that, as the rig applies it.
        advice: by name, what the controller would command in shadow.
        intended: by name, the controller's estimates, and the commands.
        references: by name, the trend of each reference.
        moving_limits: by key, the trend of each `at_most` and `at_least` that the controller has reported.
        raw: by name, the device's own number for each sensor and input.
        listeners, raw_listeners: are called with the name and value of each new actual or raw value.
        peers: the panel's copy of the mode and the events.
        future: the controller's plan, and the references ahead.
    """

    def __init__(self, node: Node, config: Config) -> None:
        self.config, self._node, self._inbox = config, node, Inbox(node)
        self.spans = [span for span in _SPANS if span >= _FEWEST_SAMPLES * config.sample_time] or [_SPANS[-1]]
        self.moving_limits: dict[str, Trend] = {}
        self.settings: dict[str, Any] = {}
        self.actual, self.intended, self.references, self.advice = (dict[str, Trend]() for _ in range(4))
        self._applied, self._readbacks = ({signal.name: Trend([]) for signal in config.inputs} for _ in range(2))
        self.raw = {signal.name: Trend([]) for signal in (*config.sensors, *config.inputs)}
        self.listeners: list[Listener] = []
        self.raw_listeners: list[Listener] = []
        self.future = Future(
            self._inbox, lambda ago: self.time - (0.0 if self._is_simulated() else ago * self.settings["run.speed"])
        )
        self.time, self._steady = 0.0, time.monotonic()
        self._signals: dict[str, Signal] = {}
        self._names = {node.resolve_topic_name(name): name for name in (CONTROLLER, PLANT, BRIDGE)}
        self._reports: dict[str, Report] = {}
        self._clock: tuple[str, float] | None = None
        self._messages = 0
        open_loop = config["controller.method"] == "excitation"
        self.peers = Peers(node, "panel", self._subscribe, simulated=False, open_loop=open_loop)
        self.peers.on_events = self.future.note

        for topic in dict.fromkeys((node.resolve_topic_name("clock"), "/clock")):
            self._inbox.subscribe(Clock, topic, partial(self._on_clock, topic), latest())
        self._inbox.subscribe(DiagnosticArray, "/diagnostics", self._on_diagnostics, latest(100))
        for signals, take in ((config.sensors, self._on_actual), (config.inputs, partial(self._add, self.intended))):
            for each in group_by_topic(config, signals):
                each.listen(self._inbox, take)
        for signal in (*config.sensors, *config.inputs):
            self._follow(raw_topic(signal), partial(self._on_raw, signal.name))
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        """For the same sensors and inputs. A sensor's trend starts again if its calibration has changed."""
        keys = [f"{signal.key}.{side}" for signal in config.signals for side in ("min", "max")]
        keys += [f"{signal.key}.{side}" for signal in config.inputs for side in SIDES]
        keys += [f"system.constants.{name}" for name in config.constants]
        timing = ("controller.sample_time", "run.speed", "run.lockstep", "use_sim_time")
        self.settings = {key: self.settings.get(key, config[key]) for key in timing} | {k: config[k] for k in keys}
        depth = min(max(_MOST_KEPT // len(config.signals), 1), _DEEPEST)
        for name in (signal.name for signal in config.signals):
            is_recalibrated = any(config[key] != self.config[key] for key in calibration_keys(name))
            for trends in (self.actual, self.intended, self.references):
                if name not in trends or is_recalibrated:
                    trends[name] = Trend(self.spans, depth)
        new = {signal.name: signal for signal in config.signals if signal.name not in self._signals}
        self.config, self._signals = config, self._signals | {signal.name: signal for signal in config.signals}
        for name, signal in new.items():
            self._follow(f"target/{ascii_name(name)}", partial(self._on_target, name))
            if isinstance(signal, Input):
                self.advice[name] = Trend(self.spans, depth)
                self._follow(applied_topic(config, signal), partial(self._on_applied, signal))
                self._follow(readback_topic(config, signal), partial(self._on_readback, signal))
                self._follow(advice_topic(signal), partial(self._add, self.advice, name))
            else:
                self._follow(f"estimate/{ascii_name(name)}", partial(self._add, self.intended, name))

    def listen(self, *, plans: bool) -> None:
        """Take what has come. `plans`: whether a page is open."""
        now = time.monotonic()
        if not self._is_simulated():
            self.time += (now - self._steady) * self.settings["run.speed"]
        self._steady = now
        self.future.listen(wanted=plans)
        for _ in range(_MOST_ROUNDS):
            before = self._messages
            self._inbox.wait(0.0)
            if self._messages == before:
                break
        if self.peers.is_starting:
            self.peers.tend()

    def report(self, *names: str) -> Report | None:
        """The newest of these nodes', however old."""
        reports = (report for name, report in self._reports.items() if name in names)
        return max(reports, key=lambda report: report.heard, default=None)

    def fresh_report(self, *names: str) -> Report | None:
        report = self.report(*names)
        return report if report and self.age(report.heard) <= SILENCE else None

    @property
    def speed(self) -> float | None:
        """Of the rig's time against the clock's. None in lock-step."""
        return None if self.settings["run.lockstep"] else self.settings["run.speed"]

    def age(self, heard: float) -> float:
        return self._steady - heard

    def period(self, signal: Signal) -> float:
        """The steady clock's seconds between its values."""
        period = max(signal.period if isinstance(signal, Sensor) else 0.0, self.settings["controller.sample_time"])
        return period / self.settings["run.speed"]

    def patience(self, signal: Signal) -> float:
        """The seconds after which a signal's value is stale: three of its periods, and any silence that it may keep."""
        patience = max(SILENCE, 3 * self.period(signal))
        if isinstance(signal, Sensor) and signal.report_on_change:
            patience += data_timeout(self.config) / self.settings["run.speed"]
        return patience

    def is_fresh(self, signal: Signal, trend: Trend) -> bool:
        return self.age(trend.heard) <= self.patience(signal)

    def is_read_back(self, signal: Input) -> bool:
        """Whether its `actual` comes from the actuator now."""
        return self._expects_readback(signal) and self.is_fresh(signal, self._readbacks[signal.name])

    def main_trend(self, signal: Signal) -> Trend:
        """The actual one; for a hidden signal the estimate, and for an input that nothing confirms the command."""
        if isinstance(signal, Input):
            exists = bool(self.report(PLANT, BRIDGE)) or self.is_read_back(signal)
        else:
            exists = isinstance(signal, Sensor) and signal.measured
        return (self.actual if exists else self.intended)[signal.name]

    def inputs_not_safe(self, *, at_stop: bool | None = None) -> list[Input]:
        """Those that go to `safe` when the controller leaves, or `at_stop`, and were last known to be elsewhere.

        By default, `at_stop` is whether a stop is latched. In shadow, none goes there.
        """
        modes = self.peers.modes
        at_stop = bool(modes.cause(STOP)) if at_stop is None else at_stop
        written = (s for s in self.config.inputs if (not s.stop_releases if at_stop else s.fail_action == VALUE))
        trends = self._applied if self.report(PLANT, BRIDGE) else self.intended  # a readback has lag and noise
        return [] if modes.in_shadow else [s for s in written if abs(trends[s.name].last - s.safe) > 0]

    def reference(self) -> dict[str, float]:
        """The one in force, by a signal's name, or by `<name>.min` and `<name>.max`. Empty without a controller."""
        report = self.fresh_report(CONTROLLER)
        return report.numbers("reference.") if report else {}

    def changed_settings(self) -> dict[str, Any]:
        """The limits and constants in force that are not the file's."""
        return {k: x for k, x in self.settings.items() if k.startswith("system.") and x != self.config[k]}

    def _subscribe(self, kind: Any, topic: str, callback: Callable[[Any], None], qos: Any) -> None:
        def on_message(message: Any) -> None:
            self._messages += 1
            callback(message)

        self._inbox.subscribe(kind, topic, on_message, qos)

    def _expects_readback(self, signal: Input) -> bool:
        return signal.readback or signal.fail_action != VALUE or self.peers.modes.in_shadow

    def _is_simulated(self) -> bool:
        return self.settings["run.lockstep"] or self.settings["use_sim_time"]

    def _follow(self, topic: str, take: Callable[[float], None]) -> None:
        self._inbox.subscribe(Float64, topic, lambda message: take(message.data), latest(_MOST_ROUNDS))

    def _add(self, trends: Mapping[str, Trend], name: str, value: float) -> None:
        self._messages += 1
        trends[name].add(self.time, value, self._steady, self.patience(self._signals[name]))

    def _on_actual(self, name: str, value: float) -> None:
        self._add(self.actual, name, value)
        for listener in self.listeners if math.isfinite(value) else ():
            listener(name, value)

    def _on_applied(self, signal: Input, value: float) -> None:
        self._add(self._applied, signal.name, value)
        if not self.is_read_back(signal):
            self._on_actual(signal.name, value)

    def _on_readback(self, signal: Input, value: float) -> None:
        self._add(self._readbacks, signal.name, value)
        if self._expects_readback(signal):
            self._on_actual(signal.name, value)

    def _on_raw(self, name: str, value: float) -> None:
        self._add(self.raw, name, value)
        for listener in self.raw_listeners if math.isfinite(value) else ():
            listener(name, value)

    def _on_target(self, name: str, value: float) -> None:
        """Every signal has a target, but only a referenced one is held there."""
        if (report := self.report(CONTROLLER)) and f"reference.{name}" in report.values:
            self._add(self.references, name, value)

    def _on_clock(self, topic: str, message: Clock) -> None:
        """The namespace's own clock comes before the root's. Only steps forward count."""
        now = message.clock.sec + 1e-9 * message.clock.nanosec
        if self._clock and self._clock[0] != topic and topic == "/clock":
            return
        if self._clock and self._clock[0] == topic and self._is_simulated():
            self.time += max(0.0, now - self._clock[1])
        self._clock = topic, now

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        self._messages += 1
        for status in message.status:
            if node := self._names.get(status.name):
                values = {each.key: each.value for each in status.values}
                self._reports[node] = report = Report(ord(status.level), status.message, values, self._steady)
                if node != CONTROLLER:
                    self._fill_in(report)
                else:
                    self._note_limits(report)

    def _note_limits(self, controller: Report) -> None:
        for key in (f"{signal.key}.{side}" for signal in self.config.signals for side in SIDES):
            if key in controller.values:
                if key not in self.moving_limits:
                    self.moving_limits[key] = Trend(self.spans)
                self.moving_limits[key].add(self.time, controller.number(key), self._steady, SILENCE)

    def _fill_in(self, rig: Report) -> None:
        """Where samples are minutes apart, a stop must show at once, and a new page must not stay empty."""
        for sensor in self.config.sensors:
            if math.isinf(self.actual[sensor.name].heard):
                self._add(self.actual, sensor.name, rig.number(sensor.name))
        for signal in self.config.inputs:
            if self.age(self._applied[signal.name].heard) > 0.5:
                self._on_applied(signal, rig.number(signal.name))
