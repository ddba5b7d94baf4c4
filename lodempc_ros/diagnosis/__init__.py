"""Private. Fault detection: outliers, faulty sensors, and actuators that have no effect."""
