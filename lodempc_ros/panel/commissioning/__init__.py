"""Private. The six steps in which the page commissions a rig."""
