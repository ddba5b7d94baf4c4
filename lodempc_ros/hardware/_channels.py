"""Checks that a rig file's channels can carry its signals, before anything is connected."""

from functools import partial

from ..config._config import Config
from ..config._keys.bridge import IN_CONTROL, SECURITY_KEYS, SECURITY_POLICIES, TLS_KEYS, never_confirmed, read_keys
from ..config._signal import VALUE, Input, Signal
from ._calibration import Calibration, lost_level, raw_limits
from ._driver import BUILT_IN, READING_BACK, require, require_known_driver
from ._lines import LineProtocol, exchange
from ._registers import Register, RegisterMap
from .mqtt._topics import TopicMap
from .opcua._nodes import NodeMap

_SECURITY_FILES = {
    "bridge.certificate": "Give the bridge's own certificate; docs/hardware.md shows how to make one.",
    "bridge.private_key": "Give the key of bridge.certificate.",
    "bridge.server_certificate": "Give the server's certificate, exported from the PLC. No other server is trusted.",
}


def wired(config: Config) -> list[Signal]:
    """The sensors and the inputs."""
    return [*config.sensors, *config.inputs]


def clipped_channels(config: Config) -> list[str]:
    """Warnings for the signals whose limits do not fit their registers."""
    warnings = []
    for signal, register in _signal_registers(config):
        least, most = sorted(map(Calibration(config, signal.name).value, register.range))
        if signal.min < least - 1e-3 * signal.span or signal.max > most + 1e-3 * signal.span:
            warnings.append(f"{register.key}: its {register.holder} holds only {least:g} to {most:g}")
    return warnings


def mqtt_warnings(config: Config) -> list[str]:
    warnings = [
        f"bridge.channels.{name}.readback.topic: without it, nothing confirms that {name} follows its commands or stops"
        for name in never_confirmed(config)
    ]
    if config["bridge.driver"] == "mqtt" and config["bridge.user"] and not config["bridge.tls"]:
        warnings.append("bridge.user: without `bridge.tls: true`, anyone on the network can read the password")
    return warnings


def uncalibrated(config: Config) -> list[Signal]:
    """The sensors whose whole range is less than one step of their register, so that their values are raw counts."""
    sensors = [(signal, register) for signal, register in _signal_registers(config) if signal in config.sensors]
    return [signal for signal, register in sensors if register.number.is_too_coarse(*raw_limits(config, signal))]


def check_channels(config: Config, *, calibrated: bool = True) -> None:
    """Without `calibrated`, a sensor may give raw counts."""
    driver = require_known_driver(config)
    for signal in config.inputs:
        values = config[f"bridge.channels.{signal.name}.calibration.value"]
        if values and not min(values) <= signal.min < signal.max <= max(values):
            problem = f"must cover the input's limits, {signal.min:g} to {signal.max:g}."
            raise config.error(f"bridge.channels.{signal.name}.calibration.value", problem)
        if config.section(f"bridge.channels.{signal.name}.run") and not driver.startswith("modbus_"):
            raise config.error(f"bridge.channels.{signal.name}.run", f"is for Modbus; {driver} would never write it.")
    _check_readbacks(config, driver)
    for key in TLS_KEYS:
        if config[key] and driver in BUILT_IN and driver != "mqtt":
            raise config.error(key, f"is for MQTT; {driver} would not use it.")
    if driver.startswith("modbus_"):
        _check_heartbeat(config, "register")
        _check_places(config)
        for wire, register in _signal_registers(config):
            if calibrated or isinstance(wire, Input):
                _check_register(config, wire, register)
    elif driver == "serial":
        _check_heartbeat(config, "request")
        _check_lines(config)
        _check_forms(config)
    elif driver == "opcua":
        _check_heartbeat(config, "node")
        _check_security(config)
        NodeMap(config)
    elif driver == "mqtt":
        _check_heartbeat(config, "topic")
        _check_tls(config)
        TopicMap(config)


def _check_heartbeat(config: Config, used: str) -> None:
    given = [
        key for key in ("register", "request", "node", "topic", "unit") if config[f"bridge.heartbeat.{key}"] is not None
    ]
    if given and config[f"bridge.heartbeat.{used}"] is None:
        problem = f"is not what {config['bridge.driver']} needs, so no heartbeat would be sent. Give `{used}`."
        raise config.error(f"bridge.heartbeat.{given[0]}", problem)


