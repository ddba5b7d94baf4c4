"""Private. The MQTT driver. `_topics` and `_payloads` need no library, so a rig file can be checked without one."""
