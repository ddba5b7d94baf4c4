"""Any rig: `ros2 launch lodempc_ros rig.launch.py config:=my_rig.yaml`."""

from launch import LaunchDescription
from lodempc_ros.launching._description import describe


def generate_launch_description() -> LaunchDescription:
    return describe(default_config=None)
