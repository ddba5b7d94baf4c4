"""A node's life as a process: its own loop in the main thread, and services and timers beside it."""

import gc
import os
import sys
import threading
import traceback
from collections.abc import Callable
from typing import NoReturn

import rclpy
from rclpy.exceptions import InvalidHandle
from rclpy.executors import Executor, MultiThreadedExecutor, SingleThreadedExecutor

from ...config._config import Config
from .._node import BaseNode
from ._arguments import Arguments
from ._context import create_first_node, is_rcl_error
from ._reload import start_again, with_inherited_changes

_SWITCH = 2e-4  # seconds that the loop waits for a busy service, several times a sample; Python's default is 5e-3


def run_node(build: Callable[[Config], BaseNode], arguments: Arguments, stop: threading.Event) -> int:
    """Run until `stop` is set or the node is done. However it ends, the node gets to leave the rig safe."""
    node = create_first_node(arguments.rest, lambda: build(with_inherited_changes(arguments.config)))
    for warning in arguments.warnings:
        node.get_logger().warning(warning)
    executor = MultiThreadedExecutor(node.service_threads) if node.service_threads > 1 else SingleThreadedExecutor()
    executor.add_node(node)
    services = threading.Thread(target=_serve, args=(executor, node), name="services", daemon=True)
    try:
        node.start()
        services.start()
        gc.freeze()  # so that no collection has to walk through the imported modules
        gc.enable()
        sys.setswitchinterval(_SWITCH)
        while not (stop.is_set() or node.done):
            node.follow_mode()
            node.work()
    finally:
        node.done = True
        node.finish()
        node.close()
        Executor.shutdown(executor, 1.0)  # from Kilted on, the subclass would wait for a service that is compiling
        if services.is_alive():
            services.join(1.0)
        node.destroy_node()
        rclpy.shutdown()
    if node.changes_for_restart is not None and not (stop.is_set() or node.failed):
        node.leave_graph()
        start_again(node.changes_for_restart)
    if node.compiling:
        _exit_at_once(node)
    return node.exit_code


def _exit_at_once(node: BaseNode) -> NoReturn:
    """LLVM cannot be interrupted, and an ordinary exit would wait for it. The rig is safe, and the recording closed."""
    try:
        node.leave_graph()
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(node.exit_code)


def _serve(executor: Executor, node: BaseNode) -> None:
    while not node.done:
        try:
            executor.spin_once(timeout_sec=1.0)
        except InvalidHandle:  # another thread has closed a topic or a service that was about to be waited on
            continue
        except Exception as error:
            if is_rcl_error(error):  # rclpy raises this for a lifecycle request that does not fit the state
                node.get_logger().error(str(error))
            elif not node.done:
                node.fail(traceback.format_exc())
