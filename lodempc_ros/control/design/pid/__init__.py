"""Pairs the inputs with sensors, and derives the settings of a PID for each pair."""
