"""The device behind the bridge, and the protections that the simulator shares."""

import math
from itertools import pairwise
from urllib.parse import urlsplit

from .._key import Key
from .._settings import Settings
from .._signal import RELEASE, VALUE, Input, Sensor
from .._table import MQTT_PASSWORD_VARIABLE, PASSWORD_VARIABLE

TITLE = "The bridge"

# For each register type, its `struct` code.
REGISTER_TYPES = {"uint16": "H", "int16": "h", "uint32": "I", "int32": "i", "float32": "f", "float64": "d"}
LINE_ENDINGS = {"crlf": b"\r\n", "lf": b"\n", "cr": b"\r"}
SHORTEST_TIMEOUT = 0.25  # seconds, by default: an ordinary computer stalls for nearly as long
SECURITY_POLICIES = ("none", "Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss")
TLS_KEYS = ("bridge.tls", "bridge.ca_certificate")
SECURITY_KEYS = (
    *(f"bridge.{key}" for key in ("security_mode", "certificate", "private_key", "server_certificate", "user")),
    *TLS_KEYS,
)
_MQTT_PORT, _MQTT_TLS_PORT = 1883, 8883
_ORDERS = ("big", "little")
_TABLES = ("input", "holding", "discrete", "coil")
_CHANNEL, _RUN, _SWITCH = "bridge.channels.<signal>", "bridge.channels.<input>.run", "bridge.switches.<name>"
_READBACK = "bridge.channels.<input>.readback"
IN_CONTROL = "bridge.in_control"


def _word(pattern: str, description: str, default: int | None = None, *, required: bool = False) -> Key:
    return Key(pattern, "integer", description, default, required, at_least=0, at_most=65535)


def _unit(group: str, description: str, default: int | None = None) -> Key:
    return Key(f"{group}.unit", "integer", description, default, at_least=0, at_most=255)


def _topic(group: str, description: str) -> tuple[Key, Key]:
    field = "MQTT: the key, if the payload is JSON. Dots part its levels, as in `DS18B20.Temperature`."
    return Key(f"{group}.topic", "text", f"MQTT: {description}"), Key(f"{group}.field", "text", field)


def _words(group: str, default: str = "numbers are written, and `OFF`, `ON`, `false` and `true` are read too") -> Key:
    return Key(f"{group}.words", "texts", f"MQTT: the words for the raw values 0, 1 and so on. Default: {default}.")


def _period(group: str) -> Key:
    description = "MQTT: seconds between its messages, if the device does not publish it in every sample."
    return Key(f"{group}.period", "number", description, above=0)


