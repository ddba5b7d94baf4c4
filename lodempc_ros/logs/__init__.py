"""Private. Recordings: writing CSV, and reading CSV and rosbag2."""
