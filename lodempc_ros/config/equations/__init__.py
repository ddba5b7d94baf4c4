"""Private. The expressions of a rig file: parsing, checking and evaluating them."""