KEYS = (
    Key(
        "system.<sensors>.<sensor>.trip_min", "formula", "A reading below this puts the inputs at `safe` until `reset`."
    ),
    Key(
        "system.<sensors>.<sensor>.trip_max", "formula", "A reading above this puts the inputs at `safe` until `reset`."
    ),
    Key(
        "bridge.command_timeout",
        "number",
        "Seconds without a valid command, or without a sensor's reading, before the inputs go to `safe`. "
        "Default: 3 samples, and at least 0.25 s.",
        above=0,
    ),
    Key(
        "bridge.driver",
        "text",
        "`modbus_tcp`, `modbus_rtu`, `serial`, `opcua`, `mqtt`, or the name of an installed driver.",
    ),
    Key(
        "bridge.autostart",
        "boolean",
        "If false, the bridge node waits for lifecycle commands to configure and activate it.",
        True,
    ),
    Key("bridge.host", "text", "The address of the Modbus TCP device or the MQTT broker. It has no default."),
    Key(
        "bridge.port",
        "integer",
        f"Its port. For MQTT, the default is {_MQTT_PORT}, or {_MQTT_TLS_PORT} with TLS.",
        502,
        at_least=1,
        at_most=65535,
    ),
    _unit("bridge", "The Modbus unit identifier. On RTU it cannot be 0, the broadcast address.", 1),
    Key("bridge.write_function", "integer", "Modbus: the function that writes one register, 6 or 16.", 6),
    Key("bridge.url", "text", "The OPC UA server, such as `opc.tcp://plc:4840`. It has no default."),
    Key("bridge.security", "text", "OPC UA: the security policy. It has no default.", choices=SECURITY_POLICIES),
    Key(
        "bridge.security_mode",
        "text",
        "OPC UA: what a policy other than `none` does to each message.",
        "sign_and_encrypt",
        choices=("sign_and_encrypt", "sign"),
    ),
    Key(
        "bridge.certificate",
        "file",
        "OPC UA and MQTT: the bridge's own certificate, in PEM form, or for OPC UA in DER form.",
    ),
    Key("bridge.private_key", "file", "OPC UA and MQTT: the key of that certificate, without a passphrase."),
    Key("bridge.server_certificate", "file", "OPC UA: the server's certificate. No other server is trusted."),
    Key(
        "bridge.user",
        "text",
        f"OPC UA and MQTT: the user, whose password is in the environment as `{PASSWORD_VARIABLE}` or "
        f"`{MQTT_PASSWORD_VARIABLE}`.",
    ),
    Key("bridge.tls", "boolean", "MQTT: whether to use TLS, and check the broker's certificate and host name.", False),
    Key(
        "bridge.ca_certificate",
        "file",
        "MQTT: the authority that has signed the broker's certificate, in PEM form. Default: the system's.",
    ),
    Key("bridge.device", "text", "The serial port, for `modbus_rtu` and `serial`. It has no default."),
    Key(
        "bridge.baudrate", "integer", "Default: 19200 for `modbus_rtu`, 115200 for `serial`.", at_least=50, at_most=1e8
    ),
    Key("bridge.parity", "text", "The serial port's parity.", "none", choices=("none", "even", "odd")),
    Key("bridge.stop_bits", "integer", "The serial port's stop bits.", 1, at_least=1, at_most=2),
    Key(
        "bridge.reply_timeout",
        "number",
        "Seconds to wait for an answer. Default: a quarter of `command_timeout`, at most 1 s.",
        above=0,
    ),
    Key(
        "bridge.boot_time",
        "number",
        "Seconds that a `serial` device needs after its port opens, or an OPC UA server or a broker for a login.",
        2.0,
        at_least=0,
        at_most=60,
    ),
    Key("bridge.line_ending", "text", "What ends a `serial` request.", "crlf", choices=tuple(LINE_ENDINGS)),
    Key("bridge.options.<name>", "text", "Free settings for a driver of your own."),
    Key(
        "bridge.sync.request",
        "text",
        "Serial: a harmless request with a distinct answer, which is sent to resynchronise.",
    ),
    Key("bridge.sync.reply", "text", "A text that occurs in the answer to that request, and in no other answer."),
    _word("bridge.heartbeat.register", "A holding register that the bridge keeps counting up."),
    _unit("bridge.heartbeat", "Its Modbus unit. Default: `bridge.unit`."),
    Key("bridge.heartbeat.request", "text", "A line that the bridge keeps sending. `{count}` counts up."),
    Key("bridge.heartbeat.reply", "text", "The device's answer to that line, if it gives one."),
    Key("bridge.heartbeat.node", "text", "An OPC UA node that the bridge keeps counting up, or toggles if Boolean."),
    *_topic("bridge.heartbeat", "a topic on which the bridge keeps publishing a count."),
    _word(f"{IN_CONTROL}.register", "Modbus: a flag that is 1 while the bridge commands the inputs, and 0 otherwise."),
    Key(f"{IN_CONTROL}.table", "text", "The Modbus table of that flag.", "holding", choices=("holding", "coil")),
    _unit(IN_CONTROL, "Its Modbus unit. Default: `bridge.unit`."),
    Key(f"{IN_CONTROL}.node", "text", "OPC UA: the node of that flag, a Boolean or a number."),
    *_topic(IN_CONTROL, "the topic on which the bridge publishes that flag."),
    _words(IN_CONTROL),
    *_topic(f"{IN_CONTROL}.readback", "the topic on which the device repeats that flag."),
    *_topic(_CHANNEL, "the topic of a sensor's readings, or of an input's commands."),
    _words(_CHANNEL),
    Key(f"{_CHANNEL}.node", "text", "OPC UA: the node id, such as `ns=2;s=Level`."),
    _word(f"{_CHANNEL}.register", "Modbus: the first register, or the bit, counted from 0."),
    Key(f"{_CHANNEL}.table", "text", "Modbus. Default: `input` for a sensor, `holding` for an input.", choices=_TABLES),
    _unit(_CHANNEL, "The Modbus unit of this channel. Default: `bridge.unit`."),
    Key("bridge.channels.<input>.write_function", "integer", "Default: `bridge.write_function`."),
    _word(f"{_READBACK}.register", "Modbus: where the actuator's real value is read. Default: where it is written."),
    Key(f"{_READBACK}.table", "text", "The table of that register. Default: the input's own.", choices=_TABLES),
    Key(f"{_READBACK}.node", "text", "OPC UA: where the actuator's real value is read. Default: where it is written."),
    *_topic(_READBACK, "the topic of the actuator's real value. Without it, nothing confirms the input."),
    _words(_READBACK, "the input's own"),
    _period(_READBACK),
    _word(f"{_RUN}.register", "Modbus: a run bit or control word, which says whether the input is away from `safe`."),
    Key(f"{_RUN}.table", "text", "The Modbus table of that register.", "coil", choices=("coil", "holding")),
    _word(f"{_RUN}.running", "The value written there while the input is not at `safe`.", 1),
    _word(f"{_RUN}.stopped", "The value written there while the input is at `safe`.", 0),
    Key(
        f"{_CHANNEL}.type",
        "text",
        "Modbus: how the registers hold the raw value. An OPC UA node has its own type.",
        "uint16",
        choices=tuple(REGISTER_TYPES),
    ),
    Key(f"{_CHANNEL}.byte_order", "text", "Modbus: the order of the bytes within a register.", "big", choices=_ORDERS),
    Key(f"{_CHANNEL}.word_order", "text", "Modbus: the order of the registers of one value.", "big", choices=_ORDERS),
    Key(
        f"{_CHANNEL}.request",
        "text",
        "Serial: the line that reads a sensor or, with `{value}` in it, sets an input. Leave it out if the device "
        "sends the `reply` without being asked.",
    ),
    Key(
        f"{_CHANNEL}.reply",
        "text",
        "Serial: the answer's form. Default: `{value}` for a sensor, no answer for an input.",
    ),
    Key(
        f"{_CHANNEL}.decimals",
        "integer",
        "Serial and MQTT: decimals of a written value. Default: as many as it needs.",
        at_least=0,
        at_most=15,
    ),
    Key(f"{_CHANNEL}.scale", "number", "value = raw × scale + offset.", 1.0),
    Key(f"{_CHANNEL}.offset", "number", "value = raw × scale + offset.", 0.0),
    Key(
        f"{_CHANNEL}.calibration.raw",
        "numbers",
        "Instead of `scale` and `offset`: the raw values of a table, in increasing order.",
    ),
    Key(
        f"{_CHANNEL}.calibration.value",
        "numbers",
        "The signal's value at each raw value. For an input, a value may repeat to describe a dead zone.",
    ),
    _word(
        f"{_SWITCH}.normal", "The switch's reading in normal operation. Any other reading trips the rig.", required=True
    ),
    _word(f"{_SWITCH}.register", "Modbus: its bit or register, counted from 0."),
    Key(f"{_SWITCH}.table", "text", "Modbus: its table.", "discrete", choices=_TABLES),
    _unit(_SWITCH, "Its Modbus unit. Default: `bridge.unit`."),
    Key(f"{_SWITCH}.node", "text", "OPC UA: its node id. A Boolean reads as 0 or 1."),
    *_topic(_SWITCH, "its topic."),
    _words(_SWITCH),
    _period(_SWITCH),
    Key(f"{_SWITCH}.request", "text", "Serial: as for a sensor."),
    Key(f"{_SWITCH}.reply", "text", "Serial: as for a sensor."),
    Key(f"{_SWITCH}.above.<state>", "formula", "In the emulator, the switch trips while the true state is above this."),
    Key(f"{_SWITCH}.below.<state>", "formula", "In the emulator, the switch trips while the true state is below this."),
)


