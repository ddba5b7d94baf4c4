"""Reads a profile of references, or a forecast of loads, from a `trajectory_msgs/JointTrajectory`."""

from bisect import bisect_left
from typing import Any

import numpy as np

from ...config._errors import InputError


def read_trajectory(message: Any, start: float, sample_time: float) -> tuple[list[float], dict[str, list[float]]]:
    """The arguments of `Controller.set_profile`, for a trajectory that starts in `start` seconds.

    One that has begun is joined where it is now. One that is over is refused, since the sender's clock may be another.
    """
    names, points = list(message.joint_names), message.points
    if not names or not points or len(set(names)) < len(names):
        raise InputError("a profile needs `points`, and in `joint_names` each of its signals once.")
    for number, point in enumerate(points):
        if len(point.positions) != len(names):
            raise InputError(f"points[{number}] has {len(point.positions)} positions for {len(names)} joint_names.")
    times = [start + point.time_from_start.sec + 1e-9 * point.time_from_start.nanosec for point in points]
    if times != sorted(times):
        raise InputError("time_from_start must not fall from one point to the next.")
    if times[-1] < -sample_time:
        raise InputError(f"by its stamp, the profile ended {-times[-1]:.4g} s ago. A stamp of 0 starts it now.")
    values = {name: [point.positions[index] for point in points] for index, name in enumerate(names)}
    if past := bisect_left(times, 0.0):
        values = {name: [float(np.interp(0.0, times, each)), *each[past:]] for name, each in values.items()}
        times = [0.0, *times[past:]]
    return times, values
