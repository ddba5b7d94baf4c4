"""The controller as a library for C."""
