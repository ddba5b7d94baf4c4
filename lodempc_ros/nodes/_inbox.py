"""Subscriptions that a node's own loop waits on."""

from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

_CAPACITY = 512


def latest(depth: int = 1) -> QoSProfile:
    """Hears reliable and best-effort publishers alike, and is never sent old messages after an outage."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def kept(depth: int) -> QoSProfile:
    """Reliable, and a subscriber that comes later still gets the last messages. A slow one holds nobody up."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class _NotForExecutors(CallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class Inbox:
    """An executor gathers every service and timer anew for each message, which takes longer than a control step.

    This waits on the few urgent subscriptions alone, as `rclpy.wait_for_message` does. Use it from one thread.
    """

    def __init__(self, node: Node) -> None:
        self._node, self._group = node, _NotForExecutors()
        self._waiting = _rclpy.WaitSet(_CAPACITY, 0, 0, 0, 0, 0, node.context.handle)
        self._subscriptions: dict[int, Any] = {}

    def subscribe(self, kind: Any, topic: str, callback: Callable[[Any], None], qos: QoSProfile | int) -> Any:
        subscription = self._node.create_subscription(kind, topic, callback, qos, callback_group=self._group)
        self._subscriptions[subscription.handle.pointer] = subscription
        return subscription

    def unsubscribe(self, subscription: Any) -> None:
        del self._subscriptions[subscription.handle.pointer]
        self._node.destroy_subscription(subscription)

    def wait(self, seconds: float) -> None:
        """Hand one message of each ready subscription to its callback, in the order of subscribing."""
        self._waiting.clear_entities()
        for subscription in self._subscriptions.values():
            self._waiting.add_subscription(subscription.handle)
        self._waiting.wait(int(max(seconds, 0.0) * 1e9))
        ready = self._waiting.get_ready_entities("subscription")
        for pointer in ready:
            subscription = self._subscriptions[pointer]
            if taken := subscription.handle.take_message(subscription.msg_type, False):
                subscription.callback(taken[0])
