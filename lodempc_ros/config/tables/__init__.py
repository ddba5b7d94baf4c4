"""Private. Reads tables as people save them, for profiles and for logs. It needs NumPy, so `config` loads it late."""
