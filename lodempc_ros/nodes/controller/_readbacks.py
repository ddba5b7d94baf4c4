"""The actuators' real values, as they reach the controller."""

import math
from functools import partial

from std_msgs.msg import Float64

from ...config._keys.controller import data_timeout
from .._inbox import latest
from .._node import BaseNode
from .._topics import readback_topic


class Readbacks:
    """Call everything with the node's lock. Create it before the sensors are subscribed to, so that it is heard first.

    Attributes:
        fresh: the values that have come for the present sample.
    """

    def __init__(self, node: BaseNode) -> None:
        config = node.config
        self.fresh: dict[str, float] = {}
        self._node, self._patience = node, max(round(data_timeout(config) / config.sample_time), 1)
        self._coming: dict[str, float] = {}
        self._last: dict[str, float] = {}
        self._ages = {signal.name: 0 for signal in config.inputs}  # in samples, counted from the first
        self.topics = {s.name: node.resolve_topic_name(readback_topic(config, s)) for s in config.inputs}
        for name, topic in self.topics.items():
            node.inbox.subscribe(Float64, topic, partial(self._on_message, name), latest())

    @property
    def recent(self) -> dict[str, float]:
        """The last value of each, unless that is older than a sensor's may be."""
        return {name: value for name, value in self._last.items() if not self.is_silent(name)}

    def is_silent(self, name: str) -> bool:
        return self._ages[name] > self._patience

    def is_awaited(self, name: str) -> bool:
        """Whether its first value may be on its way."""
        return not (name in self._last or self.is_silent(name)) and self._node.count_publishers(self.topics[name]) > 0

    def offer(self, name: str, value: float) -> None:
        if math.isfinite(value):
            self._coming[name] = value

    def begin_sample(self) -> None:
        self.fresh, self._coming = self._coming, {}
        self._last |= self.fresh
        for name in self._ages:
            self._ages[name] = 0 if name in self.fresh else self._ages[name] + 1

    def _on_message(self, name: str, message: Float64) -> None:
        self.offer(name, message.data)
