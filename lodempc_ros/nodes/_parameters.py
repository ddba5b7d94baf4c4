"""The rig file as ROS parameters: which keys a node shows, how it describes them, and how it reads a new value."""

import sys
from collections.abc import Collection, Mapping
from typing import Any

import yaml
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.lifecycle import LifecycleNode
from rclpy.parameter import Parameter

from ..config._config import Config
from ..config._errors import InputError, shorten
from ..config._key import Key
from ..config._keys import TABLE
from ..config._live import live_alternative
from ..config._ownership import is_ros_key
from ..config.files._yaml import parse_value

_LARGEST_INTEGER = 2**31 - 1  # that the slider of rqt_reconfigure takes


class ConfiguredNode(LifecycleNode):
    """A node whose parameters show `in_force`, and change only through `change`.

    rclpy refuses even the present value for a read-only parameter, so that no dump could be loaded again. Hence this
    class answers the parameter services itself, and rclpy only stores the values.
    """

    def __init__(self, name: str, config: Config) -> None:
        super().__init__(name, parameter_overrides=[Parameter("use_sim_time", value=config["use_sim_time"])])
        self.config = config
        self._shown: dict[str, Any] = {"use_sim_time": config["use_sim_time"]}

    def in_force(self) -> dict[str, Any]:
        """Every key that the node goes by, with its value."""
        raise NotImplementedError

    def can_change(self, key: str) -> bool:
        return False

    def change(self, values: Mapping[str, Any]) -> None:
        """Put values into force for which `can_change` holds: all, or none with a ValueError."""
        raise NotImplementedError

    def show_parameters(self) -> None:
        """Bring the parameters up to date. Once the executor runs, only the default callback group calls this."""
        values = self.in_force()
        for key in self._shown.keys() - values.keys():
            self.undeclare_parameter(key)
        for key in sorted(values, key=lambda key: (not self.can_change(key), key)):  # as rqt_reconfigure lists them
            value = values[key]
            if key in self._shown and value == self._shown[key]:
                continue
            if key in self._shown:
                super().set_parameters_atomically([Parameter(key, value=_to_ros(key, value))])
            if not self.has_parameter(key):  # rclpy also undeclares a parameter that is set to nothing
                self.declare_parameter(key, _to_ros(key, value), ParameterDescriptor(dynamic_typing=True))
        self._shown = values

    def describe_parameter(self, name: str) -> ParameterDescriptor:
        stored = super().describe_parameter(name)
        if name not in self._shown:
            return stored
        return _describe(self.get_parameter(name), self.config, read_only=not self.can_change(name))

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        try:
            in_force = self.in_force()
            values = _changes([parameter for parameter in parameter_list if not is_ros_key(parameter.name)], in_force)
            for key in values:
                if not self.can_change(key):
                    now = f"stays {shorten(in_force[key])}" if key in in_force else "stays unset"
                    remedy = f"Change the rig file and restart.{live_alternative(key)}"
                    raise InputError(f"{key} {now}: it is read-only in this node. {remedy}")
            if values:
                self.change(values)
                self.show_parameters()
        except ValueError as error:
            reason = str(error).removeprefix(f"{self.config.source}: ")  # the file is not at fault
            self.get_logger().warning(f"refused: {reason}")
            return SetParametersResult(successful=False, reason=reason)
        return SetParametersResult(successful=True)


def keys_in_force(config: Config, sections: Collection[str]) -> dict[str, Any]:
    """The file's values, and the defaults beside them in the signals and in the sections that a node reads."""
    groups = ["", "run", *sections, *(signal.key for signal in config.signals)]
    groups += [key.rpartition(".")[0] for key in config.values if key.partition(".")[0] in sections]
    rows = [row for row in TABLE.rows if row.default not in (None, ()) and not row.pattern.endswith(">")]
    defaults = {
        key: row.default
        for group in dict.fromkeys(groups)
        for row in rows
        if row.match(key := f"{group}.{row.pattern.rpartition('.')[2]}".lstrip(".")) is not None
        and not (key.endswith((".scale", ".offset")) and config.section(f"{group}.calibration"))
    }
    defaults |= {f"{signal.key}.topic": signal.topic for signal in config.signals}
    defaults |= {f"{signal.key}.safe": signal.safe for signal in config.inputs}
    return defaults | {key: value for key, value in config.values.items() if value != ()}


def _describe(parameter: Parameter, config: Config, *, read_only: bool) -> ParameterDescriptor:
    """Of any type, so that `1` serves where `1.0` is meant."""
    key, row = parameter.name, _row(parameter.name)
    descriptor = ParameterDescriptor(
        name=key, type=parameter.type_.value, description=row.description, read_only=read_only, dynamic_typing=True
    )
    low, high = row.at_least if row.above is None else row.above, row.at_most
    limits = {"above": row.above, "at least": row.at_least, "at most": row.at_most}
    if key.startswith("reference."):
        signal = next(signal for signal in config.signals if signal.name == key.split(".")[1])
        low, high = limits["at least"], limits["at most"] = signal.min, signal.max
    words = [f"{side} {limit:g}" for side, limit in limits.items() if limit is not None]
    descriptor.additional_constraints = ", ".join(words) or " or ".join(row.choices)
    if low is not None and row.kind == "integer":
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high or _LARGEST_INTEGER), step=1)]
    elif low is not None and row.kind == "number":
        high = sys.float_info.max if high is None else high
        descriptor.floating_point_range = [FloatingPointRange(from_value=float(low), to_value=float(high))]
    return descriptor


def _to_ros(key: str, value: Any) -> Any:
    """`ros2 param load` reads every text as YAML once more, and fails on one such as `%`. That is shown in quotes."""
    if not isinstance(value, str):
        return list(value) if isinstance(value, tuple) else value
    try:
        loaded = _as_loaded(value)
        if isinstance(loaded, str | int | float) and _row(key).convert(loaded) == value:
            return value
    except (yaml.YAMLError, ValueError):
        pass
    return "'" + value.replace("'", "''") + "'"


def _as_loaded(text: str) -> Any:
    """The rule of rclpy's `get_parameter_value`, which Humble lacks."""
    try:
        loaded = yaml.safe_load(text)
    except yaml.parser.ParserError:
        return text
    if isinstance(loaded, list):  # only a list of one plain type becomes an array
        return loaded if any(all(isinstance(item, kind) for item in loaded) for kind in (int, float, str)) else text
    if isinstance(loaded, int) and not -(2**63) <= loaded < 2**63:
        raise ValueError("does not fit a parameter")
    return text if loaded is None else loaded


def _changes(parameters: Collection[Parameter], in_force: Mapping[str, Any]) -> dict[str, Any]:
    """The typed values that differ from those in force. None stands for a parameter that is deleted."""
    found = {}
    for parameter in parameters:
        key, value, row = parameter.name, parameter.value, _row(parameter.name, in_force)
        if row.pattern == "reference.<signal>" and value in (None, "None"):  # a dump's entry for a signal without one
            continue
        try:
            if isinstance(value, str) and value == _to_ros(key, in_force.get(key)):
                continue
            if isinstance(value, str) and row.kind == "numbers":  # as `ros2 param load` sends a list that holds 1e-05
                value = parse_value(value)
            value = None if value is None else row.convert(value)
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None
        if value != in_force.get(key, row.default):
            found[key] = value
    return found


def _row(key: str, others: Collection[str] = ()) -> Key:
    if row := TABLE.find(key):
        return row
    raise InputError(f"{key}: {TABLE.why_unknown(key, others)}")