def _check_readbacks(config: Config, driver: str) -> None:
    places = [f"bridge.channels.{signal.name}.readback" for signal in config.inputs]
    if driver not in READING_BACK:
        keys = [key for key in (IN_CONTROL, *places) if config.section(key)]
        keys += [key for key in ("controller.shadow", *(f"{s.key}.readback" for s in config.inputs)) if config[key]]
        keys += [f"{signal.key}.safe" for signal in config.inputs if signal.fail_action != VALUE]
        if keys:
            problem = f"needs the inputs' real values, which the driver {driver} cannot read."
            raise config.error(keys[0], f"{problem} Only {', '.join(READING_BACK)} can.")
    used = {"opcua": ("node",), "mqtt": ("topic", "field")}.get(driver, ("register", "table"))
    for place in places:
        if (given := config.section(place)) and given.keys().isdisjoint(used):
            raise config.error(f"{place}.{next(iter(given))}", f"is not what {driver} needs. Give `{used[0]}`.")
    for signal in (signal for signal in config.inputs if signal.name in never_confirmed(config)):
        needs = {
            "controller.shadow": config["controller.shadow"],
            IN_CONTROL: config.section(IN_CONTROL),
            f"{signal.key}.readback": signal.readback,
            f"{signal.key}.safe": signal.fail_action != VALUE,
        }
        for key in (key for key, is_set in needs.items() if is_set):
            remedy = f"Give bridge.channels.{signal.name}.readback.topic, on which the device publishes it."
            raise config.error(key, f"needs the real value of {signal.name}. {remedy}")


def _check_tls(config: Config) -> None:
    """Nothing that looks secure may be ignored."""
    for key in ("bridge.security", "bridge.server_certificate"):
        if config[key] not in (None, "none"):
            raise config.error(key, "is for OPC UA. For MQTT, use bridge.tls and bridge.ca_certificate.")
    for key in ("bridge.ca_certificate", "bridge.certificate", "bridge.private_key"):
        if config[key] and not config["bridge.tls"]:
            raise config.error(key, "would not be used. Set `bridge.tls: true`, or remove it.")
    if config["bridge.certificate"] or config["bridge.private_key"]:
        for key in ("bridge.certificate", "bridge.private_key"):
            require(config, key, "A certificate of the bridge's own needs both `certificate` and `private_key`.")


def _check_security(config: Config) -> None:
    """Nothing that looks secure may be ignored."""
    policy = require(config, "bridge.security", f"Choose from: {', '.join(SECURITY_POLICIES)}. There is no default.")
    for key in SECURITY_KEYS:
        if policy == "none" and config[key] and key != "bridge.security_mode":
            raise config.error(key, "would not be used, since bridge.security is none. Choose a policy, or remove it.")
    for key, remedy in _SECURITY_FILES.items() if policy != "none" else ():
        require(config, key, remedy)
    if config["bridge.user"] and config["bridge.security_mode"] == "sign":
        raise config.error("bridge.user", "needs the security_mode sign_and_encrypt, which keeps the password secret.")


def _signal_registers(config: Config) -> list[tuple[Signal, Register]]:
    """Empty unless the driver is Modbus."""
    if not (config["bridge.driver"] or "").startswith("modbus_"):
        return []
    registers = RegisterMap(config)
    return [(signal, (registers.reads | registers.writes)[signal.name]) for signal in wired(config)]


def _check_places(config: Config) -> None:
    registers = RegisterMap(config)
    taken: dict[tuple[int, str, int], str] = {}
    readbacks = {f"the readback of {name}": register for name, register in registers.separate_readbacks.items()}
    for name, register in (registers.written() | registers.reads | readbacks).items():
        if register.unit == 0 and config["bridge.driver"] == "modbus_rtu":
            problem = "0 is the broadcast address on RTU: every device would obey it, and none would answer."
            keys = (f"{group}.unit" for group in (register.key, register.key.removesuffix(".run")))
            key = next((key for key in keys if key in config.values), "bridge.unit")
            raise config.error(key, f"{problem} Give the device's own, 1 to 247.")
        if register.is_bit and register.type != "uint16":
            raise config.error(f"{register.key}.type", f"means nothing in the table `{register.table}`, of bits.")
        for address in range(register.address, register.address + register.count):
            owner = taken.setdefault((register.unit, register.table, address), name) if address < 2**16 else "nothing"
            if owner != name:
                raise config.error(
                    f"{register.key}.register", f"{register.table} register {address} belongs to {owner}."
                )
    for run in registers.runs.values():
        if run.running == run.stopped or max(run.running, run.stopped) > run.register.range[1]:
            problem = "`running` and `stopped` must differ, and be 0 and 1 unless the table is `holding`."
            raise config.error(run.register.key, problem)
    for name in config.names("bridge.switches"):
        if config[f"bridge.switches.{name}.normal"] > registers.reads[name].range[1]:
            raise config.error(f"bridge.switches.{name}.normal", "must be 0 or 1 for a bit.")


