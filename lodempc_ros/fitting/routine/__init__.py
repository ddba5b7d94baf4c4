"""Logs that were recorded in closed loop: whether they were, what they tell, and the load that they show."""
