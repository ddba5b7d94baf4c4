"""Private. The default planner: model predictive control, as the posterior mode of a LODE-GP."""
