"""Private. Closed-loop trials on seeded plants that differ from their rig file."""
