"""Private. The table of parameters, and reading, validating and writing rig files."""
