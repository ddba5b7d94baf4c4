"""The services `emergency_stop` and `reset`. Whichever node is last before the actuators answers to these names."""

import math
from collections.abc import Callable
from typing import Any

from std_srvs.srv import Trigger

from ..config._config import Config
from ..logs._events import RESET
from ..safety._interlock import Interlock
from ..safety._mode import RIG_INACTIVE, STOP
from ._node import BaseNode

INTERLOCK_TOPIC = "interlock"
_EMERGENCY_STOP = "emergency stop"


def serve(node: BaseNode, prefix: str, interlock: Interlock, on_reset: Callable[[], object] | None = None) -> list[Any]:
    def stop(request: Any, response: Any) -> Any:
        is_news = _EMERGENCY_STOP not in interlock.latch
        interlock.stop(_EMERGENCY_STOP)
        if is_news:
            node.peers.tell(STOP, "Stopped by an emergency stop.", alarm=True)
        response.success, response.message = True, "the inputs go to safe, and stay there until `reset` is called"
        if node.memory and not node.memory.wait():
            response.message += ". The stop could not be written to run.memory"
        return response

    def reset(request: Any, response: Any) -> Any:
        if not (reason := interlock.reset()):
            if on_reset:
                on_reset()
            node.peers.tell(RESET, f"Reset. The mode is {node.modes.mode}.")
        response.success, response.message = not reason, f"still tripped: {reason}" if reason else "released"
        return response

    interlock.on_trip = node.tell_of_trip
    return [
        node.create_service(Trigger, f"{prefix}emergency_stop", stop, callback_group=node.urgent),
        node.create_service(Trigger, f"{prefix}reset", reset, callback_group=node.urgent),
    ]


def explain_latch(cause: str) -> str:
    return f"inputs safe until `reset` is called: {cause}"


class ControllerStop:
    """The controller's trips and emergency stop, under its private names, and the plain ones while no rig has them.

    Attributes:
        alone: whether no simulator or bridge is there.
    """

    def __init__(self, node: BaseNode, config: Config) -> None:
        self.interlock, self.alone = Interlock(config, math.inf, node.modes), False
        self._node = node
        self._plain: list[Any] = []
        serve(node, "~/", self.interlock, self._on_reset)

    def finds_rig(self) -> bool:
        return bool(self._node.count_publishers(self._node.resolve_topic_name(INTERLOCK_TOPIC)))

    def look_for_rig(self) -> None:
        """Call this now and then, from an urgent callback."""
        self.alone = not self.finds_rig()
        if self.alone and not self._plain:
            self._plain = serve(self._node, "", self.interlock, self._on_reset)
        while self._plain and not self.alone:
            self._node.destroy_service(self._plain.pop())

    def _on_reset(self) -> None:
        if self.alone:  # no rig node is left that could be activated
            self._node.modes.release(RIG_INACTIVE)
