"""Turns a rosbag2 recording, MCAP or SQLite, into a log."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array
from ..config._config import Config
from ..config._errors import InputError, suggest
from ..config._field import field_reader
from ._log import Log

_Series = tuple[Array, Array]


def read_bag(path: Path, config: Config | None, columns: Mapping[str, str]) -> Log:
    """With a rig, its signals' topics are read, under any one namespace. Without one, every Float64 topic is."""
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_typestore

    try:
        with AnyReader([path], default_typestore=get_typestore(Stores.ROS2_JAZZY)) as reader:
            types = {connection.topic: connection.msgtype for connection in reader.connections if connection.msgcount}
            sources = _sources(path, types, config, columns)
            series = _read(reader, sources)
    except InputError:
        raise
    except Exception as error:  # the library raises whatever its parsers and SQLite do
        raise InputError(f"{path}: not a readable rosbag2 recording: {error}. Try `ros2 bag reindex`.") from None
    if not series:
        raise InputError(f"{path}: has no topic to read among {', '.join(types) or 'none'}. Use --column signal=TOPIC.")
    log = _merge(str(path), series)
    log.units = {signal.name: signal.unit for signal in config.signals} if config else {}
    return log


def _sources(
    path: Path, types: Mapping[str, str], config: Config | None, columns: Mapping[str, str]
) -> dict[str, tuple[str, str]]:
    """The topic and field of each column."""

    def find(topic: str) -> str | None:
        matches = [t for t in types if t == topic] or [t for t in types if t.endswith("/" + topic.lstrip("/"))]
        matches = [t for t in matches if t.count("/") == min(other.count("/") for other in matches)]
        if len(matches) > 1:
            raise InputError(f"{path}: both {' and '.join(matches)} fit '{topic}'. Choose with --column signal=TOPIC.")
        return matches[0] if matches else None

    sources = {}
    if config is None:
        sources = {topic.strip("/"): (topic, "data") for topic, kind in types.items() if kind == "std_msgs/msg/Float64"}
    for signal in config.signals if config else ():
        assert config is not None
        if signal in config.states and not config[f"system.states.{signal.name}.measured"]:
            continue  # its topic carries an estimate, which is no evidence
        if signal.name not in columns and (topic := find(f"{signal.topic}/applied") or find(signal.topic)):
            sources[signal.name] = topic, config.values.get(f"system.states.{signal.name}.field", "data")
        if signal.name in config.reference and (topic := find(f"target/{signal.name}")):
            sources[f"{signal.name}.reference"] = topic, "data"
    for name, wanted in columns.items():
        if not (topic := find(wanted)):
            raise InputError(f"{path}: --column {name}={wanted}: no such topic. {suggest(wanted, types)}")
        sources[name] = topic, config.values.get(f"system.states.{name}.field", "data") if config else "data"
    return sources


def _read(reader: Any, sources: Mapping[str, tuple[str, str]]) -> dict[str, _Series]:
    readers: dict[str, list[tuple[str, Any]]] = {}
    for name, (topic, field) in sources.items():
        readers.setdefault(topic, []).append((name, field_reader(field)))
    points: dict[str, list[tuple[float, float]]] = {}
    connections = [connection for connection in reader.connections if connection.topic in readers]
    for connection, stamp, data in reader.messages(connections=connections) if connections else ():
        message = reader.deserialize(data, connection.msgtype)
        for name, read in readers[connection.topic]:
            try:
                value = read(message)
            except ValueError as error:
                raise InputError(
                    f"{reader.paths[0]}: {connection.topic}: {error} Set system.states.{name}.field."
                ) from None
            if value is not None:
                points.setdefault(name, []).append(((stamp - reader.start_time) * 1e-9, value))
    return {name: (np.array(points[name])[:, 0], np.array(points[name])[:, 1]) for name in sources if name in points}


def _merge(source: str, series: Mapping[str, _Series]) -> Log:
    """Messages that came within a tenth of a period share a row."""
    periods = [np.median(np.diff(times)) for times, _ in series.values() if len(times) > 1]
    near, starts = 0.1 * min(periods, default=0.0), list[float]()
    for time in np.sort(np.concatenate([times for times, _ in series.values()])).tolist():
        if not starts or time > starts[-1] + near:
            starts.append(time)
    log = Log(source, np.array(starts) - starts[0], {})
    for name, (times, values) in series.items():
        log.columns[name] = np.full(len(starts), np.nan)
        log.columns[name][np.searchsorted(starts, times, side="right") - 1] = np.where(
            np.isfinite(values), values, np.nan
        )
    return log
