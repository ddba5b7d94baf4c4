"""Private. The controller's node."""
