"""An operator's node: it hears every reading, streams a reference, and stops and resets the rig."""

import math
import threading
import time
from array import array
from collections.abc import Callable

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64
from std_srvs.srv import Trigger

_PATIENCE = 60.0  # seconds


class Operator:
    """A context manager.

    Attributes:
        readings, heard_at: each level of the first tank that the bridge has published, and the steady clock's time.
    """

    def __enter__(self) -> "Operator":
        self.readings, self.heard_at = array("d"), array("d")
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        self._node, self._executor = rclpy.create_node("operator"), SingleThreadedExecutor()
        self._node.create_subscription(Float64, "tank1/level", self._on_reading, 1000)
        reference = self._node.create_publisher(Float64, "reference/x2", 1)
        self._node.create_timer(0.1, lambda: reference.publish(Float64(data=0.2 + 0.05 * math.sin(time.time() / 60))))
        self._clients = {name: self._node.create_client(Trigger, name) for name in ("emergency_stop", "reset")}
        self._executor.add_node(self._node)
        self._thread = threading.Thread(target=self._executor.spin)
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._executor.shutdown()
        self._thread.join()
        rclpy.shutdown()

    def call(self, service: str) -> None:
        """Until it has succeeded. A call to a node that has been killed gets no answer."""
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            future = self._clients[service].call_async(Trigger.Request())
            if wait_for(future.done, 3.0) and future.result().success:
                return
            self._clients[service].remove_pending_request(future)
            time.sleep(0.1)
        raise RuntimeError(f"{service} has not succeeded")

    def _on_reading(self, message: Float64) -> None:
        if math.isfinite(message.data):
            self.readings.append(message.data)
            self.heard_at.append(time.monotonic())


def wait_for(condition: Callable[[], object], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True
