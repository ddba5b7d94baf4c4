"""Private. A rig's equations as numbers: rates, Jacobians, integration and equilibria."""
