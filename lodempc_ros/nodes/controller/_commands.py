"""The controller's end of the command topics, which it shares with an operator."""

import math
import time
from collections.abc import Mapping
from typing import Any

from ...config._ownership import PANEL
from .._node import BaseNode
from .._topics import Outlets

_FAREWELL = 0.1  # seconds for the last command to leave before its publisher goes
_HANDOVER = 0.5  # the least seconds that an operator has to be heard in


class Commands:
    """Call everything with the node's lock, and `tend` from the main thread.

    Attributes:
        instead: what acts in place of the controller's last command; None if that does.
    """

    def __init__(self, node: BaseNode) -> None:
        self.safe = {signal.name: signal.safe for signal in node.config.inputs}
        self.instead: dict[str, float] | None = None
        self._node, self._forced, self._leave_at = node, False, math.inf
        self._names = [node.resolve_topic_name(topic.name) for topic in node.command_topics]
        self._outlets: Outlets | None = None
        self._listeners: list[Any] = []
        self._has_sent = self._was_testing = False

    def take_topics(self) -> None:
        self._outlets, self._leave_at = self._outlets or Outlets(self._node, self._node.command_topics), math.inf

    def give_up_topics(self) -> None:
        """The last command is `safe`, unless an operator who is already publishing is heard in time."""
        node, self.instead = self._node, dict(self.safe)
        if self._outlets and not (self._has_sent or node.done):  # it has only just started, and finds the rig in manual
            self._outlets.close()
            self._outlets = None
        elif not node.done and any(node.count_publishers(name) > 1 for name in self._names):
            self._leave_at = time.monotonic() + max(_HANDOVER, node.period)
        else:
            self.leave(self.safe)

    def leave(self, last: Mapping[str, float]) -> None:
        if self._outlets:
            for _ in range(2):
                self._outlets.publish(last)
                time.sleep(_FAREWELL / 2)
            self._outlets.close()
        self._outlets, self._leave_at = None, math.inf

    def tend(self, *, forced: bool, testing: bool) -> None:
        """While `forced`, the commands are `safe` from this moment on, whether the node is active or not.

        While `testing`, the inactive node sends the commands of an operator's step test.
        """
        node, was_testing, self._was_testing = self._node, self._was_testing, testing
        if forced or testing:
            self.take_topics()
        elif was_testing and not node.active:
            self.give_up_topics()
        if forced != self._forced:
            self._forced = forced
            if forced:
                self.send(self.safe)
            elif not node.active:
                self.leave(self.safe)
            node.report()
        if time.monotonic() >= self._leave_at:
            self.leave(self.instead or self.safe)
        if node.active:
            while self._listeners:
                node.inbox.unsubscribe(self._listeners.pop())
        elif not self._listeners:
            self._listeners = [topic.listen(node.inbox, self._on_operator) for topic in node.command_topics]

    def send(self, command: Mapping[str, float], of_test: dict[str, float] | None = None) -> Mapping[str, float]:
        """Send the controller's command, or a step test's, if that is in charge. Gives what acts from now on."""
        if self._forced:
            self.instead = dict(self.safe)
        elif of_test:
            self.instead = of_test
        elif self._node.active:
            self.instead = None
        else:
            self.instead = self.instead or dict(self.safe)
            return self.instead
        if self._outlets:
            self._outlets.publish(self.instead or command)
            self._has_sent = True
        return self.instead or command

    def unheard(self) -> list[str]:
        """The command topics to which nobody subscribes but this node and the panel, which drive nothing."""
        node = self._node
        return [
            name
            for name in self._names
            if all(each.node_name in (node.get_name(), PANEL) for each in node.get_subscriptions_info_by_topic(name))
        ]

    def _on_operator(self, name: str, value: float) -> None:
        with self._node.lock:
            if not self._node.active and math.isfinite(value):
                self.instead = (self.instead or self.safe) | {name: value}
