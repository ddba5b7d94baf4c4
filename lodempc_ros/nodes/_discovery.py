"""How other processes find this one. Call these before the process's first node is made."""

import os
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

PROFILE = Path(__file__).with_name("fastdds.xml")
_OLD_VARIABLE, _NEW_VARIABLE = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
_HUMBLE, _JAZZY, _KILTED = 3, 7, 9  # rclpy's major versions


def announce_often() -> None:
    """A profile of the user's own stays in force.

    A Fast DDS participant announces itself just before it listens, so it can miss the one answer that each peer gives.
    It then finds that peer only by the peer's next regular announcement, which by default is up to 3 s away.
    """
    if _OLD_VARIABLE not in os.environ and _NEW_VARIABLE not in os.environ:
        os.environ[_NEW_VARIABLE if _rclpy_version() >= _KILTED else _OLD_VARIABLE] = str(PROFILE)


def apply_discovery_range() -> None:
    """Humble ignores the variable that keeps a rig off the network, and has one of its own."""
    if os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST" and _rclpy_version() <= _HUMBLE:
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


def _rclpy_version() -> int:
    """The wheels do not set ROS_DISTRO."""
    try:
        return int(version("rclpy").partition(".")[0])
    except PackageNotFoundError:
        return _JAZZY
