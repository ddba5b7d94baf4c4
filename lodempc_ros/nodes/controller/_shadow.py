"""The controller beside another loop: going into shadow and live, its advice, and how well it predicts."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from std_msgs.msg import Float64

from ...config._errors import InputError
from ...control._internal import InternalController
from ...safety._mode import RELEASED_BY_RESET, SHADOW
from .._node import BaseNode
from .._topics import advice_topic

SHADOW_KEY = "controller.shadow"
_MEMORY = 100  # readings, over which the prediction's error is averaged


class Shadow:
    """Call everything with the node's lock.

    Attributes:
        is_on: the mode's latch, as of the last `follow`.
    """

    def __init__(self, node: BaseNode, controller: InternalController) -> None:
        self.is_on, self._node, self._controller = False, node, controller
        self._advice = {signal.name: node.number_publisher(advice_topic(signal)) for signal in node.config.inputs}
        self._errors: dict[str, tuple[int, float]] = {}  # by sensor, their number and their mean square
        if node.config[SHADOW_KEY]:
            node.modes.set(SHADOW, "the rig file asks for shadow")

    def follow(self) -> None:
        """Before each sample, and after the controller has been restarted."""
        was_on, self.is_on = self.is_on, self._node.modes.in_shadow
        self._controller.set_shadow(self.is_on)
        if was_on and not self.is_on:
            self._errors.clear()

    def require_possible(self, in_shadow: bool, unknown: Sequence[str]) -> None:
        """`unknown` are the inputs whose real value the controller does not have."""
        modes, labels = self._node.modes, self._node.config.labels
        if not modes.informed:
            raise InputError("this node has not heard the mode yet, so try again.")
        if not in_shadow and modes.needs_reset:
            raise InputError(f"reset the rig before it goes live: {modes.cause(*RELEASED_BY_RESET)}.")
        if not in_shadow and unknown:
            names = ", ".join(labels[name] for name in unknown)
            raise InputError(f"going live starts from the real value of {names}, which is not known.")

    def change(self, in_shadow: bool) -> None:
        node = self._node
        if in_shadow:
            node.modes.set(SHADOW, "an operator asked for shadow")
            lasts = node.memory or node.config[SHADOW_KEY]
            caveat = "" if lasts else " The file has no run.memory, so a restart of all nodes begins live, as it says."
            node.peers.tell("mode", f"The mode is shadow: nothing more is written to the device.{caveat}")
        else:
            node.modes.release(SHADOW)
            node.peers.tell("mode", f"The controller has gone live. The mode is {node.modes.mode}.")

    def advise(self, command: Mapping[str, float]) -> dict[str, float]:
        """After a step in shadow. Gives the advice as a recording has it."""
        for name, publisher in self._advice.items():
            publisher.publish(Float64(data=command[name]))
        for name, error in self._controller.prediction_errors().items():
            count, mean_square = self._errors.get(name, (0, 0.0))
            self._errors[name] = count + 1, mean_square + (error**2 - mean_square) / min(count + 1, _MEMORY)
        return {f"{name}.advice": value for name, value in command.items()}

    def diagnose(self) -> dict[str, Any]:
        return {f"prediction error {name}": math.sqrt(square) for name, (_, square) in self._errors.items()}
