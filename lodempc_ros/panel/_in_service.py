"""Takes one input, one sensor, the learning or the whole controller out of service, and puts it back.

The controller's node decides, sets the latch and tells the event. An action is confirmed once the panel's own copy of
the mode has that latch.
"""

from collections.abc import Awaitable, Callable, Mapping
from functools import partial

from rclpy.node import Node
from std_msgs.msg import Float64
from std_srvs.srv import SetBool

from ..config._signal import Signal, ascii_name
from ._calls import Calls, RefusalError, wait_until
from ._fields import find_signal, input_values, listing
from ._watch import Watch

_PAUSE_LEARNING = "pause_learning"
_UNHEARD = "the controller has agreed, but the panel has not heard of the change. Check the rig."

Values = Mapping[str, object]


class InService:
    """Attributes:

    actions: by name. Each takes the page's values, and gives a sentence that confirms it or raises RefusalError.
    """

    def __init__(self, node: Node, watch: Watch, calls: Calls) -> None:
        self._watch, self._calls, self._modes = watch, calls, watch.peers.modes
        inputs, sensors = watch.config.inputs, watch.config.sensors
        services = [*map(_manual_service, inputs), *map(_sensor_service, sensors), _PAUSE_LEARNING]
        calls.connect(dict.fromkeys(services, SetBool))
        self._values = {s.name: node.create_publisher(Float64, f"{_manual_service(s)}/value", 10) for s in inputs}
        self.actions: dict[str, Callable[[Values], Awaitable[str]]] = {
            "go_live": partial(self._set_shadow, False),
            "shadow": partial(self._set_shadow, True),
            "input_manual": partial(self._set_manual, True),
            "input_automatic": partial(self._set_manual, False),
            "move": self._move,
            "sensor_out": partial(self._set_sensor_out, True),
            "sensor_back": partial(self._set_sensor_out, False),
            "pause_learning": partial(self._pause_learning, True),
            "resume_learning": partial(self._pause_learning, False),
        }

    async def _set_shadow(self, shadow: bool, values: Values) -> str:
        await self._calls.send_parameters({"controller.shadow": shadow})
        await wait_until(lambda: self._modes.in_shadow == shadow, _UNHEARD)
        return "The rig is in shadow." if shadow else "The rig is live."

    async def _set_manual(self, manual: bool, values: Values) -> str:
        signal = find_signal(self._watch.config.inputs, values.get("name"), "input")
        await self._calls.request(_manual_service(signal), data=manual)
        await wait_until(lambda: (signal.name in self._modes.manual_inputs) == manual, _UNHEARD)
        if not manual:
            return f"{signal.label} is back in automatic."
        return f"{signal.label} is in manual, at {signal.describe(self._modes.manual_inputs[signal.name])}."

    async def _move(self, texts: Values) -> str:
        """Single inputs that are in manual."""
        config = self._watch.config
        values = input_values(config, texts)
        for signal in config.inputs:
            if signal.name in values and signal.name not in self._modes.manual_inputs:
                raise RefusalError(f"{signal.label} is in automatic. Take it to manual first.")
        for name, value in values.items():
            self._values[name].publish(Float64(data=value))
        refusal = "the controller has not taken that value. Its log says why."
        await wait_until(lambda: values.items() <= self._modes.manual_inputs.items(), refusal)
        return f"Set {listing(config, values)}."

    async def _set_sensor_out(self, out: bool, values: Values) -> str:
        sensor = find_signal(self._watch.config.sensors, values.get("name"), "sensor")
        await self._calls.request(_sensor_service(sensor), data=out)
        await wait_until(lambda: (sensor.name in self._modes.sensors_out) == out, _UNHEARD)
        return f"{sensor.label} is {'out of' if out else 'back in'} service."

    async def _pause_learning(self, paused: bool, values: Values) -> str:
        await self._calls.request(_PAUSE_LEARNING, data=paused)
        await wait_until(lambda: self._modes.is_learning_paused == paused, _UNHEARD)
        return "Learning is paused." if paused else "Learning goes on."


def _manual_service(signal: Signal) -> str:
    return f"manual/{ascii_name(signal.name)}"


def _sensor_service(sensor: Signal) -> str:
    return f"out_of_service/{ascii_name(sensor.name)}"
