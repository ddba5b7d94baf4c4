"""The two-tank rig. `ros2 launch lodempc_ros two_tank.launch.py --show-args` lists the arguments."""

from launch import LaunchDescription
from lodempc_ros.launching._description import describe


def generate_launch_description() -> LaunchDescription:
    return describe(default_config="two_tank")
