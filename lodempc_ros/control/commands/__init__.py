"""Private. The one gate to the actuators: range, rate, levels, times, moving limits and `safe`."""
