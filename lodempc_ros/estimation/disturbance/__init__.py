"""Private. The disturbance as a GP: its level, its wandering part, its cycle, and their hyperparameters."""
