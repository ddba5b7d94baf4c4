"""Turns a rosbag2 recording, MCAP or SQLite, into a log."""

import re
from array import array
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._errors import InputError, suggest
from ...config._field import field_reader
from ...config._libraries import require_libraries
from ...config._signal import ascii_name
from .._log import Log, merge

_Series = tuple[Array, Array]
_NUMBER = "std_msgs/msg/Float64"
_IDL_HEADER = re.compile(r"={80}\nIDL: .*\n")
_DISPLAYS = ("target", "estimate")  # the controller's own topics, which repeat the signals' names


def read_bag(path: Path, config: Config | None, columns: Mapping[str, str], namespace: str | None) -> Log:
    """With a rig, its signals' topics are read, all under one namespace. Without one, every Float64 topic is."""
    require_libraries(f"{path}: reading a bag", "rosbags")
    from rosbags.rosbag2 import Reader

    try:
        with Reader(path) as reader:
            types = {connection.topic: connection.msgtype for connection in reader.connections if connection.msgcount}
            sources, notes = _sources(path, types, config, columns, namespace)
            series = _read(path, reader, sources)
    except InputError:
        raise
    except Exception as error:  # the library raises whatever its parsers and SQLite do
        raise InputError(f"{path}: not a readable rosbag2 recording: {error}. Try `ros2 bag reindex`.") from None
    if not series:
        raise InputError(f"{path}: has no topic to read among {', '.join(types) or 'none'}. Use --column signal=TOPIC.")
    log = merge(str(path), series)
    log.notes += notes
    return log


def _sources(
    path: Path, types: Mapping[str, str], config: Config | None, columns: Mapping[str, str], namespace: str | None
) -> tuple[dict[str, tuple[str, str]], list[str]]:
    """The topic and field of each column, and notes."""
    signals = [*config.sensors, *config.inputs] if config else []  # an estimate is no evidence
    fields = {signal.name: config.values.get(f"{signal.key}.field", "data") for signal in signals} if config else {}
    options = {s.name: [f"{s.topic}/applied/{ascii_name(s.name)}", f"{s.topic}/applied", s.topic] for s in signals}
    options |= {name: [topic] for name, topic in columns.items()}
    named = ["/" + topic.lstrip("/") for topic in columns.values()]
    spaces = _namespaces(types, options, [topic for topic in named if topic in types])
    if namespace is None:
        if len(spaces) > 1 and spaces[0].count("/") == spaces[1].count("/"):
            raise InputError(f"{path}: holds topics of the rig under {' and '.join(spaces)}. Choose with --namespace.")
        space = spaces[0] if spaces else ""
    else:
        space = f"/{namespace.strip('/')}".rstrip("/")
    notes = [f"the topics under {space or '/'} were read; --namespace chooses another"] * (len(spaces) > 1)

    def find(*topics: str) -> str | None:
        places = (place for topic in topics for place in (topic, f"{space}/{topic.lstrip('/')}"))
        return next((place for place in places if place in types), None)

    sources = {}
    if config is None:
        chosen = [t for t, kind in types.items() if kind == _NUMBER and t.startswith(f"{space}/" if namespace else "")]
        sources = {topic.strip("/"): (topic, "data") for topic in chosen}
    for name, topics in options.items():
        if topic := find(*topics, *(f"/{each}" for each in topics if name in columns)):
            sources[name] = topic, "data" if types[topic] == _NUMBER else fields.get(name, "data")
        elif name in columns:
            raise InputError(f"{path}: --column {name}={topics[0]}: no such topic. {suggest(topics[0], types)}")
    for name in config.reference if config else ():
        if name in sources and (topic := find(f"target/{ascii_name(name)}")):
            sources.setdefault(f"{name}.reference", (topic, "data"))
    return sources, notes if namespace is None else []


def _namespaces(types: Mapping[str, str], options: Mapping[str, list[str]], named: list[str]) -> list[str]:
    """Those under which the most signals have a topic, the shallowest first. Topics that the user named decide."""
    found: dict[str, set[str]] = {}
    for name, topics in options.items():
        for end in ("/" + topic.lstrip("/") for topic in topics if topic not in types):
            for space in (topic.removesuffix(end) for topic in types if topic.endswith(end)):
                if space.rpartition("/")[2] not in _DISPLAYS:
                    found.setdefault(space, set()).add(name)
    pinned = [space for space in found if space and any(topic.startswith(f"{space}/") for topic in named)]
    most = max((len(found[space]) for space in pinned or found), default=0)
    return sorted((space for space in pinned or found if len(found[space]) == most), key=lambda s: (s.count("/"), s))


def _typestore(connections: list[Any]) -> Any:
    """The types of these topics alone. Another topic's definition may be unreadable, as that of a service event is."""
    from rosbags.interfaces import MessageDefinitionFormat
    from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

    types: dict[str, Any] = {}
    for connection in connections:
        if connection.msgdef.format == MessageDefinitionFormat.MSG:
            types |= get_types_from_msg(connection.msgdef.data, connection.msgtype)
        elif connection.msgdef.format == MessageDefinitionFormat.IDL:
            for text in filter(str.strip, _IDL_HEADER.split(connection.msgdef.data)):
                types |= get_types_from_idl(text)
    store = get_typestore(Stores.EMPTY)
    # Humble's SQLite bags hold no definitions.
    known = all(connection.msgtype in types for connection in connections)
    store.register(types if known else get_typestore(Stores.ROS2_JAZZY).fielddefs | types)
    return store


def _read(path: Path, reader: Any, sources: Mapping[str, tuple[str, str]]) -> dict[str, _Series]:
    readers: dict[str, list[tuple[str, Any]]] = {}
    for name, (topic, field) in sources.items():
        readers.setdefault(topic, []).append((name, field_reader(field)))
    points: dict[str, array[float]] = {}
    connections = [connection for connection in reader.connections if connection.topic in readers]
    store = _typestore(connections)
    for connection, stamp, data in reader.messages(connections=connections) if connections else ():
        message = store.deserialize_cdr(data, connection.msgtype)
        for name, read in readers[connection.topic]:
            try:
                value = read(message)
            except ValueError as error:
                raise InputError(f"{path}: {connection.topic}: {error} Set the field of {name}.") from None
            if value is not None:
                points.setdefault(name, array("d")).extend(((stamp - reader.start_time) * 1e-9, value))
    return {name: (np.array(points[name][::2]), np.array(points[name][1::2])) for name in sources if name in points}
