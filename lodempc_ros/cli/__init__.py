"""Private. The `lodempc` command: arguments and printing, no mathematics."""
