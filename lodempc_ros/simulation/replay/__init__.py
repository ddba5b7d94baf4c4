"""A rig file's estimator and controller along a log, and its closed loop on that log's disturbance."""
