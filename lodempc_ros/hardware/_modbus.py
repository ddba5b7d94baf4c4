"""Modbus TCP and RTU, through pymodbus."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException

from ..config._config import Config
from ._driver import DeviceError, reply_timeout, require
from ._registers import Register

_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "device busy"}


class ModbusDriver:
    """One request per channel, so that a value of several registers is never torn."""

    def __init__(self, config: Config) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # the bridge reports each fault once itself
        options: dict[str, Any] = {"timeout": reply_timeout(config), "retries": 0}
        self._client: ModbusTcpClient | ModbusSerialClient
        if config["bridge.driver"] == "modbus_tcp":
            host = require(config, "bridge.host", "Give the device's address; there is no default.")
            self._client = ModbusTcpClient(host, port=config["bridge.port"], **options)
            self._place = f"{host}:{config['bridge.port']}"
        else:
            self._place = require(config, "bridge.device", "Give the serial port, such as /dev/ttyUSB0.")
            options |= {"baudrate": config["bridge.baudrate"] or 19200, "stopbits": config["bridge.stop_bits"]}
            self._client = ModbusSerialClient(self._place, parity=config["bridge.parity"][0].upper(), **options)
        self._unit, self._heartbeat = config["bridge.unit"], config["bridge.heartbeat.register"]
        self._sensors = {state.name: Register.of(config, state.name) for state in config.sensors}
        self._actuators = {signal.name: Register.of(config, signal.name) for signal in config.inputs}

    def open(self) -> None:
        if not self._client.connect():
            raise ConnectionError(f"cannot connect to {self._place}")

    def read(self) -> dict[str, float]:
        readings = {}
        for name, register in self._sensors.items():
            read = (
                self._client.read_input_registers if register.table == "input" else self._client.read_holding_registers
            )
            words = self._ask(f"reading {name}", read, register.address, count=register.count).registers
            if len(words) != register.count:
                raise ConnectionError(f"reading {name}: the answer has {len(words)} registers, not {register.count}")
            readings[name] = register.decode(words)
        return readings

    def write(self, values: Mapping[str, float]) -> None:
        failures = []
        for name, register in self._actuators.items():  # one that fails must not keep the others from safety
            words = register.encode(values[name])
            try:
                if len(words) == 1:
                    self._ask(f"writing {name}", self._client.write_register, register.address, words[0])
                else:
                    self._ask(f"writing {name}", self._client.write_registers, register.address, words)
            except (DeviceError, OSError) as error:
                failures.append(error)
        if failures:
            raise next((error for error in failures if isinstance(error, OSError)), failures[0])

    def heartbeat(self, count: int) -> None:
        if self._heartbeat is not None:
            self._ask("writing the heartbeat", self._client.write_register, self._heartbeat, count)

    def close(self) -> None:
        self._client.close()

    def _ask(self, what: str, request: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            response = request(*arguments, device_id=self._unit, **options)
        except ModbusException:
            # Start afresh: a client stays dead after a reboot, and a late answer could pass for the next one.
            raise ConnectionError(f"{what}: no valid answer from {self._place}, unit {self._unit}") from None
        if response.isError():
            code = response.exception_code
            raise DeviceError(f"{what}: {self._place} refuses: {_REFUSALS.get(code, f'exception {code}')}")
        return response
