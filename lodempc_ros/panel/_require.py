"""What the page needs, found out without importing it."""

from importlib.util import find_spec

from ..config._errors import InputError


def require_panel() -> None:
    for module in ("bokeh", "tornado"):
        if find_spec(module) is None:
            raise InputError(f"the panel needs {module}. Install the package's `panel` extra.")
    if find_spec("rclpy") is None:
        raise InputError("the panel needs rclpy. Source a ROS 2 installation, or install the package's `ros` extra.")
