"""Carries signals in messages of any type. The signals on one topic share one message."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import import_module
from typing import Any

from rclpy.clock import Clock
from rclpy.node import Node

from ..config._config import Config
from ..config._field import field_parts, field_reader
from ..config._signal import Input, Sensor, Signal, ascii_name
from ._inbox import Inbox, latest

_MOST_ENTRIES = 100_000
_FIELD_TYPE = re.compile(r"(sequence<)?([\w/]+)(?:, (\d+))?>?(?:\[(\d+)\])?")
_WHOLE = {"boolean": (0, 1)} | {f"uint{bits}": (0, 2**bits - 1) for bits in (8, 16, 32, 64)}
_WHOLE |= {f"int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)}


class Topic:
    """Raises ConfigError unless each signal's `field` is a number of the one `message_type`."""

    def __init__(self, config: Config, signals: Sequence[Signal]) -> None:
        self.name, self.signals = signals[0].topic, signals
        self.kind = _message_type(config, signals[0])
        self._message = self.kind()
        self._stamped = hasattr(getattr(self._message, "header", None), "stamp")
        self._readers, self._slots = {}, {}
        self._on_change = {signal.name for signal in signals if isinstance(signal, Sensor) and signal.report_on_change}
        self._reported: set[str] = set()  # those of them that have had a value
        for signal in signals:
            if _message_type(config, signal) is not self.kind:
                problem = (
                    f"differs from that of {signals[0].name}, which is on '{self.name}' too. A topic has one type."
                )
                raise config.error(f"{signal.key}.message_type", problem)
            self._readers[signal.name] = field_reader(config[f"{signal.key}.field"])
            self._slots[signal.name] = _slot(config, signal, self._message)

    @property
    def type_name(self) -> str:
        return f"{self.kind.__module__.partition('.')[0]}/msg/{self.kind.__name__}"

    def listen(self, inbox: Inbox, callback: Callable[[str, float], None]) -> Any:
        """`callback` gets the name and value of each signal that a message holds."""

        def on_message(message: Any) -> None:
            for name, read in self._readers.items():
                if (value := read(message)) is not None:
                    callback(name, value)

        plain = self.type_name == "std_msgs/msg/Float64"  # other types may share a topic between several publishers
        return inbox.subscribe(self.kind, self.name, on_message, latest(1 if plain else 10))

    def fill(self, values: Mapping[str, float], clock: Clock) -> Any:
        """The message, with NaN for a signal without a value. None if none has one, or an integer lacks its own.

        An integer that reports on change keeps its last report, so that it does not silence the others.
        """
        any_value = False
        for name, slot in self._slots.items():
            value = values.get(name, math.nan)
            if math.isfinite(value):
                any_value = True
                if name in self._on_change:
                    self._reported.add(name)
            elif slot.whole and name in self._reported:
                continue
            elif slot.whole:
                return None
            slot.put(value)
        if self._stamped:
            self._message.header.stamp = clock.now().to_msg()
        return self._message if any_value else None


class Outlets:
    """The publishers of some topics."""

    def __init__(self, node: Node, topics: Iterable[Topic]) -> None:
        self._node = node
        self._publishers = [(topic, node.create_publisher(topic.kind, topic.name, 10)) for topic in topics]

    def publish(self, values: Mapping[str, float]) -> None:
        for topic, publisher in self._publishers:
            if (message := topic.fill(values, self._node.get_clock())) is not None:
                publisher.publish(message)

    def close(self) -> None:
        for _, publisher in self._publishers:
            self._node.destroy_publisher(publisher)


def group_by_topic(config: Config, signals: Iterable[Signal]) -> list[Topic]:
    groups: dict[str, list[Signal]] = {}
    for signal in signals:
        groups.setdefault(signal.topic, []).append(signal)
    return [Topic(config, group) for group in groups.values()]


def applied_topic(config: Config, signal: Input) -> str:
    return _below_command_topic(config, signal, "applied")


def readback_topic(config: Config, signal: Input) -> str:
    return _below_command_topic(config, signal, "readback")


def advice_topic(signal: Input) -> str:
    return f"advice/{ascii_name(signal.name)}"


def _below_command_topic(config: Config, signal: Input, leaf: str) -> str:
    is_shared = sum(other.topic == signal.topic for other in config.inputs) > 1
    return f"{signal.topic}/{leaf}/{ascii_name(signal.name)}" if is_shared else f"{signal.topic}/{leaf}"


def raw_topic(signal: Signal) -> str:
    return f"raw/{ascii_name(signal.name)}"


class _Slot:
    """The place of one number in a message. Lists on the way to it are lengthened, with zeros.

    Attributes:
        whole: the least and the greatest value, where the number is an integer or a boolean.
    """

    def __init__(self, message: Any, path: str) -> None:
        value = message
        self._place: str | int
        for attribute, entry in field_parts(path):
            owner, is_message = value, hasattr(value, "get_fields_and_field_types")
            form = _FIELD_TYPE.fullmatch(owner.get_fields_and_field_types().get(attribute, "")) if is_message else None
            if not form or bool(entry) != bool(form[1] or form[4]):
                raise ValueError
            self._type, value = form[2], getattr(owner, attribute)
            self._owner, self._place = owner, attribute
            if entry:
                index = int(entry) if entry.isdigit() else _enter_name(owner, entry)
                if index >= int(form[3] or form[4] or _MOST_ENTRIES):
                    raise ValueError
                while len(value) <= index:
                    value.append(_import(self._type)() if "/" in self._type else False)
                self._owner, self._place, value = value, index, value[index]
        self.whole = _WHOLE.get(self._type)
        if not self.whole and self._type not in ("float", "double"):
            raise ValueError

    def put(self, value: float) -> None:
        if self.whole:
            value = min(max(round(value), self.whole[0]), self.whole[1])
            value = bool(value) if self._type == "boolean" else value
        if isinstance(self._place, int):
            self._owner[self._place] = value
        else:
            setattr(self._owner, self._place, value)


def _enter_name(message: Any, name: str) -> int:
    if not isinstance(getattr(message, "name", None), list):
        raise ValueError
    if name not in message.name:
        message.name.append(name)
    return message.name.index(name)


def _slot(config: Config, signal: Signal, message: Any) -> _Slot:
    key = f"{signal.key}.field"
    try:
        slot = _Slot(message, config[key])
    except ValueError:
        fields = ", ".join(f"{name} ({kind})" for name, kind in message.get_fields_and_field_types().items())
        problem = f"{type(message).__name__} has no number at '{config[key]}'. Its fields are {fields}."
        raise config.error(key, problem) from None
    if isinstance(signal, Input) and slot.whole:
        low, high = slot.whole
        for value in (signal.safe, *(signal.levels or (signal.min, signal.max))):
            if not (low <= value <= high and value.is_integer()):
                raise config.error(key, f"holds whole numbers from {low} to {high}, so it cannot command {value:g}.")
    return slot


def _import(name: str) -> Any:
    package, *_, kind = name.split("/")
    return getattr(import_module(f"{package}.msg"), kind)


def _message_type(config: Config, signal: Signal) -> Any:
    key = f"{signal.key}.message_type"
    try:
        return _import(config[key])
    except (ImportError, AttributeError):
        package, *_, name = config[key].split("/")
        raise config.error(key, f"{package} has no message {name} here. Install or source it.") from None
