"""The least that an rclpy node can do on the two-tank topics: answer each pair of levels."""

import contextlib

import rclpy
from std_msgs.msg import Float64

rclpy.init()
node = rclpy.create_node("bare")
publisher = node.create_publisher(Float64, "pump/command", 10)
fresh: set[str] = set()


def on_level(topic: str) -> None:
    fresh.add(topic)
    if len(fresh) == 2:
        fresh.clear()
        publisher.publish(Float64(data=6e-5))


for name in ("tank1/level", "tank2/level"):
    node.create_subscription(Float64, name, lambda _, name=name: on_level(name), 1)
with contextlib.suppress(KeyboardInterrupt, rclpy.executors.ExternalShutdownException):
    executor = rclpy.executors.SingleThreadedExecutor()
    executor.add_node(node)
    while rclpy.ok():  # `rclpy.spin` now and then sleeps through SIGTERM
        executor.spin_once(1.0)
