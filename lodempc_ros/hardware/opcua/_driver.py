"""Reads and writes a rig's nodes in an OPC UA server."""

from collections.abc import Collection, Mapping
from typing import Any

from asyncua import ua

from ...config._config import Config
from .._driver import DeviceError, HandoverDriver, LostReadingsError
from .._numbers import NUMBER_TYPES, NumberType
from ._nodes import Address, Node, NodeMap, misfit
from ._requests import Requests
from ._session import Session

_BUILT_IN_TYPES = {ua.NodeId(ua.Int32(kind.value)): kind.name for kind in ua.VariantType if kind.name in NUMBER_TYPES}
_LATER = ua.StatusCodes.GoodCompletesAsynchronously


def node_id(address: Address, namespaces: list[str]) -> ua.NodeId:
    """Raises ValueError if its namespace is not among a server's."""
    identifier: Any = address.identifier
    index = namespaces.index(address.namespace) if isinstance(address.namespace, str) else address.namespace
    return ua.NodeId(identifier, ua.Int16(index))


class OpcUaDriver(HandoverDriver):
    """It reads all sensors at once, and writes all inputs at once. A node that fails does not hold up the others."""

    def __init__(self, config: Config) -> None:
        self._config, self._map, self._session = config, NodeMap(config), Session(config)
        self._requests = Requests(self._session)
        self._inputs = {self._map.writes[signal.name]: signal for signal in config.inputs}
        self._ids: dict[Node, ua.NodeId] = {}
        self._types: dict[Node, NumberType] = {}
        self._unconfirmed = False

    def open(self) -> None:
        """The PLC may have a new program, so its limits, the namespaces and the types are looked up again."""
        self._session.open()
        self._requests, self._ids, self._types = Requests(self._session), {}, {}

    def read(self, names: Collection[str] | None = None) -> dict[str, float]:
        return self._read({name: node for name, node in self._map.reads.items() if names is None or name in names})

    def read_back(self, name: str) -> float:
        return self._read({name: self._map.readbacks[name]})[name]

    def write(self, values: Mapping[str, float]) -> None:
        self._unconfirmed = _LATER in self._write({self._map.writes[name]: value for name, value in values.items()})

    def write_in_control(self, in_control: bool) -> None:
        """In a request of its own, since a server may take the values of one request in any order."""
        if self._map.in_control:
            self._unconfirmed |= _LATER in self._write({self._map.in_control: float(in_control)})

    def forget_writes(self) -> None:
        """It never repeats one."""

    def heartbeat(self, count: int) -> None:
        """A Boolean toggles, and a byte wraps around."""
        if node := self._map.heartbeat:
            if problems := self._find_types([node]):
                raise DeviceError(self._explain("writing", problems))
            self._write({node: count % (self._types[node].most + 1)})

    def listen(self) -> None:
        self._session.tend()

    def confirm(self) -> None:
        if self._unconfirmed:
            raise DeviceError(f"{self._session.url} has only queued the values: GoodCompletesAsynchronously")

    def close(self) -> None:
        self._session.close()

    def _read(self, wanted: Mapping[str, Node]) -> dict[str, float]:
        problems = self._find_types(wanted.values())
        wanted = {name: node for name, node in wanted.items() if node not in problems}
        answers, readings = self._requests.read([self._ids[node] for node in wanted.values()]), {}
        for (name, node), answer in zip(wanted.items(), answers, strict=True):
            if problem := _fault(answer.StatusCode):
                problems[node] = problem
            elif not isinstance(_value(answer), int | float):
                problems[node] = "it holds no single number"
            else:
                readings[name] = float(_value(answer))
        if problems:
            raise LostReadingsError(self._explain("reading", problems), readings)
        return readings

    def _write(self, values: Mapping[Node, float]) -> list[int]:
        """Gives the status codes."""
        problems = self._find_types(values)
        types = {node: self._types[node] for node in values if node not in problems}
        statuses = self._requests.write(
            [(self._ids[n], ua.Variant(kind.encode(values[n]), ua.VariantType[kind.name])) for n, kind in types.items()]
        )
        for node, status in zip(types, statuses, strict=True):
            if status.value >> 16 not in (0, _LATER >> 16):  # another value acts after GoodClamped, for one
                problems[node] = f"the status is {_name(status)}"
                del self._types[node]  # which may have changed
        if problems:
            raise DeviceError(self._explain("writing", problems))
        return [status.value & 0xFFFF0000 for status in statuses]

    def _find_ids(self, nodes: Collection[Node]) -> dict[Node, str]:
        """Gives the problem with each node that has none. A PLC that is still starting may add a namespace later."""
        new, namespaces, fault = [node for node in nodes if node not in self._ids], [], ""
        if any(isinstance(node.address.namespace, str) for node in new):
            (answer,) = self._requests.read([ua.NodeId(ua.Int32(ua.ObjectIds.Server_NamespaceArray))])
            namespaces, fault = list(_value(answer) or ()), _fault(answer.StatusCode)
        for node in new:
            if isinstance(node.address.namespace, int) or node.address.namespace in namespaces:
                self._ids[node] = node_id(node.address, namespaces)
        problem = f"the namespaces cannot be read: {fault}" if fault else "the server has no such namespace"
        return {node: problem for node in new if node not in self._ids}

    def _find_types(self, nodes: Collection[Node]) -> dict[Node, str]:
        """Learn those that are not known yet. Gives the problem with each node that cannot be used."""
        problems = self._find_ids(nodes)
        new = [node for node in nodes if node not in self._types and node not in problems]
        ids = [self._ids[node] for node in new]
        declared, present = self._requests.read(ids, ua.AttributeIds.DataType), self._requests.read(ids)
        for node, data_type, value in zip(new, declared, present, strict=True):
            # A PLC's own types, such as WORD, travel as a built-in one, which the present value shows.
            name = _BUILT_IN_TYPES.get(_value(data_type)) or (value.Value.VariantType.name if value.Value else "Null")
            if problem := _fault(data_type.StatusCode) or self._misfit(node, name, value):
                problems[node] = problem
            else:
                self._types[node] = NUMBER_TYPES[name]
        return problems

    def _misfit(self, node: Node, type_name: str, value: ua.DataValue) -> str:
        if isinstance(_value(value), list):
            return "it holds an array, not one number"
        if type_name not in NUMBER_TYPES:
            return _fault(value.StatusCode) or f"its type is {type_name}, not a number"
        return misfit(self._config, self._inputs[node], NUMBER_TYPES[type_name]) if node in self._inputs else ""

    def _explain(self, action: str, problems: Mapping[Node, str]) -> str:
        return f"{self._session.url}: " + "; ".join(f"{action} {node.name}: {text}" for node, text in problems.items())


def _value(answer: ua.DataValue) -> Any:
    return answer.Value.Value if answer.Value else None


def _fault(status: ua.StatusCode | None) -> str:
    """Empty if it is Good. Uncertain counts as Bad: that is how a server marks a value that is no longer updated."""
    return f"the status is {_name(status)}" if status is not None and status.value >> 30 else ""


def _name(status: ua.StatusCode) -> str:
    return ua.StatusCode(ua.UInt32(status.value & 0xFFFF0000)).name