def _check_register(config: Config, signal: Signal, register: Register) -> None:
    low, high = raw_limits(config, signal)
    needs = f"{signal.min:g} to {signal.max:g} is {low:g} to {high:g} raw"
    if register.number.is_too_coarse(low, high):
        remedy = "Set the scale"
        if signal in config.sensors:
            remedy += ", or calibrate the sensor on the operator's page"
        raise config.error(f"{register.key}.scale", f"{needs}, less than one step of {register.holder}. {remedy}.")
    if not isinstance(signal, Input):
        return
    if register.table not in ("holding", "coil"):
        problem = f"the table `{register.table}` cannot be written. Use `holding` or `coil`."
        raise config.error(f"{register.key}.table", problem)
    if not register.range[0] - 0.5 <= Calibration(config, signal.name).raw(signal.safe) <= register.range[1] + 0.5:
        raise config.error(f"{register.key}.type", f"{needs}, and {register.holder} cannot hold the safe value.")
    if register.is_bit and len(signal.levels) != 2:
        raise config.error(f"{register.key}.table", f"a coil is off or on, so give {signal.key} two `levels`.")
    if problem := lost_level(config, signal, register.number.encode):
        raise config.error(f"{register.key}.scale", f"{problem}.")


def _check_lines(config: Config) -> None:
    inputs = {signal.name: f"bridge.channels.{signal.name}" for signal in config.inputs}
    for key, text in config.values.items():
        is_line = key.startswith("bridge.") and key.endswith((".request", ".reply"))
        if is_line and not (text.isascii() and text.isprintable()):
            raise config.error(key, "must be one line of plain ASCII. The line end is set by bridge.line_ending.")
    for name, prefix in (read_keys(config) | inputs).items():
        if not config[f"{prefix}.request"] and (name in inputs or not config[f"{prefix}.reply"]):
            other = "" if name in inputs else ", or `reply` alone for a line that the firmware prints unasked"
            raise config.error(f"{prefix}.request", f"is missing. Give the line to send{other}.")
        lines = exchange(config, prefix, name, "{value}")
        field, template = ("request", lines.request) if name in inputs else ("reply", lines.reply)
        if name not in template.slots:
            raise config.error(f"{prefix}.{field}", "needs {value} where the number stands.")
        for slot in lines.request.slots:
            if slot not in inputs or name not in inputs:
                raise config.error(f"{prefix}.request", f"has {{{slot}}}, but only an input's request takes inputs.")
    for signal in config.inputs:
        key = f"{inputs[signal.name]}.decimals"
        if config[key] is not None and (problem := lost_level(config, signal, partial(round, ndigits=config[key]))):
            raise config.error(key, f"{problem}.")


def _check_forms(config: Config) -> None:
    """A line that comes unasked, and the answer to `sync`, are known by their looks alone."""
    protocol = LineProtocol(config)
    answers = [each.reply for each in (*protocol.reads, *protocol.writes, protocol.heartbeat) if each and each.reply]
    for name, key in read_keys(config).items():
        own = protocol.sensors[name]
        others = [] if own.request else answers + [each for each in protocol.streams if each != own.reply]
        for other in others:
            if own.reply.fits(other.fill({}).encode()):
                remedy = "Write the whole line for each channel, such as '{a},{b}'."
                raise config.error(f"{key}.reply", f"comes unasked, and cannot be told from '{other.text}'. {remedy}")
    if config.section("bridge.sync"):
        for key in ("bridge.sync.request", "bridge.sync.reply"):
            if not (config[key] or "").strip():
                raise config.error(key, "is missing. `sync` needs both `request` and `reply`.")
        for text in (config["bridge.sync.request"], *(each.fill({}) for each in answers + protocol.streams)):
            if config["bridge.sync.reply"] in text:
                raise config.error("bridge.sync.reply", f"also stands in '{text}'. Choose a text that only it has.")
