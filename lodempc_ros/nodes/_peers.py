"""Keeps the mode and the list of events the same in all of a rig's nodes, the panel included."""

import json
import secrets
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import QoSProfile
from std_msgs.msg import String

from ..logs._events import ENDED, STARTED, Event, EventList
from ..safety._mode import STOP, ModeMachine
from ._inbox import kept

EVENTS_TOPIC = "events"
_MODE_TOPIC, _HISTORY_TOPIC = "interlock/mode", "interlock/history"
_FORMAT_VERSION = 1
_DISCOVERY = 1.0  # seconds in which a new node finds the others: two of their announcements
_HISTORY = 0.5  # seconds after that in which their lists of events arrive
RIGS = ("simulator", "bridge")

Subscribe = Callable[[Any, str, Callable[[Any], None], QoSProfile], object]


@dataclass(frozen=True)
class Peer:
    """A process of another node. `simulated` is what a simulator or a bridge says of its rig."""

    id: str
    role: str
    informed: bool
    simulated: bool


class Peers:
    """Each node publishes its copy of the mode whenever that changes, and its list of events when a new node appears.

    Args:
        role: `controller`, `simulator`, `bridge` or `panel`.

    Attributes:
        rig: the simulator or bridge that was heard last.
        controller: likewise.
        on_mode, on_events: called after a change of the mode, and with the events that are new to this node.
    """

    def __init__(self, node: Node, role: str, subscribe: Subscribe, *, simulated: bool, open_loop: bool) -> None:
        self.modes, self.events = ModeMachine(informed=False, open_loop=open_loop), EventList()
        self.rig: Peer | None = None
        self.controller: Peer | None = None
        self.on_mode: Callable[[], object] = lambda: None
        self.on_events: Callable[[list[Event]], object] = lambda events: None
        self._node, self._me = node, Peer(secrets.token_hex(6), role, False, simulated)
        self._heard: dict[str, Peer] = {}
        self._lock = threading.Lock()
        self._created, self._informed_at, self._has_spoken = time.monotonic(), 0.0, False
        self._start: Event | None = Event(role, STARTED, f"The {role} started.")
        self._modes = node.create_publisher(String, _MODE_TOPIC, kept(1))
        self._histories = node.create_publisher(String, _HISTORY_TOPIC, kept(1))
        self._news = node.create_publisher(String, EVENTS_TOPIC, kept(100))
        subscribe(String, _MODE_TOPIC, self._on_mode, kept(100))
        subscribe(String, _HISTORY_TOPIC, self._on_events, kept(10))
        subscribe(String, EVENTS_TOPIC, self._on_events, kept(1000))
        self.modes.on_change = self._on_change

    @property
    def is_starting(self) -> bool:
        return self._start is not None

    def has_heard_all(self) -> bool:
        """Whether each node that has been found has told its mode."""
        return len(self._heard) >= self._node.count_publishers(self._modes.topic_name) - 1

    def tend(self) -> None:
        """Call this often while `is_starting`, once the node's memory has been read.

        The node is informed when it has heard every node that it has found, and either one of them is informed or
        there has been time to find the rest.
        """
        if not self.modes.informed:
            if not self._has_spoken:
                self._publish_mode()
            waited = time.monotonic() - self._created > _DISCOVERY
            if (waited or any(peer.informed for peer in list(self._heard.values()))) and self.has_heard_all():
                self.modes.informed, self._informed_at = True, time.monotonic()
                self._publish_mode()
        elif time.monotonic() - self._informed_at > _HISTORY:
            self._tell_of_start()

    def tell(self, kind: str, text: str, **more: Any) -> None:
        """Publish an event of this node. `more` are the other fields of `Event`."""
        self._publish_event(Event(self._me.role, kind, text, **more))

    def leave(self, text: str, *, alarm: bool = False) -> None:
        """The node's last event. It waits a moment for the others to confirm that they have it."""
        self._tell_of_start()
        self.tell(ENDED, text, alarm=alarm)
        if self._heard:
            self._news.wait_for_all_acked(Duration(seconds=0.1))

    def _tell_of_start(self) -> None:
        """A node that started before, and has not told of its end since, has crashed or lost its power."""
        start, self._start = self._start, None
        if start is not None:
            own = [each for each in self.events.all() if each.source == start.source and each.kind in (STARTED, ENDED)]
            if own and own[-1].kind == STARTED and start.source != "panel":  # several panels may run at once
                start = replace(start, text=f"The {start.source} restarted after an unexpected end.", alarm=True)
            self._publish_event(start)

    def _publish_event(self, event: Event) -> None:
        event = self.events.as_latest(event)
        if self._add([event]):
            self._news.publish(String(data=json.dumps(event.to_data())))

    def _add(self, events: Iterable[Event]) -> bool:
        if new := self.events.add(events):
            self.on_events(new)
        return bool(new)

    def _on_change(self) -> None:
        self._publish_mode()
        self.on_mode()

    def _publish_mode(self) -> None:
        with self._lock:  # so that the newest state is the last to be sent
            message = vars(self._me) | {"informed": self.modes.informed, "open_loop": self.modes.open_loop}
            message |= {"format_version": _FORMAT_VERSION, "mode": self.modes.save()}
            self._modes.publish(String(data=json.dumps(message)))
            self._has_spoken = True

    def _on_mode(self, message: String) -> None:
        try:
            data = json.loads(message.data)
            if data["format_version"] != _FORMAT_VERSION:
                raise ValueError
            peer = Peer(str(data["id"]), str(data["role"]), bool(data["informed"]), bool(data["simulated"]))
            open_loop = bool(data["open_loop"])
            if peer.id == self._me.id:
                return
            self.modes.merge(data["mode"])
        except (ValueError, TypeError, LookupError, RecursionError):
            self._on_unreadable_mode()
            return
        if peer.role in RIGS:
            self.rig = peer
        elif peer.role == "controller":
            self.controller, self.modes.open_loop = peer, open_loop
        is_new, self._heard[peer.id] = peer.id not in self._heard, peer
        if is_new and (events := self.events.all()):
            self._histories.publish(String(data=json.dumps([event.to_data() for event in events])))

    def _on_unreadable_mode(self) -> None:
        """It may have been a stop. Stop only once, or two nodes that cannot read each other would never fall silent."""
        cause = f"a message on {self._modes.topic_name} cannot be read, so another node may run another release"
        if cause not in self.modes.cause(STOP):
            self.modes.set(STOP, cause)
            self.tell(STOP, f"Stopped: {cause}.", alarm=True)

    def _on_events(self, message: String) -> None:
        try:
            data = json.loads(message.data)
            events = [Event.from_data(each) for each in (data if isinstance(data, list) else [data])]
        except (ValueError, RecursionError) as error:
            self._node.get_logger().warning(f"ignored a message on the topic {EVENTS_TOPIC}: {error}", once=True)
            return
        if isinstance(data, dict) and "order" not in data:  # from a program, or from a node of an earlier release
            events = [self.events.as_latest(event) for event in events]
        self._add(events)
