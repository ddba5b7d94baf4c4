"""Devices behind one small protocol: read the sensors, write the actuators."""
