"""Private. The simulated rig, served as the device that a rig file's `bridge` section describes."""
