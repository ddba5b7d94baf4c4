"""Reads and writes any number of nodes, in requests that are no larger than the server takes."""

from collections.abc import Callable, Sequence
from typing import Any

from asyncua import ua

from .._driver import DeviceError
from ._session import ServiceFaultError, Session

_LIMITS = {
    "read": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "write": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
}


class Requests:
    """For one connection. The status of a `ServiceFault` becomes that of each node in the request."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._limits: dict[str, int] = {}  # 0 where there is none

    def read(self, nodes: Sequence[ua.NodeId], attribute: int = ua.AttributeIds.Value) -> list[ua.DataValue]:
        """A `MaxAge` of 0 asks the server for a new value, not one from its cache."""
        wanted = [ua.ReadValueId(NodeId=node, AttributeId=ua.UInt32(attribute)) for node in nodes]
        results = self._ask("read", wanted, lambda part: ua.ReadParameters(MaxAge=ua.Double(0), NodesToRead=part))
        return [ua.DataValue(StatusCode=each) if isinstance(each, ua.StatusCode) else each for each in results]

    def write(self, values: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        """Only the values are sent: a server need not accept a status or a timestamp."""
        attribute = ua.UInt32(ua.AttributeIds.Value)
        wanted = [
            ua.WriteValue(NodeId=node, AttributeId=attribute, Value=ua.DataValue(value, StatusCode=None))
            for node, value in values
        ]
        return self._ask("write", wanted, lambda part: ua.WriteParameters(NodesToWrite=part))

    def _ask(self, service: str, items: list[Any], parameters: Callable[[list[Any]], object]) -> list[Any]:
        """After a late answer, the other writes still go out, since they may be safe values."""
        results: list[Any] = []
        late: DeviceError | None = None
        if len(items) > 1 and service not in self._limits:
            self._look_up_limit(service)
        while items:
            part = items[: self._limits.get(service) or len(items)]
            try:
                results += self._session.ask(service, parameters(part), len(part))
            except ServiceFaultError as fault:
                if fault.code.value == ua.StatusCodes.BadTooManyOperations and len(part) > 1:
                    self._limits[service] = (len(part) + 1) // 2  # a server need not state its limit
                    continue
                results += [fault.code] * len(part)
            except DeviceError as error:
                if service == "read":
                    raise
                late = error
            items = items[len(part) :]
        if late:
            raise late
        return results

    def _look_up_limit(self, service: str) -> None:
        """It is asked once, and a request goes out even if no answer comes."""
        self._limits[service] = 0
        try:
            (answer,) = self.read([ua.NodeId(ua.Int32(_LIMITS[service]))])
        except DeviceError:
            return
        if answer.Value and isinstance(answer.Value.Value, int):
            self._limits[service] = max(answer.Value.Value, 0)
