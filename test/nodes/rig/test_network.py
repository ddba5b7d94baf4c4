"""Controller and plant on two hosts: network namespaces, joined by a cable that loses packets."""

import os
import shutil
import subprocess
import time

import numpy as np
import pytest
from helpers import two_tank, wait_for

ADDRESSES = ("10.77.0.1", "10.77.0.2")


def run(*words, **options):
    return subprocess.run(words, check=True, text=True, capture_output=True, **options).stdout


@pytest.fixture
def hosts():
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("needs root, ip and nft")
    names = [f"lodempc_{os.getpid()}_{side}" for side in "ab"]
    try:
        try:
            for name in names:
                run("ip", "netns", "add", name)
        except subprocess.CalledProcessError as error:
            pytest.skip(f"cannot make network namespaces: {error.stderr}")
        run("ip", "-n", names[0], "link", "add", "wire", "type", "veth", "peer", "name", "wire", "netns", names[1])
        for name, address in zip(names, ADDRESSES, strict=True):
            run("ip", "-n", name, "address", "add", f"{address}/24", "dev", "wire")
            for link in ("lo", "wire"):
                run("ip", "-n", name, "link", "set", link, "up")
        # DDS lists the interfaces once, and passes over one that is not running yet.
        wait_for(
            lambda: all("state UP" in run("ip", "-n", name, "link", "show", "wire") for name in names), "the cable"
        )
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def lose(hosts, percent):
    rule = "" if percent == 100 else f"numgen random mod 100 < {percent}"
    rules = (
        f'flush ruleset\ntable ip t {{ chain c {{ type filter hook input priority 0; iifname "wire" {rule} drop; }}; }}'
    )
    for name in hosts:
        run("ip", "netns", "exec", name, "nft", "-f", "-", input=rules)


def test_the_loop_converges_with_packet_loss_and_a_partition_ends_safe_and_recovers(hosts, ros, tmp_path):
    record = tmp_path / "run.csv"
    config = two_tank({"run.speed": 25, "run.record": str(record), "reference.x2": 0.2})
    lose(hosts, 10)
    # Fast DDS would take both for one machine, and bypass the cable through shared memory.
    settings = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
    for role, name in zip(("plant", "controller"), hosts, strict=True):
        ros.start(role, config, prefix=["ip", "netns", "exec", name], environment=settings)

    def last(count):
        lines = record.read_text().split("\n")[1:-1] if record.exists() else []
        return np.array([line.split(",")[:4] for line in lines[-count:]], dtype=float).reshape(-1, 4)

    def converged():
        time.sleep(0.2)
        return len(last(50)) == 50 and np.abs(last(50)[:, 2] - 0.2).max() < 0.003

    wait_for(converged, "convergence", 40)
    lose(hosts, 100)
    cut = last(1)[0, 0]
    time.sleep(10)
    rows = last(10_000)
    assert rows[-1, 0] > cut + 100
    assert not rows[rows[:, 0] > cut + 0.25 * 25 + 2, 3].any()  # the timeout is 0.25 s at this speed
    lose(hosts, 10)
    wait_for(converged, "recovery", 90)
    assert last(10_000)[:, 1].max() <= 0.6
