"""Publishes the references ahead, as far as they are known, for the page to draw."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from rclpy.duration import Duration
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from ..._types import Array
from ...control._internal import InternalController
from ...control.references._references import edges_at
from ...model._steady import UNLIMITED
from .._node import BaseNode

AHEAD_TOPIC = "interlock/ahead"
_MOST_POINTS = 200
_LONGEST = 2e9  # seconds. A message's duration holds little more.


class ReferencesAhead:
    """Args:

    present_time: the controller's seconds now, which may lie between two samples.
    """

    def __init__(self, node: BaseNode, controller: InternalController, present_time: Callable[[], float]) -> None:
        self._node, self._controller, self._present_time = node, controller, present_time
        self._publisher = node.create_publisher(JointTrajectory, AHEAD_TOPIC, 1)

    def publish(self) -> None:
        """Does nothing while nobody listens."""
        if not self._publisher.get_subscription_count():
            return
        with self._node.lock:  # throughout, so that an older future cannot overtake a newer one
            schedule = self._controller.whole_schedule
            if names := schedule.references.names:
                future = schedule.future(self._controller.last_time)
                message = JointTrajectory(joint_names=names)
                message.header.stamp = self._node.get_clock().now().to_msg()
                message.points = to_points([future[name] for name in names], self._present_time())
                self._publisher.publish(message)


def to_points(trajectories: Sequence[Array], now: float) -> list[JointTrajectoryPoint]:
    """One for now, one for each later corner of any trajectory, and two for a jump."""
    corners = np.unique(np.concatenate([rows[:, 0] for rows in trajectories]))
    corners = corners[(corners > now) & (corners < now + _LONGEST)]
    if len(corners) >= _MOST_POINTS:  # the nearest stay, and the others are thinned evenly
        near, far = np.split(corners, [_MOST_POINTS // 4])
        corners = np.append(near, far[np.linspace(0, len(far) - 1, _MOST_POINTS // 2).round().astype(int)])
    points = [_point(0.0, [edges_at(rows, now) for rows in trajectories])]
    for time in corners.tolist():
        before = [_edges_before(rows, time) for rows in trajectories]
        after = [edges_at(rows, time) for rows in trajectories]
        points.append(_point(time - now, before))
        if after != before:
            points.append(_point(time - now, after))
    return points[:_MOST_POINTS]


def _edges_before(rows: Array, time: float) -> tuple[float, float]:
    """Before any jump at that time."""
    return edges_at(rows[: int(np.searchsorted(rows[:, 0], time)) + 1], time)


def _point(seconds: float, edges: Sequence[tuple[float, float]]) -> JointTrajectoryPoint:
    return JointTrajectoryPoint(
        positions=[low if low > -UNLIMITED else -math.inf for low, _ in edges],
        velocities=[high if high < UNLIMITED else math.inf for _, high in edges],
        time_from_start=Duration(nanoseconds=round(1e9 * seconds)).to_msg(),
    )
