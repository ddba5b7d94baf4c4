"""The services `emergency_stop` and `reset`. Whichever node is last before the actuators answers to these names."""

import math
from collections.abc import Callable
from typing import Any

from std_msgs.msg import Empty
from std_srvs.srv import Trigger

from ..config._config import Config
from ..safety._interlock import Interlock
from ._node import BaseNode

INTERLOCK_TOPIC = "interlock"
RESET_TOPIC = "interlock/reset"  # the rig passes its `reset` on to the controller


def serve(node: BaseNode, prefix: str, interlock: Interlock, on_release: Callable[[], object]) -> list[Any]:
    def stop(request: Any, response: Any) -> Any:
        interlock.stop("emergency stop")
        response.success, response.message = True, "the inputs go to safe, and stay there until `reset` is called"
        return response

    def reset(request: Any, response: Any) -> Any:
        if not (reason := interlock.reset()):
            on_release()
        response.success, response.message = not reason, f"still tripped: {reason}" if reason else "released"
        return response

    return [
        node.create_service(Trigger, f"{prefix}emergency_stop", stop, callback_group=node.urgent),
        node.create_service(Trigger, f"{prefix}reset", reset, callback_group=node.urgent),
    ]


def explain_latch(interlock: Interlock) -> str:
    return f"inputs safe until `reset` is called: {interlock.latch}"


class ControllerStop:
    """The controller's own trips and emergency stop, under its private names, and the plain ones while no rig has them.

    Attributes:
        alone: whether no simulator or bridge is there.
    """

    def __init__(self, node: BaseNode, config: Config, on_release: Callable[[], object]) -> None:
        self.interlock, self.alone = Interlock(config, math.inf), False
        self._node, self._on_release = node, on_release
        self._plain: list[Any] = []
        serve(node, "~/", self.interlock, on_release)
        node.create_subscription(Empty, RESET_TOPIC, self._on_reset, 10, callback_group=node.urgent)

    def look_for_rig(self) -> None:
        """Call this now and then, from an urgent callback."""
        self.alone = not self._node.count_publishers(self._node.resolve_topic_name(INTERLOCK_TOPIC))
        if self.alone and not self._plain:
            self._plain = serve(self._node, "", self.interlock, self._on_release)
        while self._plain and not self.alone:
            self._node.destroy_service(self._plain.pop())

    def _on_reset(self, message: Empty) -> None:
        if not self.interlock.reset():
            self._on_release()
