"""Private. Simulation, metrics, plots, logs, identification and training."""
