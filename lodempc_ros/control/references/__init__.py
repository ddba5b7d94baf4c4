"""Private. What is asked of the rig over time."""
