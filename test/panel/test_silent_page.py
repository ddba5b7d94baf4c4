"""A page whose computer has gone to sleep: its socket stays open, and it answers no ping."""

import json
import re
import socket
from urllib.parse import urlsplit

import pytest
from helpers import two_tank, wait_for

PING, PONG, CLOSE = 9, 10, 8


def send(connection, kind, data=b""):
    connection.sendall(bytes([0x80 | kind, 0x80 | len(data), 0, 0, 0, 0]) + data)


def control_frames(stream):
    """The kind of each ping and close from the panel."""
    while head := stream.read(2):
        length = head[1] if head[1] < 126 else int.from_bytes(stream.read(2 if head[1] == 126 else 8), "big")
        stream.read(length)
        if head[0] & 15 in (PING, CLOSE):
            yield head[0] & 15


def test_a_page_is_closed_and_its_pump_stopped_after_six_unanswered_pings(ros):
    pytest.importorskip("bokeh")
    config = two_tank({"controller.sample_time": 0.2, "bridge.command_timeout": 600})
    (ros.folder / "rig.yaml").write_text(config.to_yaml())
    applied, _, panel = (
        ros.listen("pump/command/applied"),
        ros.start("plant", config),
        ros.lodempc("panel", "rig.yaml", "--port", 0),
    )
    url = urlsplit(wait_for(lambda: re.search(r"http://\S+", panel.log.read_text()), "the panel's address", 60)[0])
    with socket.create_connection((url.hostname, url.port), 30) as page, page.makefile("rb") as stream:
        upgrade = (
            f"Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: {'A' * 22}=="
        )
        page.sendall(f"GET /socket HTTP/1.1\r\nHost: {url.netloc}\r\n{upgrade}\r\n\r\n".encode())
        while stream.readline().strip():
            pass
        send(page, 1, b'{"token": ""}')
        frames = control_frames(stream)
        for _, kind in zip(range(120), frames, strict=False):
            assert kind == PING
            send(page, PONG)
            if applied[-1:] == [1e-4]:
                break
            send(page, 1, json.dumps({"action": "inputs", "values": {"u": "1e-4"}}).encode())
        assert applied[-1] == 1e-4
        unanswered = next(count for count, kind in enumerate(frames) if kind == CLOSE)
        assert 6 <= unanswered <= 12  # over six only if this test was late with its last answer
        wait_for(lambda: applied[-1] == 0, "the pump to stop")
