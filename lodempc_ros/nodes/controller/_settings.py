"""What can change while the controller runs, by parameter or by topic."""

import math
import threading
import time
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

from std_msgs.msg import Float64
from trajectory_msgs.msg import JointTrajectory

from ...config._errors import InputError, suggest
from ...config._live import is_live
from ...config._signal import ascii_name
from ...control._internal import InternalController
from .._allowance import Allowance
from .._node import WARN, BaseNode, Findings
from .._parameters import keys_in_force
from ..process._restart import Note
from ._profile import read_trajectory
from ._wording import describe_references, reword

_SIDES = ("min", "max")
_BURST = 20  # changes in a row that are each told at once
_SECONDS_PER_CHANGE = 10.0  # of a longer stream, the latest is told this often
_METHOD_SECTIONS = {"bounded": (), "paper": ("controller.paper",), "pid": (), "excitation": ("excitation",)}


class LiveSettings:
    """Changes come one at a time, from the node's default callback group.

    Whatever is slow in a change, which may be seconds of compiling, is done before the loop's lock is taken.

    Args:
        until: the seconds of the rig's time from now to a message's stamp.
        on_change: called after each change, with the node's lock.
    """

    def __init__(
        self,
        node: BaseNode,
        controller: InternalController,
        until: Callable[[Any], float],
        on_change: Callable[[], object],
    ) -> None:
        self._node, self._controller, self._until, config = node, controller, until, node.config
        self._refusal, self._note = "", Note("changes")
        self._changed: dict[str, str] = {}  # since the start, in words, by key
        self._untold: dict[tuple[str, ...], tuple[str, Mapping[str, str]]] = {}  # by the kind and what has changed
        self._allowance, self._telling = Allowance(), threading.Lock()
        self._lost, self._on_change = "" if node.memory else self._note.inherited, on_change
        self._targets = [signal.name for signal in config.signals if signal not in config.loads]
        self._from_file = self._file_keys()
        for key in (*self._targets, *(f"{name}.{side}" for name in config.bands for side in _SIDES)):
            self._listen(Float64, _topic(f"reference.{key}"), partial(self._on_reference, f"reference.{key}"))
        self._listen(JointTrajectory, "profile", self._on_profile)

    def start(self) -> None:
        if self._lost:
            text = self._explain_loss()
            self._node.peers.tell("reference", f"{text[0].upper()}{text[1:]}.", alarm=True)

    def refresh(self) -> None:
        """After the controller's keys have changed."""
        self._node.config, self._from_file = self._controller.config, self._file_keys()

    def in_force(self) -> dict[str, Any]:
        with self._node.lock:
            tuning, reference = self._controller.tuning_in_force(), self._reference()
        named = {key.split(".")[1] for key in reference}
        unset = {f"reference.{name}": None for name in self._targets if name not in named}
        return self._from_file | tuning | unset | reference

    def can_change(self, key: str) -> bool:
        return key.startswith("reference.") or is_live(key)

    def change(self, values: Mapping[str, Any]) -> None:
        reference = {key: value for key, value in values.items() if key.startswith("reference.")}
        tuning = {key: value for key, value in values.items() if key not in reference}
        before = {key: self._controller.config.values.get(key) for key in tuning}
        self._retune(tuning)
        try:
            self._set_reference(reference)
        except ValueError as error:
            self._retune(before)
            raise InputError(reword(error, self._controller.config)) from None
        if tuning:
            texts = {
                key: f"{key} by default" if value is None else _spell({key: value}) for key, value in tuning.items()
            }
            self._remember("tuning", tuning, f"Set as a parameter: {', '.join(texts.values())}.", texts)
        if reference:
            self._tell_of_reference({key.split(".")[1] for key in reference})

    def tell_of_changes(self, *, is_last_chance: bool = False) -> None:
        """Call this now and then. An event and a line in the log for each change of a stream would fill the disk."""
        with self._telling:
            while self._untold and (is_last_chance or time.monotonic() >= self._allowance.next_use(_BURST)):
                subject = next(iter(self._untold))
                self._allowance.spend(time.monotonic(), _SECONDS_PER_CHANGE)
                self._tell(subject[0], *self._untold.pop(subject))

    def acknowledge(self) -> None:
        """The operator has seen that a restart undid the changes."""
        self._lost = ""

    def how_to_change(self, origin: str) -> str:
        """`origin` is where the reference in force has come from."""
        node, reference = self._node, self._reference()
        if node.config["controller.method"] == "excitation":
            return "This run is open-loop, and follows no reference."
        if not node.config.has_model:
            return "The rig file has no model yet. Commission the rig on the operator's page."
        key, value = next(iter(reference.items()))
        return (
            f"From {origin}: {_spell(reference)}. To change that:\n"
            f"  ros2 param set {node.get_fully_qualified_name()} {key} {value:g}\n"
            f"  or publish a std_msgs/Float64 on {node.resolve_topic_name(_topic(key))}"
        )

    def diagnose(self) -> tuple[Findings, dict[str, Any]]:
        values: dict[str, Any] = {"last refused reference": self._refusal} if self._refusal else {}
        return [(WARN, self._explain_loss())] if self._lost else [], values | self._reference()

    def _explain_loss(self) -> str:
        return f"restarted: the reference and tuning are those of {self._node.config.source} again, not {self._lost}"

    def _file_keys(self) -> dict[str, Any]:
        config = self._controller.config
        values = keys_in_force(config, ["controller", *_METHOD_SECTIONS[config["controller.method"]]])
        return {key: value for key, value in values.items() if not key.startswith("reference.")}

    def _reference(self) -> dict[str, float]:
        """The values, and the bands' edges, by key."""
        with self._node.lock:
            values, bands = self._controller.reference, self._controller.bands
        edges = {f"{name}.{side}": edge for name in bands for side, edge in zip(_SIDES, bands[name], strict=True)}
        return {f"reference.{key}": value for key, value in (values | edges).items() if math.isfinite(value)}

    def _retune(self, tuning: Mapping[str, Any]) -> None:
        if tuning:
            self._commit(self._controller.prepare(tuning))
            self.refresh()

    def _set_reference(self, values: Mapping[str, Any]) -> None:
        """A band keeps the edge that is not given, and loses one that is deleted."""
        if not values:
            return
        wanted: dict[str, Any] = {}
        before = self._reference()
        edges = {**before, **values}
        for key, value in values.items():
            _, name, *side = key.split(".")
            if name not in self._targets:
                raise InputError(f"The rig has no such signal to reference: {name}. {suggest(name, self._targets)}")
            band = {s: edge for s in _SIDES if (edge := edges.get(f"reference.{name}.{s}")) is not None}
            wanted[name] = band if side else value
        banded = {name for name in wanted if isinstance(wanted[name], dict)}
        # Other signals, or a first band, may need new code. A change that does not must not wait for the compiler.
        if not (wanted.keys() <= {key.split(".")[1] for key in before} and banded <= self._controller.parts.banded):
            self._commit(self._controller.prepare({}, banded))
        self._commit(partial(self._controller.set_reference, wanted))

    def _tell_of_reference(self, changed: Collection[str]) -> None:
        with self._node.lock:
            config = self._controller.config
            texts = describe_references(config, self._controller.reference, self._controller.bands)
        news = [f"The reference of {config.labels[name]} is now {texts[name]}." for name in texts if name in changed]
        in_force = ", ".join(f"{config.labels[name]} at {text}" for name, text in texts.items())
        self._remember("reference", changed, " ".join(news), {"reference": in_force})

    def _commit(self, change: Callable[[], object]) -> None:
        with self._node.lock:
            change()

    def _remember(self, kind: str, names: Collection[str], text: str, changes: Mapping[str, str]) -> None:
        self._commit(self._on_change)
        with self._telling:
            subject = (kind, *sorted(names))
            self._untold[subject] = text, changes
        self.tell_of_changes()

    def _tell(self, kind: str, text: str, changes: Mapping[str, str]) -> None:
        self._node.peers.tell(kind, text)
        if not changes.items() <= self._changed.items():
            self._node.get_logger().info(f"now in force: {', '.join(changes.values())}")
            self._changed.update(changes)
            if not self._node.memory:  # which would keep the changes themselves
                self._note.leave(", ".join(self._changed.values()))
            self.acknowledge()

    def _listen(self, kind: Any, topic: str, callback: Callable[[Any], None]) -> None:
        def on_message(message: Any) -> None:
            try:
                callback(message)
            except ValueError as error:
                self._refusal = reword(error, self._node.config)
                self._node.get_logger().warning(f"refused {topic}, and kept the old reference: {self._refusal}")
            self._node.show_parameters()
            self._node.report()

        self._node.create_subscription(kind, topic, on_message, 10)

    def _on_reference(self, key: str, message: Float64) -> None:
        if message.data != self._reference().get(key):
            self.change({key: message.data})

    def _on_profile(self, message: JointTrajectory) -> None:
        times, values = read_trajectory(message, self._until(message.header.stamp), self._node.config.sample_time)
        self._commit(partial(self._controller.set_profile, times, values))
        labels = ", ".join(self._node.config.labels[name] for name in values)
        changes = {"profile": f"a profile of {labels}"}
        self._remember("reference", values, f"A profile of {labels} is now in force.", changes)


def _topic(key: str) -> str:
    return ascii_name(key).replace(".", "/")


def _spell(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {f'{value:g}' if isinstance(value, float) else value}" for key, value in values.items())
