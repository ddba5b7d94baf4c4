"""The topics that the controller publishes for people to watch."""

import math
from collections.abc import Mapping
from typing import Any

from rclpy.duration import Duration
from std_msgs.msg import Float64
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from ..control._controller import Controller
from ..control._step import Step
from ._node import BaseNode


class Displays:
    """Each message is built only while someone listens."""

    def __init__(self, node: BaseNode, controller: Controller) -> None:
        self._node, self._controller, config = node, controller, node.config
        self._estimates = [(state.name, node.number_publisher(f"estimate/{state.name}")) for state in config.states]
        self._estimates += [(s.name, node.number_publisher(s.topic)) for s in config.states if not s.measured]
        open_loop = config["controller.method"] == "excitation"
        self._targets = [(s.name, node.number_publisher(f"target/{s.name}")) for s in config.signals if not open_loop]
        self._scaled = [(signal, node.number_publisher(f"scaled/{signal.name}")) for signal in config.inputs]
        self._axis = config.sensors[0]
        self._plan = node.create_publisher(JointTrajectory, "plan", 1)

    def show(self, step: Step, command: Mapping[str, float]) -> None:
        for name, publisher in self._estimates:
            if publisher.get_subscription_count():
                publisher.publish(Float64(data=step.estimate[name]))
        for name, publisher in self._targets:
            if publisher.get_subscription_count():
                publisher.publish(Float64(data=self._controller.equilibrium[name]))
        for signal, publisher in self._scaled:
            if publisher.get_subscription_count():
                share = (command[signal.name] - signal.min) / signal.span
                publisher.publish(Float64(data=self._axis.min + share * self._axis.span))
        if self._plan.get_subscription_count():
            self._plan.publish(self._trajectory(step))

    def _trajectory(self, step: Step) -> Any:
        plan = step.plan
        message = JointTrajectory(joint_names=list(plan.means))
        message.header.stamp = self._node.get_clock().now().to_msg()
        message.points = [
            JointTrajectoryPoint(
                positions=[float(values[k]) for values in plan.means.values()],
                effort=[float(values[k]) for values in plan.deviations.values()],
                time_from_start=Duration(nanoseconds=math.floor(1e9 * time + 0.5)).to_msg(),
            )
            for k, time in enumerate(plan.times)
        ]
        return message
