"""Private. The ROS 2 nodes and their processes; the only folder that imports rclpy."""
