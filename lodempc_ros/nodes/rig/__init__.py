"""Private. The two nodes that stand for the rig: the simulator and the bridge."""
