"""Devices behind one small protocol: read the sensors, write the actuators."""

from ._driver import DeviceError, Driver

__all__ = ["DeviceError", "Driver"]
