"""Private. What keeps a rig safe whatever the planner does."""
