"""How often a node announces itself, heard on a port of its own domain that no participant has taken."""

import os
import socket
import time

import pytest

from lodempc_ros.nodes._discovery import PROFILE, announce_often, apply_discovery_range

VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")


def test_a_node_announces_itself_well_within_the_default_three_seconds(ros):
    ros.environment = {name: value for name, value in ros.environment.items() if name not in VARIABLES}
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 7400 + 250 * ros.id + 10 + 2 * 31))  # RTPS's discovery port of participant 31
        listener.settimeout(60)
        plant = ros.start("plant", "two_tank")
        heard = [time.monotonic() for _ in range(11) if listener.recv(4) == b"RTPS"]
    assert heard[10] - heard[7] < 6  # the first seven come quickly under any profile
    assert "deprecated" not in plant.log.read_text()


@pytest.mark.parametrize("given", [{}, *({name: "mine.xml"} for name in VARIABLES)])
@pytest.mark.parametrize(("rclpy", "variable"), [("3.3.15", 0), ("7.1.5", 0), ("9.1.2", 1), ("10.0.0", 1)])
def test_the_users_own_profile_stays_in_force(given, rclpy, variable, installed, monkeypatch):
    installed("rclpy", rclpy)
    monkeypatch.setattr(os, "environ", dict(given))
    announce_often()
    assert os.environ == (given or {VARIABLES[variable]: str(PROFILE)})


@pytest.mark.parametrize(
    ("rclpy", "reach", "local"), [("3.3.15", "LOCALHOST", "1"), ("3.3.15", "SUBNET", "0"), ("7.1.5", "LOCALHOST", "0")]
)
def test_humble_too_stays_off_the_network(rclpy, reach, local, installed, monkeypatch):
    installed("rclpy", rclpy)
    monkeypatch.setattr(os, "environ", {"ROS_AUTOMATIC_DISCOVERY_RANGE": reach, "ROS_LOCALHOST_ONLY": "0"})
    apply_discovery_range()
    assert os.environ["ROS_LOCALHOST_ONLY"] == local
