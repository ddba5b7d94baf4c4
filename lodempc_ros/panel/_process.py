"""The panel's life as a process. One event loop does everything, so if it hangs, manual commands end too."""

import asyncio
import socket
import threading
from collections.abc import Callable

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from tornado.httpserver import HTTPServer

from ..config._config import Config
from ..nodes._discovery import announce_often
from ._access import Access
from ._controls import Controls
from ._frames import describe_rig
from ._server import Site
from ._watch import Watch

_TICK, _REFRESH = 0.02, 0.5  # seconds


def serve(
    config: Config,
    title: str,
    namespace: str,
    access: Access,
    listener: socket.socket,
    stop: threading.Event,
    on_ready: Callable[[], object],
) -> None:
    announce_often()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = Node("lodempc_panel", namespace=namespace, start_parameter_services=False)
    try:
        watch = Watch(node, config)
        site = Site(access, watch, Controls(node, watch), describe_rig(watch, title, namespace))
        asyncio.run(_run(site, listener, stop, on_ready))
    finally:
        node.destroy_node()
        rclpy.shutdown()


async def _run(site: Site, listener: socket.socket, stop: threading.Event, on_ready: Callable[[], object]) -> None:
    server = HTTPServer(site.application(), max_body_size=0x1000, idle_connection_timeout=60)
    server.add_socket(listener)
    refreshing = asyncio.create_task(_keep_refreshing(site.controls))
    on_ready()
    try:
        while not stop.is_set():
            site.watch.listen(plans=bool(site.pages))
            site.controls.tend()
            if refreshing.done():
                refreshing.result()
            await asyncio.sleep(_TICK)
    finally:
        site.controls.let_go(safe=True)
        server.stop()


async def _keep_refreshing(controls: Controls) -> None:
    while True:
        await controls.refresh()
        await asyncio.sleep(_REFRESH)
