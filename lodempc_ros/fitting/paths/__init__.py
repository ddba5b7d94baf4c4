"""Private. Linear models with dead time, from the log of a step test."""
