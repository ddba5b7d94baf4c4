"""A launch prefix for rqt_plot, which drops every curve whose topic it has not discovered by the time it starts.

Discovery takes up to a few seconds, and belongs to the process. So this waits for it, and then runs rqt_plot in here.
"""

import runpy
import sys
import time

import rclpy
from rclpy.signals import SignalHandlerOptions

_PATIENCE = 20.0  # seconds; a device that is not connected yet must not keep the window shut


def main() -> None:
    del sys.argv[0]
    wanted = {word.removesuffix("/data") for word in sys.argv if word.endswith("/data")}
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("_lodempc_await_topics")
    deadline = time.monotonic() + _PATIENCE
    while rclpy.ok() and time.monotonic() < deadline and not wanted <= dict(node.get_topic_names_and_types()).keys():
        time.sleep(0.05)
    if rclpy.ok():
        runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    main()
