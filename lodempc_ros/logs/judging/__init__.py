"""Private. The figures of a run, and the verdict on it."""
