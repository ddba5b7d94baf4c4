"""Private. The interlock, which keeps a rig safe whatever the controller does."""