def command_timeout(config: Settings) -> float:
    return config["bridge.command_timeout"] or max(3 * config.sample_time, SHORTEST_TIMEOUT)


def read_keys(config: Settings) -> dict[str, str]:
    """The group of keys of each sensor and each switch, by name."""
    switches = {name: f"bridge.switches.{name}" for name in config.names("bridge.switches")}
    return {sensor.name: f"bridge.channels.{sensor.name}" for sensor in config.sensors} | switches


def calibration_keys(name: str) -> list[str]:
    return [f"bridge.channels.{name}.{leaf}" for leaf in ("scale", "offset", "calibration.raw", "calibration.value")]


def sensor_keys(sensor: Sensor) -> list[str]:
    """Those that a running bridge can take up."""
    return [*calibration_keys(sensor.name), *(f"{sensor.key}.{leaf}" for leaf in ("noise", "trip_min", "trip_max"))]


def trip_limits(config: Settings, sensor: Sensor) -> tuple[float, float]:
    low, high = config[f"{sensor.key}.trip_min"], config[f"{sensor.key}.trip_max"]
    return -math.inf if low is None else low, math.inf if high is None else high


def may_be_estimated(config: Settings, sensor: Sensor) -> bool:
    """Whether the file lets control go on without that sensor. A trip is blind without its sensor, so it never does."""
    return sensor.on_fault == "estimate" and not has_trip(config, sensor)


def has_trip(config: Settings, sensor: Sensor) -> bool:
    return trip_limits(config, sensor) != (-math.inf, math.inf)


def has_handshake(config: Settings) -> bool:
    """Whether the device can tell that the bridge has left."""
    return bool(config.section(IN_CONTROL) or config.section("bridge.heartbeat"))


