"""Checks that a rig file's channels can carry its signals, before anything is connected."""

from ..config._config import Config
from ..config._signal import Input, Signal
from ._calibration import Calibration
from ._driver import require_known_driver
from ._lines import exchange
from ._registers import Register

_LEAST_STEPS = 0.999  # an integer register must tell a signal's min from its max


def wired(config: Config) -> list[Signal]:
    """The measured states and the inputs."""
    return [*config.sensors, *config.inputs]


def clipped_channels(config: Config) -> list[str]:
    """Warnings for the signals whose limits do not fit their registers."""
    warnings = []
    for signal in wired(config) if config["bridge.driver"].startswith("modbus_") else ():
        register, calibration = Register.of(config, signal.name), Calibration(config, signal.name)
        least, most = sorted(map(calibration.value, register.range))
        if signal.min < least - 1e-3 * signal.span or signal.max > most + 1e-3 * signal.span:
            warnings.append(f"bridge.channels.{signal.name}: its {register.type} holds only {least:g} to {most:g}")
    return warnings


def check_channels(config: Config) -> None:
    driver = require_known_driver(config)
    for signal in config.inputs:
        values = config[f"bridge.channels.{signal.name}.calibration.value"]
        if values and not min(values) <= signal.min < signal.max <= max(values):
            problem = f"must cover the input's limits, {signal.min:g} to {signal.max:g}."
            raise config.error(f"bridge.channels.{signal.name}.calibration.value", problem)
    if driver.startswith("modbus_"):
        _check_heartbeat(config, "register", "request")
        _check_registers(config)
    elif driver == "serial":
        _check_heartbeat(config, "request", "register")
        _check_lines(config)


def _check_heartbeat(config: Config, used: str, unused: str) -> None:
    if config[f"bridge.heartbeat.{unused}"] is not None and config[f"bridge.heartbeat.{used}"] is None:
        problem = f"means nothing to {config['bridge.driver']}, so no heartbeat would be sent. Give `{used}`."
        raise config.error(f"bridge.heartbeat.{unused}", problem)


def _check_registers(config: Config) -> None:
    taken = {("holding", config["bridge.heartbeat.register"]): "the heartbeat"}
    for signal in wired(config):
        prefix = f"bridge.channels.{signal.name}"
        if config[f"{prefix}.register"] is None:
            raise config.error(f"{prefix}.register", "is missing. Each measured state and each input needs one.")
        register, calibration = Register.of(config, signal.name), Calibration(config, signal.name)
        for address in range(register.address, register.address + register.count):
            owner = taken.setdefault((register.table, address), signal.name) if address < 2**16 else "nothing"
            if owner != signal.name:
                raise config.error(f"{prefix}.register", f"{register.table} register {address} belongs to {owner}.")
        low, high = sorted(map(calibration.raw, (signal.min, signal.max)))
        needs = f"{signal.min:g} to {signal.max:g} is {low:g} to {high:g} raw"
        if not register.is_float and high - low < _LEAST_STEPS:
            raise config.error(f"{prefix}.scale", f"{needs}, less than one step of {register.type}. Set the scale.")
        if isinstance(signal, Input):
            if register.table != "holding":
                raise config.error(f"{prefix}.table", "input registers cannot be written. Use `holding`.")
            if not register.range[0] - 0.5 <= calibration.raw(signal.safe) <= register.range[1] + 0.5:
                raise config.error(f"{prefix}.type", f"{needs}, and {register.type} cannot hold the safe value.")


def _check_lines(config: Config) -> None:
    inputs = [signal.name for signal in config.inputs]
    for key, text in config.values.items():
        if (
            key.startswith("bridge.")
            and key.endswith((".request", ".reply"))
            and not (text.isascii() and text.isprintable())
        ):
            raise config.error(key, "must be one line of plain ASCII. The line end is set by bridge.line_ending.")
    for signal in wired(config):
        prefix = f"bridge.channels.{signal.name}"
        if not config[f"{prefix}.request"]:
            raise config.error(f"{prefix}.request", "is missing. Each measured state and each input needs one.")
        lines = exchange(config, prefix, signal.name, "{value}")
        field, template = ("request", lines.request) if signal.name in inputs else ("reply", lines.reply)
        if template is None or signal.name not in template.slots:
            raise config.error(f"{prefix}.{field}", "needs {value} where the number stands.")
        for slot in lines.request.slots:
            if slot not in inputs or signal.name not in inputs:
                raise config.error(f"{prefix}.request", f"has {{{slot}}}, but only an input's request takes inputs.")
