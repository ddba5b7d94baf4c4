"""One input in manual, one sensor out of service, and a pause in the learning: their services, latches and events.

The latches of the mode are what counts, and what outlasts a restart. The controller is brought into line with them.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from std_msgs.msg import Float64
from std_srvs.srv import SetBool

from ...config._errors import ConfigError
from ...config._signal import Input, ascii_name
from ...control._internal import InternalController
from ...safety._mode import LEARNING_PAUSED, SENSOR_OUT, STOP
from .._node import WARN, BaseNode, Findings

_KIND = "service"  # of the events


class OutOfService:
    """Call everything with the node's lock.

    Args:
        acting: gives the inputs that act now.
    """

    def __init__(
        self, node: BaseNode, controller: InternalController, acting: Callable[[], Mapping[str, float]]
    ) -> None:
        self._node, self._controller, self._acting = node, controller, acting
        self._inputs, self._labels = {signal.name: signal for signal in node.config.inputs}, node.config.labels
        self._followed: object = None  # the latches when the controller was last brought into line
        self._manual: Mapping[str, float] = {}
        for signal in node.config.inputs:
            name = f"manual/{ascii_name(signal.name)}"
            self._serve(name, partial(self._switch_input, signal))
            node.create_subscription(Float64, f"{name}/value", partial(self._on_value, signal), 10)
        for sensor in node.config.sensors:
            self._serve(f"out_of_service/{ascii_name(sensor.name)}", partial(self._switch_sensor, sensor.name))
        self._serve("pause_learning", self._switch_learning)

    def forget(self) -> None:
        """After the controller has been restarted."""
        self._followed = None

    def follow(self) -> None:
        """Before each sample, and whenever the mode may have changed. A reset must not restart an operator's input."""
        modes = self._node.modes
        for name, value in modes.manual_inputs.items() if modes.cause(STOP) and not modes.in_shadow else ():
            if (signal := self._inputs.get(name)) and value != signal.safe and not signal.stop_releases:
                self._set_manual(signal, signal.safe, "After the stop, ")
        latches = modes.manual_inputs, modes.sensors_out, modes.is_learning_paused
        if latches != self._followed and self._controller.is_closed_loop:
            self._followed = latches
            self._bring_into_line(*latches)

    def after_schedule(self) -> None:
        """Its events take inputs to manual, and give them back."""
        if (manual := self._controller.manual) != self._manual:
            before, self._manual = self._manual, manual
            for name, signal in self._inputs.items():
                if manual.get(name) != before.get(name):
                    self._set_manual(signal, manual.get(name), "By the schedule, ")

    def diagnose(self) -> tuple[Findings, dict[str, Any]]:
        if not self._controller.is_closed_loop:
            return [], {}
        lists = {"estimated": self._controller.estimated_sensors, "not following": self._controller.blocked_inputs}
        findings = [(WARN, "learning is paused")] if self._node.modes.is_learning_paused else []
        return findings, {key: ", ".join(names) for key, names in lists.items() if names}

    def _bring_into_line(self, manual: Mapping[str, float], sensors_out: frozenset[str], is_paused: bool) -> None:
        """A latch that does not fit the rig, as after an edit of its file, stops the rig."""
        controller, modes = self._controller, self._node.modes
        controller.set_automatic([name for name in controller.manual if name not in manual])
        controller.set_in_service([name for name in controller.sensors_taken_out if name not in sensors_out])
        (controller.pause_learning if is_paused else controller.resume_learning)()
        for name, value in manual.items():
            if problem := self._refusal(partial(controller.set_manual, {name: value})):
                self._stop_for(f"an input cannot stay in manual ({problem})")
                modes.set_manual(name, None)
        for name in sorted(sensors_out):
            if problem := self._refusal(partial(controller.set_out_of_service, [name])):
                self._stop_for(f"a sensor cannot stay out of service ({problem})")
                modes.release_cause(SENSOR_OUT, name)
        self._manual = controller.manual

    def _stop_for(self, cause: str) -> None:
        self._node.modes.set(STOP, cause)
        self._node.peers.tell(STOP, f"Stopped: {cause}.", alarm=True)

    def _refusal(self, change: Callable[[], object]) -> str:
        """Without the file and the key, which are not at fault."""
        try:
            change()
        except ConfigError as error:
            return str(error).removeprefix(f"{self._node.config.source}: ").partition(": ")[2].rstrip(".")
        return ""

    def _serve(self, name: str, switch: Callable[[bool], str]) -> None:
        """`switch` gives a sentence on what it has done, or raises ConfigError."""
        node = self._node

        def answer(request: Any, response: Any) -> Any:
            def carry_out() -> None:
                response.message = switch(request.data)

            with node.lock:
                problem = "this node has not heard the mode yet, so call again"
                if node.modes.informed:
                    self.follow()
                    problem = self._refusal(carry_out)
                    self.follow()
            response.success, response.message = not problem, f"{problem}." if problem else response.message
            if node.memory and not problem and not node.memory.wait():
                response.message += " That could not be written to the memory."
            node.report()
            return response

        node.create_service(SetBool, name, answer)

    def _switch_input(self, signal: Input, to_manual: bool) -> str:
        if to_manual == (signal.name in self._node.modes.manual_inputs):
            return f"{signal.label} is in {'manual' if to_manual else 'automatic'} already."
        value = signal.snap(self._acting()[signal.name]) if to_manual else None
        if value is not None:
            self._controller.set_manual({signal.name: value})
        return self._set_manual(signal, value)

    def _on_value(self, signal: Input, message: Float64) -> None:
        node = self._node
        with node.lock:
            if (value := node.modes.manual_inputs.get(signal.name)) == message.data:
                return
            self.follow()
            if value is None:
                problem = "it is not in manual"
            elif node.modes.cause(STOP):
                problem = "the rig is stopped"
            else:
                problem = self._refusal(partial(self._controller.set_manual, {signal.name: message.data}))
            if problem:
                node.get_logger().warning(f"refused a manual value for {signal.label}: {problem}")
            else:
                self._set_manual(signal, message.data)
                self.follow()

    def _set_manual(self, signal: Input, value: float | None, cause: str = "") -> str:
        self._node.modes.set_manual(signal.name, value)
        state = "back in automatic" if value is None else f"in manual, at {signal.describe(value)}"
        return self._tell(f"{cause}{signal.label} is {state}.")

    def _switch_sensor(self, name: str, is_out: bool) -> str:
        modes, text = self._node.modes, f"{self._labels[name]} is {'out of' if is_out else 'in'} service"
        if is_out == (name in modes.sensors_out):
            return f"{text} already."
        if is_out:
            self._controller.set_out_of_service([name])
            modes.set(SENSOR_OUT, name)
        else:
            modes.release_cause(SENSOR_OUT, name)
        return self._tell(f"{text}.")

    def _switch_learning(self, is_paused: bool) -> str:
        modes = self._node.modes
        if is_paused == modes.is_learning_paused:
            return f"Learning is {'paused already' if is_paused else 'not paused'}."
        if is_paused:
            self._controller.pause_learning()
            modes.set(LEARNING_PAUSED, "an operator paused it")
        else:
            modes.release(LEARNING_PAUSED)
        return self._tell("Learning is paused." if is_paused else "Learning goes on.")

    def _tell(self, text: str) -> str:
        self._node.peers.tell(_KIND, text)
        return text
