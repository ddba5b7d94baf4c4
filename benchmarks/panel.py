"""The panel's memory over a simulated day, while a page asks for every trend."""

import asyncio
import json
import os
import signal
import subprocess
import sys
from time import perf_counter

import numpy as np
import psutil
from tornado.websocket import websocket_connect

from .tables import table

SPEED, HOUR, MARKS = 300, 3600, (1, 6, 12, 24)


async def _watch(url: str, panel: psutil.Process) -> list[tuple[object, ...]]:
    socket = await websocket_connect(f"ws{url[4:]}socket")
    await socket.write_message(json.dumps({"token": ""}))
    names = [each["name"] for each in json.loads(await socket.read_message())["rig"]["signals"]]
    rows, start = [], perf_counter()
    for hours in MARKS:
        delays = []
        while (asked := perf_counter()) - start < hours * HOUR / SPEED:
            await socket.write_message(json.dumps({"span": 24 * HOUR, "charts": names}))
            state = await socket.read_message()
            delays.append(perf_counter() - asked)
            await asyncio.sleep(0.4)
        memory = panel.memory_info().rss
        rows.append((hours, f"{memory / 1e6:.1f}", f"{len(state) / 1e3:.0f}", f"{1e3 * np.median(delays):.1f}"))
    return rows


def main() -> None:
    lodempc, environment = [sys.executable, "-m", "lodempc_ros"], {"ROS_DOMAIN_ID": "19", **os.environ}
    rig = ["two_tank", "--set", f"run.speed={SPEED}", "--set", "system.states.x2.noise=0.002"]
    loop = subprocess.Popen([*lodempc, "up", *rig], env=environment, stderr=subprocess.DEVNULL)
    panel = subprocess.Popen([*lodempc, "panel", *rig, "--port", "0"], env=environment, stdout=subprocess.PIPE)
    try:
        url = panel.stdout.readline().decode().split()[-1]
        rows = asyncio.run(_watch(url, psutil.Process(panel.pid)))
    finally:
        for process in (panel, loop):
            process.send_signal(signal.SIGINT)
            process.wait()
    table(("Hours", "Memory (MB)", "A state (kB)", "Its delay (ms)"), rows)
