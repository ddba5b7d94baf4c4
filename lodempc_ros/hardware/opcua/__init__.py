"""Private. The OPC UA driver. `_nodes` needs no library, so that a rig file can be checked without one."""
