"""Private. Rig files as text: finding, reading and editing them."""
