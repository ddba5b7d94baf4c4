"""Private. A node's process: its arguments, its start, its restart and its end."""
