"""Private. The simulated plant, and the closed loop without ROS."""
