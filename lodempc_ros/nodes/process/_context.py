"""Starts rclpy for a process, and explains why it does not start."""

import os
from collections.abc import Callable
from typing import TypeVar

import rclpy
from rclpy.signals import SignalHandlerOptions

from ...config._errors import InputError
from .._discovery import announce_often, apply_discovery_range

_Node = TypeVar("_Node")


def create_first_node(arguments: list[str], build: Callable[[], _Node]) -> _Node:
    announce_often()
    apply_discovery_range()
    try:
        # rclpy's own signal handler would shut the context down before the last command is out.
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(_security_problem(error) or f"bad ROS arguments: {error}") from None
    try:
        return build()
    except RuntimeError as error:
        if problem := is_rcl_error(error) and _security_problem(error):
            raise InputError(problem) from None
        raise


def is_rcl_error(error: BaseException) -> bool:
    """rclpy has no public name for this RuntimeError."""
    return type(error).__name__ == "RCLError"


def _security_problem(error: RuntimeError) -> str:
    if os.environ.get("ROS_SECURITY_ENABLE") != "true" or "security" not in str(error).lower():
        return ""
    if "doesn't have the security libraries" in str(error):
        return (
            "ROS_SECURITY_ENABLE asks for SROS 2, but this Fast DDS was built without security, as that of the pip "
            "wheels is. Use an installed ROS 2 distribution, or unset the variable to run without security."
        )
    return f"SROS 2 cannot start: {error}. Check ROS_SECURITY_KEYSTORE and the node's enclave."
