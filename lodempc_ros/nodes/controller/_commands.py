"""The controller's end of the command topics, which it shares with an operator or another loop."""

import math
import time
from collections.abc import Mapping
from typing import Any

from ...config._ownership import PANEL
from ...config._signal import VALUE
from ...safety._mode import STOP
from .._node import BaseNode
from .._topics import Outlets

_FAREWELL = 0.1  # seconds for the last command to leave before its publisher goes
_HANDOVER = 0.5  # the least seconds that an operator has to be heard in


class Commands:
    """Call everything with the node's lock, and `tend` from the main thread.

    An input with `safe: hold` or `release` gets no command while the controller is not in control of it.

    Attributes:
        instead: what acts in place of the controller's last command; None if that does.
        in_force: by input, the last value that is known to have been sent or read back.
        heard: the inputs for which somebody else has sent a command since the controller had the topics.
        withheld: the inputs for which the last `send` had no command.
    """

    def __init__(self, node: BaseNode) -> None:
        inputs = node.config.inputs
        self.instead: dict[str, float] | None = None
        self.in_force = {signal.name: signal.initial for signal in inputs}
        self.heard, self.withheld = set[str](), set[str]()
        self._at_a_fault = {signal.name: signal.safe for signal in inputs if signal.fail_action == VALUE}
        self._at_a_stop = {signal.name: signal.safe for signal in inputs if not signal.stop_releases}
        self._node, self._forced, self._leave_at = node, False, math.inf
        self._names = [node.resolve_topic_name(topic.name) for topic in node.command_topics]
        self._outlets: Outlets | None = None
        self._listeners: list[Any] = []
        self._has_sent = self._was_testing = self._was_in_charge = False

    @property
    def safe(self) -> dict[str, float]:
        """What acts once the controller has left."""
        return self.in_force | self._at_a_fault

    @property
    def is_in_charge(self) -> bool:
        return self._node.active and not self._node.modes.in_shadow

    def follow_mode(self) -> None:
        """Take the topics, or give them up."""
        was_in_charge, self._was_in_charge = self._was_in_charge, self.is_in_charge
        if self._was_in_charge > was_in_charge:
            self._take_topics()
        elif self._was_in_charge < was_in_charge:
            self._give_up_topics()

    def leave(self, last: Mapping[str, float] | None = None) -> None:
        """The last command is `last`, or else the safe values."""
        if self._outlets:
            for _ in range(2 if self._has_sent or not self._node.modes.in_shadow else 0):
                self._outlets.publish(last or self._at_a_fault)
                time.sleep(_FAREWELL / 2)
            self._outlets.close()
        self._outlets, self._leave_at = None, math.inf

    def tend(self, *, forced: bool, testing: bool) -> None:
        """While `forced`, the commands are `safe` from this moment on, whether the node is active or not.

        While `testing`, the inactive node sends the commands of an operator's step test.
        """
        self.follow_mode()
        node, was_testing, self._was_testing = self._node, self._was_testing, testing
        if forced or testing:
            self._take_topics()
        elif was_testing and not self.is_in_charge:
            self._give_up_topics()
        if forced != self._forced:
            self._forced = forced
            if forced:
                self.send(self.safe)
            elif not self.is_in_charge:
                self.leave()
            node.report()
        if time.monotonic() >= self._leave_at:
            self.leave(self._at_a_fault | {name: self.in_force[name] for name in self.heard})
        if self.is_in_charge:
            self.heard.clear()
            while self._listeners:
                node.inbox.unsubscribe(self._listeners.pop())
        elif not self._listeners:
            self._listeners = [topic.listen(node.inbox, self._on_operator) for topic in node.command_topics]

    def send(
        self, command: Mapping[str, float], of_test: dict[str, float] | None = None, *, in_control: bool = True
    ) -> Mapping[str, float]:
        """Send the controller's command, or a step test's, if that is in charge. Gives what acts from now on.

        Without `in_control`, the command is a fail-safe one.
        """
        node, sent = self._node, dict[str, float]()
        if node.modes.in_shadow:
            self.instead = dict(self.in_force)
        elif self._forced:
            sent = self._at_a_fault | (self._at_a_stop if self._has_sent and node.modes.cause(STOP) else {})
            self.instead = self.in_force | sent
        elif of_test:
            self.instead = sent = of_test
        elif node.active:
            self.instead, sent = None, {name: command[name] for name in (command if in_control else self._at_a_fault)}
        else:
            self.instead = self.instead or self.safe
            self.withheld = self.in_force.keys() - self._at_a_fault.keys() - self.heard
            return self.instead
        self.withheld = self.in_force.keys() - sent.keys()
        if self._outlets and sent:
            self._outlets.publish(sent)
            self._has_sent = True
            self.in_force |= sent
        return self.instead or command

    def unheard(self) -> list[str]:
        """The command topics to which nobody subscribes but this node and the panel, which drive nothing."""
        node = self._node
        return [
            name
            for name in self._names
            if all(each.node_name in (node.get_name(), PANEL) for each in node.get_subscriptions_info_by_topic(name))
        ]

    def _take_topics(self) -> None:
        self._outlets, self._leave_at = self._outlets or Outlets(self._node, self._node.command_topics), math.inf

    def _give_up_topics(self) -> None:
        """The last command is `safe`, unless an operator who is already publishing is heard in time."""
        node, self.instead = self._node, self.safe
        if self._outlets and not (self._has_sent or node.done):  # it has only just started, and finds the rig in manual
            self._outlets.close()
            self._outlets = None
        elif not (node.done or node.modes.in_shadow) and any(node.count_publishers(name) > 1 for name in self._names):
            self._leave_at = time.monotonic() + max(_HANDOVER, node.period)
        else:
            self.leave()

    def _on_operator(self, name: str, value: float) -> None:
        with self._node.lock:
            if not self.is_in_charge and math.isfinite(value):
                self.instead = (self.instead or self.safe) | {name: value}
                self.in_force[name] = value
                self.heard.add(name)
