"""Private. What is derived once for a rig file: its tuning, its linearised loop, and the parts of its controller."""
