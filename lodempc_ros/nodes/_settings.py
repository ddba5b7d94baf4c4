"""What can change while the controller runs, by parameter or by topic."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from std_msgs.msg import Float64

from ..config._signal import ascii_name
from ..control._controller import Controller
from ._node import WARN, BaseNode, Findings
from ._parameters import keys_in_force
from ._restart import Note


class LiveSettings:
    """Only the executor's thread changes them."""

    def __init__(self, node: BaseNode, controller: Controller) -> None:
        self._node, self._controller, config = node, controller, node.config
        self._refusal = ""
        self._note = Note("changes")
        self._lost = self._note.inherited
        self._targets = [signal.name for signal in config.signals if signal not in config.loads]
        method = config["controller.method"]
        self._sections = ["controller", *{"paper": ["controller.paper"], "excitation": ["excitation"]}.get(method, [])]
        for name in self._targets:
            topic = f"reference/{ascii_name(name)}"
            node.create_subscription(Float64, topic, partial(self._on_reference, topic, f"reference.{name}"), 10)

    def in_force(self) -> dict[str, Any]:
        with self._node.lock:
            config, reference = self._controller.config, self._reference()
        values = {k: v for k, v in keys_in_force(config, self._sections).items() if not k.startswith("reference.")}
        named = {key.split(".")[1] for key in reference}
        return values | {f"reference.{name}": None for name in self._targets if name not in named} | reference

    def can_change(self, key: str) -> bool:
        return key.startswith("reference.")

    def change(self, values: Mapping[str, Any]) -> None:
        with self._node.lock:
            self._controller.set_reference({key.removeprefix("reference."): value for key, value in values.items()})
            reference = _spell(self._reference())
        self._node.get_logger().info(f"new reference: {reference}")
        self._lost = ""
        self._note.leave(reference)

    def acknowledge(self) -> None:
        self._lost = ""

    def how_to_change(self) -> str:
        node, reference = self._node, self._reference()
        if node.config["controller.method"] == "excitation":
            return "This run is open-loop, and follows no reference."
        key, value = next(iter(reference.items()))
        return (
            f"From {node.config.source}: {_spell(reference)}. To change that:\n"
            f"  ros2 param set {node.get_fully_qualified_name()} {key} {value:g}\n"
            f"  or publish a std_msgs/Float64 on {node.resolve_topic_name('reference')}/{ascii_name(key.split('.')[1])}"
        )

    def diagnose(self) -> tuple[Findings, dict[str, Any]]:
        values: dict[str, Any] = {"last refused reference": self._refusal} if self._refusal else {}
        lost = f"restarted: the reference and tuning are those of {self._node.config.source} again, not {self._lost}"
        return [(WARN, lost)] if self._lost else [], values | self._reference()

    def _reference(self) -> dict[str, float]:
        return {f"reference.{name}": value for name, value in self._controller.reference.items()}

    def _on_reference(self, topic: str, key: str, message: Float64) -> None:
        try:
            if message.data != self._reference().get(key):
                self.change({key: message.data})
        except ValueError as error:
            self._refusal = str(error).removeprefix(f"{self._node.config.source}: ")
            self._node.get_logger().warning(f"refused {topic}, and kept the old reference: {self._refusal}")
        self._node.show_parameters()
        self._node.report()


def _spell(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {f'{value:g}' if isinstance(value, float) else value}" for key, value in values.items())
