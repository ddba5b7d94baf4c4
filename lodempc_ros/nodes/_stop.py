"""The services `emergency_stop`, `reset` and `bypass_trip`. The node last before the actuators has these names."""

import math
from collections.abc import Callable
from typing import Any

from std_srvs.srv import Trigger

from ..config._config import Config
from ..config._numbers import plain_duration
from ..logs._events import RESET
from ..safety._interlock import Interlock
from ..safety._mode import BYPASS, RIG_INACTIVE, STOP
from ..safety._trips import bypass_time
from ..safety._wording import NOTHING_COMMANDED, describe_fates
from ._node import BaseNode

INTERLOCK_TOPIC = "interlock"
EMERGENCY_STOP = "emergency stop"


def serve(
    node: BaseNode,
    prefix: str,
    interlock: Interlock,
    *,
    on_reset: Callable[[], object] | None = None,
    await_device: Callable[[], str] | None = None,
) -> list[Any]:
    """`await_device` waits for the device to take the safe values, and gives a sentence if it has not."""

    def stop(request: Any, response: Any) -> Any:
        is_news = EMERGENCY_STOP not in interlock.latch
        interlock.stop(EMERGENCY_STOP)
        in_shadow, inputs = node.modes.in_shadow, node.config.inputs
        if is_news:
            text = f"An emergency stop, but {NOTHING_COMMANDED}." if in_shadow else "Stopped by an emergency stop."
            node.peers.tell(STOP, text, alarm=True)
        response.success, response.message = True, "the inputs go to safe, and stay there until `reset` is called"
        if any(signal.stop_releases for signal in inputs):
            response.message = f"{describe_fates(inputs, stopped=True)} until `reset` is called"
        if in_shadow:
            response.success, response.message = False, f"{NOTHING_COMMANDED}. Stop the rig at the device"
        elif await_device and (problem := await_device()):
            response.success, response.message = False, problem.rstrip(".")
        if node.memory and not node.memory.wait():
            response.message += ". The stop could not be written to run.memory"
        return response

    def reset(request: Any, response: Any) -> Any:
        if not (node.modes.informed or node.modes.needs_reset):  # another node may know of a stop
            response.success, response.message = False, "this node has not heard the mode yet, so call again"
            return response
        if not (reason := interlock.reset()):
            if on_reset:
                on_reset()
            node.peers.tell(RESET, f"Reset. The mode is {node.modes.mode}.")
        response.success, response.message = not reason, f"still tripped: {reason}" if reason else "released"
        return response

    def bypass(request: Any, response: Any) -> Any:
        response.message = "no reading is beyond a trip limit that is still in force"
        if trip := interlock.bypass():
            ending = (
                f"This ends when it is back, when it moves away, or after {plain_duration(bypass_time(node.config))}"
            )
            response.success, response.message = True, f"A trip is bypassed: {trip.title}. {ending}."
            node.peers.tell(BYPASS, response.message, alarm=True)
        return response

    interlock.on_trip = node.tell_of_trip
    interlock.on_bypass_end = lambda trip, why: node.peers.tell(BYPASS, f"The bypass of a trip has ended, since {why}.")
    services = {"emergency_stop": stop, "reset": reset, "bypass_trip": bypass}
    return [
        node.create_service(Trigger, prefix + name, call, callback_group=node.urgent) for name, call in services.items()
    ]


def explain_latch(cause: str) -> str:
    return f"stopped until `reset` is called: {cause}"


class ControllerStop:
    """The controller's trips and emergency stop, under its private names, and the plain ones while no rig has them.

    Attributes:
        alone: whether no simulator or bridge is there.
    """

    def __init__(self, node: BaseNode, config: Config) -> None:
        self.interlock, self.alone = Interlock(config, math.inf, node.modes), False
        self._node = node
        self._plain: list[Any] = []
        serve(node, "~/", self.interlock, on_reset=self._on_reset)

    def finds_rig(self) -> bool:
        return bool(self._node.count_publishers(self._node.resolve_topic_name(INTERLOCK_TOPIC)))

    def look_for_rig(self) -> None:
        """Call this now and then, from an urgent callback."""
        self.alone = not self.finds_rig()
        if self.alone and not self._plain:
            self._plain = serve(self._node, "", self.interlock, on_reset=self._on_reset)
        while self._plain and not self.alone:
            self._node.destroy_service(self._plain.pop())

    def _on_reset(self) -> None:
        if self.alone:  # no rig node is left that could be activated
            self._node.modes.release(RIG_INACTIVE)
