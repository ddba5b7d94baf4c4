"""Private. The pictures of runs and fits."""
