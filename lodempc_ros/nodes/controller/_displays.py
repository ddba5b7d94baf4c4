"""The topics that the controller publishes for people to watch."""

import math
from collections.abc import Mapping
from typing import Any

from rclpy.duration import Duration
from std_msgs.msg import Float64
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from ...config._signal import ascii_name
from ...control._controller import Controller
from ...control._step import Step
from .._inbox import kept
from .._node import BaseNode

_MOST_NAMED = 12
_SLOW = 1.0  # seconds between samples, from which each plan is kept for a subscriber that comes later


class Displays:
    """Each message is built only while someone listens, apart from a slow rig's plan."""

    def __init__(self, node: BaseNode, controller: Controller) -> None:
        self._node, self._controller, config = node, controller, node.config

        def publisher(group: str, name: str) -> Any:
            return node.number_publisher(f"{group}/{ascii_name(name)}")

        estimated = [*config.states, *config.loads, *config.outputs]
        self.hidden = {signal.name for signal in estimated if not signal.measured}
        self._estimates = [(signal.name, publisher("estimate", signal.name)) for signal in estimated]
        self._estimates += [(s.name, node.number_publisher(s.topic)) for s in estimated if s.name in self.hidden]
        open_loop = config["controller.method"] == "excitation" or not config.has_model
        self._targets = [(s.name, publisher("target", s.name)) for s in config.signals if not open_loop]
        self._scaled = [(signal, publisher("scaled", signal.name)) for signal in (*config.loads, *config.inputs)]
        self._axis = next(sensor for sensor in config.sensors if sensor not in config.loads)
        # A rig node that finds no plan checks the limits itself.
        self._plan = node.create_publisher(JointTrajectory, "plan", kept(1))
        self._is_slow = node.period >= _SLOW and not config["run.lockstep"]

    def is_plotted(self) -> bool:
        """Whether rqt_plot has come to the last of its curves."""
        return bool(self._scaled[-1][1].get_subscription_count())

    def where_to_look(self) -> str:
        node = self._node
        topics = [node.resolve_topic_name(topic.name) for topic in (*node.sensor_topics, *node.command_topics)]
        topics += [publisher.topic_name for name, publisher in self._targets if name in node.config.reference]
        return f"Topics to watch: {', '.join(topics[:_MOST_NAMED])} and /diagnostics."

    def show(self, step: Step, command: Mapping[str, float]) -> None:
        for name, publisher in self._estimates:
            if publisher.get_subscription_count():
                publisher.publish(Float64(data=step.estimate[name]))
        if watched := [(name, publisher) for name, publisher in self._targets if publisher.get_subscription_count()]:
            equilibrium = self._controller.equilibrium
            for name, publisher in watched:
                publisher.publish(Float64(data=equilibrium[name]))
        for signal, publisher in self._scaled:
            if publisher.get_subscription_count():
                share = ({**step.estimate, **command}[signal.name] - signal.min) / signal.span
                publisher.publish(Float64(data=self._axis.min + share * self._axis.span))
        if self._is_slow or self._plan.get_subscription_count():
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