def is_read_back(config: Settings, signal: Input) -> bool:
    """Whether its real value is read outside shadow too: where the file asks for that, or others may move it."""
    return signal.readback or signal.fail_action != VALUE or bool(config.section(IN_CONTROL))


def mqtt_port(config: Settings) -> int:
    return config.values.get("bridge.port", _MQTT_TLS_PORT if config["bridge.tls"] else _MQTT_PORT)


def never_confirmed(config: Settings) -> list[str]:
    """The inputs of which the device says nothing. A broker's answer is not the device's."""
    names = [signal.name for signal in config.inputs] if config["bridge.driver"] == "mqtt" else []
    return [name for name in names if not config[f"bridge.channels.{name}.readback.topic"]]


def unconfirmed_after_leaving(config: Settings) -> list[str]:
    """Those, or all if a device confirms only by its readbacks and its own loop then moves the inputs."""
    if config["bridge.driver"] == "mqtt" and config.section(IN_CONTROL):
        return [signal.name for signal in config.inputs]
    return never_confirmed(config)


def check(config: Settings) -> None:
    if command_timeout(config) <= config.sample_time:
        problem = f"must be longer than a sample, {config.sample_time:g} s, or the inputs would drop between commands."
        raise config.error("bridge.command_timeout", problem)
    for signal in (*config.states, *config.loads, *config.outputs):
        low, high = trip_limits(config, signal)
        if not signal.measured and (low, high) != (-math.inf, math.inf):
            raise config.error(f"{signal.key}.measured", "a signal without a sensor cannot have a trip limit.")
        if low >= high:
            raise config.error(f"{signal.key}.trip_min", f"{low:g} must be below trip_max ({high:g}).")
    _check_stop_of_released(config)
    if config["bridge.url"] is not None:
        _check_url(config)
    if config["bridge.driver"] == "mqtt" and set("@/ ") & set(config["bridge.host"] or ""):
        problem = "must be only the broker's name or address, not a URL. Use bridge.port, bridge.tls and bridge.user."
        raise config.error("bridge.host", problem)
    for name in config.names("bridge.channels"):
        _check_calibration(config, f"bridge.channels.{name}")
    for name in config.names("bridge.switches"):
        if name in (signal.name for signal in config.signals):
            raise config.error(f"bridge.switches.{name}", "is the name of a signal. Give the switch another.")
    for key in ("bridge.write_function", *(f"bridge.channels.{s.name}.write_function" for s in config.inputs)):
        if config[key] not in (None, 6, 16):
            raise config.error(key, f"must be 6 or 16, not {config[key]}.")


def _check_stop_of_released(config: Settings) -> None:
    released = [signal for signal in config.inputs if signal.stop_releases]
    kept = [signal for signal in config.inputs if signal.fail_action == RELEASE and not signal.stop_releases]
    if released and kept and has_handshake(config):
        problem = f"is missing, but {kept[0].name} has one. The device takes all released inputs at once, or none"
        raise config.error(f"{released[0].key}.on_stop", f"{problem}, so give it for each of them or for none.")


def _check_url(config: Settings) -> None:
    """The messages do not repeat it, since it may hold a password."""
    if "@" in config["bridge.url"]:
        problem = f"must not hold a user or a password. Use bridge.user, and the variable {PASSWORD_VARIABLE}."
        raise config.error("bridge.url", problem)
    try:
        url = urlsplit(config["bridge.url"])
        if url.scheme == "opc.tcp" and url.hostname and url.port:
            return
    except ValueError:
        pass
    raise config.error("bridge.url", "must have the form opc.tcp://host:port. The usual port is 4840.")


def _check_calibration(config: Settings, prefix: str) -> None:
    given = config.section(prefix)
    if given.get("scale") == 0:
        raise config.error(f"{prefix}.scale", "must not be 0.")
    if not config.section(f"{prefix}.calibration"):
        return
    raw, values = given.get("calibration.raw", ()), given.get("calibration.value", ())
    if "scale" in given or "offset" in given:
        raise config.error(f"{prefix}.calibration", "stands beside scale or offset. Keep one or the other.")
    if len(raw) != len(values) or len(raw) < 2:
        raise config.error(f"{prefix}.calibration", "needs `raw` and `value`, of equal length and at least 2 entries.")
    if any(a >= b for a, b in pairwise(raw)):
        raise config.error(f"{prefix}.calibration.raw", "must rise from each entry to the next.")
    if values[0] == values[-1] or list(values) not in (sorted(values), sorted(values, reverse=True)):
        raise config.error(f"{prefix}.calibration.value", "must either rise or fall along the table.")
