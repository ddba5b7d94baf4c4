"""The panel's life as a process. One event loop does everything, so if it hangs, manual commands end too."""

import asyncio
import socket
import threading
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

import rclpy
from rclpy.node import Node
from tornado.httpserver import HTTPServer

from ..commissioning._rig_file import RigFile
from ..config._config import Config
from ..nodes.process._context import create_first_node
from ._access import Access
from ._calls import Calls
from ._controls import Controls
from ._ending import describe_ending, last_words, why_the_run_ended
from ._frames import describe_events
from ._in_service import InService
from ._reach import Reach
from ._server import Site
from ._watch import Watch
from .commissioning._steps import Commissioning

_TICK, _REFRESH = 0.02, 0.5  # seconds
_NOTICE, _LAST_WORDS = 1.0, 3.0  # seconds to learn that the whole run ends, and then how the rig was left


def serve(
    config: Config,
    title: str,
    namespace: str,
    access: Access,
    listener: socket.socket,
    stop: threading.Event,
    on_ready: Callable[[], object],
) -> None:
    node = create_first_node([], lambda: Node("lodempc_panel", namespace=namespace, start_parameter_services=False))
    try:
        watch, calls = Watch(node, config), Calls(node)
        controls, in_service = Controls(node, watch, calls), InService(node, watch, calls)
        commissioning = Commissioning(watch, controls, RigFile(Path(config.source), namespace))
        site = Site(access, watch, controls, in_service, commissioning, Reach(watch), title, namespace)
        asyncio.run(_run(site, listener, stop, on_ready))
    finally:
        node.destroy_node()
        rclpy.shutdown()


async def _run(site: Site, listener: socket.socket, stop: threading.Event, on_ready: Callable[[], object]) -> None:
    server = HTTPServer(site.application(), max_body_size=0x1000, idle_connection_timeout=60)
    server.add_socket(listener)
    refreshing = [asyncio.create_task(_repeat(each)) for each in (site.controls.refresh, site.refresh_hints)]
    on_ready()
    try:
        while not stop.is_set():
            site.watch.listen(plans=bool(site.pages))
            site.commissioning.tend()
            site.controls.tend()
            for task in filter(asyncio.Task.done, refreshing):
                task.result()
            await asyncio.sleep(_TICK)
    finally:
        site.controls.let_go(safe=True)
        server.stop()
    await _tell_of_ending(site)


async def _tell_of_ending(site: Site) -> None:
    """Under `ros2 launch`, the nodes are told to end at the same moment as the panel."""
    watch, start = site.watch, time.monotonic()
    while site.pages and time.monotonic() - start < (_LAST_WORDS if why_the_run_ended() else _NOTICE):
        watch.listen(plans=False)
        if last_words(watch) and why_the_run_ended():
            break
        await asyncio.sleep(_TICK)
    await site.tell_pages({"ending": describe_ending(watch) | describe_events(watch)})


async def _repeat(refresh: Callable[[], Awaitable[None]]) -> None:
    while True:
        await refresh()
        await asyncio.sleep(_REFRESH)
