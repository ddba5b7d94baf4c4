"""How often a node announces itself, heard on a port of its own domain that no participant has taken."""

import os
import socket
import time

import pytest

from lodempc_ros.nodes._discovery import PROFILE, announce_often

VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")


def test_a_node_announces_itself_well_within_the_default_three_seconds(ros):
    del ros.environment[VARIABLES[0]]
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 7400 + 250 * ros.id + 10 + 2 * 31))  # RTPS's discovery port of participant 31
        listener.settimeout(60)
        ros.start("plant", "two_tank")
        heard = [time.monotonic() for _ in range(11) if listener.recv(4) == b"RTPS"]
    assert heard[10] - heard[7] < 6  # the first seven come quickly under any profile


@pytest.mark.parametrize("given", [{}, *({name: "mine.xml"} for name in VARIABLES)])
def test_the_users_own_profile_stays_in_force(given, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(given))
    announce_often()
    assert os.environ == (given or {VARIABLES[0]: str(PROFILE)})
