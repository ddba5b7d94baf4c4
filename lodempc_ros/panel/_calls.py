"""The panel's calls to the nodes' services, which do not hold its event loop up."""

import asyncio
import re
import time
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter

from ..config._errors import InputError
from ..config._ownership import CONTROLLER

ANSWER_TIME = 5.0  # seconds that a service has
_KEY = re.compile(r"^(excitation(\.\w+)+|controller\.shadow): ")  # with which a refusal begins


class RefusalError(InputError):
    """Why an action had no effect, in words for the operator."""


class Calls:
    """Use it from one event loop."""

    def __init__(self, node: Node) -> None:
        self._node, self._clients = node, dict[str, Any]()
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def connect(self, services: Mapping[str, Any]) -> None:
        """To these services, by name and type. Do so early, since a client takes time to find its service."""
        for name, kind in services.items():
            if name not in self._clients:
                self._clients[name] = self._node.create_client(kind, name)

    async def call(self, name: str, patience: float = ANSWER_TIME, **fields: Any) -> Any:
        client = self._clients[name]
        if not client.service_is_ready():
            raise RefusalError(f"no node serves {self._node.resolve_service_name(name)}.")
        future, deadline = client.call_async(client.srv_type.Request(**fields)), time.monotonic() + patience
        while not future.done():
            if time.monotonic() > deadline:
                client.remove_pending_request(future)
                raise RefusalError(f"{self._node.resolve_service_name(name)} did not answer, but may still act.")
            await asyncio.sleep(0.01)
            self._executor.spin_once(0.0)
        self._executor.spin_once(0.0)  # until it finds nothing to do, the executor keeps closed publishers alive
        return future.result()

    async def request(self, name: str, **fields: Any) -> str:
        """Of a service that answers with `success` and `message`. Gives the message."""
        answer = await self.call(name, **fields)
        if not answer.success:
            raise RefusalError(answer.message)
        return str(answer.message)

    async def send_parameters(
        self, values: Mapping[str, Any], service: str = "set_parameters_atomically", patience: float = ANSWER_TIME
    ) -> str:
        """To the controller, which takes all or none."""
        parameters = [Parameter(key, value=value).to_parameter_msg() for key, value in values.items()]
        result = (await self.call(f"{CONTROLLER}/{service}", patience, parameters=parameters)).result
        if not result.successful:
            raise RefusalError(_KEY.sub("", result.reason))
        return str(result.reason)


async def wait_until(condition: Callable[[], bool], refusal: str, patience: float = ANSWER_TIME) -> None:
    deadline = time.monotonic() + patience
    while not condition():
        if time.monotonic() > deadline:
            raise RefusalError(refusal)
        await asyncio.sleep(0.01)
