"""What the page needs, found out without importing it."""

from ..config._libraries import require_libraries


def require_panel() -> None:
    require_libraries("the panel", "bokeh", "tornado", "rclpy")
