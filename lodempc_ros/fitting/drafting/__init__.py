"""Private. From those models to a rig file: its curves, guesses, tuning, trial and text."""
