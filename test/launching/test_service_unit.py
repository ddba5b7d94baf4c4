"""What a rig needs in order to run unattended: its unit, a second start, and a plain word when the system fails it."""

import ctypes
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from datetime import date, timedelta

import pytest
from helpers import ROOT, read_csv, two_tank, wait_for, with_own_mounts

from lodempc_ros.logs._events import read_events
from lodempc_ros.logs.reading._read import read_log

pytest.importorskip("rclpy")

from std_msgs.msg import String
from std_srvs.srv import Trigger

from lodempc_ros.nodes._inbox import kept


def command_of(unit):
    (line,) = re.findall(r"(?m)^ExecStart=(.*)$", unit)
    return shlex.split(line.replace("%%", "%").replace("$$", "$"))


def test_the_version_is_the_packages(cli):
    version = re.search(r"<version>(.*)</version>", (ROOT / "package.xml").read_text())[1]
    assert cli("--version")[:2] == (0, f"lodempc {version}\n")


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit_whatever_the_file_is_called(cli, tmp_path, monkeypatch):
    pytest.importorskip("pymodbus")
    folder = tmp_path / 'a "b" 100%h $HOME ; ü'
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("ROS_DOMAIN_ID", "7")
    keys = {"bridge.driver": "modbus_rtu", "bridge.device": str(tmp_path / "tty"), "run.record": "logs/run.csv"}
    (folder / "my rig.yaml").write_text(two_tank(keys).to_yaml())
    code, unit, errors = cli("service", "my rig.yaml", "--namespace", "a/b", "--user", "root")
    (file := tmp_path / "lodempc-my-rig-a-b.service").write_text(unit)
    verdict = subprocess.run(["systemd-analyze", "verify", file], capture_output=True, text=True)
    complaints = [line for line in verdict.stderr.splitlines() if "lodempc" in line]
    assert (code, verdict.returncode, complaints, file.name in errors) == (0, 0, [], True)
    settings = ["run.memory=/var/lib/lodempc-my-rig-a-b/memory", f"run.record={folder}/logs/run_{{date}}.csv"]
    assert command_of(unit)[3:] == [
        *("up", str(folder / "my rig.yaml"), "--plant", "bridge", "--namespace", "/a/b"),
        *("--set", settings[0], "--set", settings[1]),
    ]
    wanted = {"Restart=always", "KillMode=mixed", "SupplementaryGroups=dialout", "Environment=ROS_DOMAIN_ID=7"}
    assert wanted <= set(unit.splitlines())


def test_a_name_cannot_add_a_line_to_the_unit(cli):
    code, unit, errors = cli("service", "two_tank", "--user", "me\nExecStartPre=/bin/true")
    assert (code, unit, "cannot be written in a systemd unit" in errors) == (2, "", True)


def test_the_units_command_starts_again_stays_stopped_and_orders_events_after_the_clock_has_stepped_back(
    cli, ros, tmp_path
):
    settings = ["run.memory=memory", "run.record=logs/{date}.csv", "run.speed=20"]
    command = command_of(cli("service", "two_tank", *(f"--set={each}" for each in settings))[1])
    event, levels = ros.events(), ros.listen("tank1/level")
    up = ros.spawn(*command[1:])
    event("The controller started")
    ahead = {"format_version": 1, "source": "program", "kind": "note", "alarm": False, "acknowledges": []}
    publisher = ros.node.create_publisher(String, "events", kept(1000))
    for number in range(250):  # all that the nodes remember is now from the future
        publisher.publish(String(data=json.dumps(ahead | {"text": "ahead", "time": "2090-01-01", "id": str(number)})))
    files = tmp_path.joinpath("logs").glob
    wait_for(lambda: any('"id": "249"' in file.read_text() for file in files("*.jsonl")), "those events")
    ros.node.destroy_publisher(publisher)
    assert ros.call(Trigger, "emergency_stop").success
    up.terminate()
    assert up.wait(60) == 0
    rows, count = len(read_log(tmp_path / "logs").times), len(levels)
    again = ros.spawn(*command[1:])
    wait_for(lambda: len(event("The controller started")) == 2 and len(levels) > count + 30, "the second run")
    again.terminate()
    assert again.wait(60) == 0
    log = read_log(tmp_path / "logs")
    before, after = log.columns["u"][:rows], log.columns["u"][rows:]
    assert (before.any(), len(after) > 5, after.any()) == (True, True, False)
    events = [each for file in log.files for each, _ in read_events(file)[0]]
    assert (events[-1].kind, any(each.kind == "started" and each.alarm for each in events)) == ("ended", False)
    assert "samples/s" not in up.log.read_text()


def test_a_stream_of_references_is_followed_but_told_only_now_and_then(ros, tmp_path):
    config = two_tank({"run.speed": 20, "run.memory": str(tmp_path / "memory")})
    targets, event, values = ros.listen("target/x2"), ros.events(), (0.2 + 1e-5 * k for k in range(10_000))
    ros.start("plant", config)
    controller = ros.start("controller", config)
    wait_for(lambda: targets, "the loop")
    began, stream = time.monotonic(), ros.keep_publishing("reference/x2", lambda: next(values), 0.01)
    wait_for(lambda: len(set(targets)) > 45, "the stream")
    stream.cancel()
    ros.keep_publishing("reference/x2", lambda: 0.15, 0.1)
    wait_for(lambda: targets[-20:] == [0.15] * 20, "the last reference")
    controller.terminate()
    event("The controller ended")
    told = [each["text"] for each in event("The reference of")]
    assert 20 < len(told) <= 23 + (time.monotonic() - began) / 10
    assert told[-1] == "The reference of Tank 2 is now 0.1500 m."


def test_up_starts_a_second_time_beside_its_first_recording(ros, tmp_path):
    for _ in range(2):
        assert ros.lodempc("up", "two_tank", "--speed", "max", "--duration", "5", "--csv", "run.csv").wait(60) == 0
    assert [len(read_csv(tmp_path / name)) for name in ("run.csv", "run_2.csv")] == [6, 6]


FULL = """
import subprocess, sys
subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8k", "none", sys.argv[1]], check=True)
up = [sys.executable, "-m", "lodempc_ros", "up", "two_tank", "--speed", "max", "--csv", sys.argv[1] + "/run.csv"]
print("exit code", subprocess.run(up, stderr=subprocess.STDOUT).returncode)
"""


def test_on_a_full_disk_up_gives_no_verdict_and_fails(ros, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    output = with_own_mounts("-c", FULL, disk, env=ros.environment)
    assert ("Ended" in output, "Still on" in output, output.endswith("exit code 1\n")) == (False, False, True)
    assert re.search(r"the recording lacks \d+ row.*No space left.*the run is not judged", output, re.DOTALL)


def test_where_new_machine_code_is_forbidden_the_error_names_the_setting():
    def forbid():
        if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):  # PR_SET_MDWE, which systemd uses
            os._exit(77)

    command = [sys.executable, "-m", "lodempc_ros", "simulate", "two_tank"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, preexec_fn=forbid)
    if done.returncode == 77:
        pytest.skip("Linux before 6.3 cannot forbid that in this way")
    assert (done.returncode, "remove MemoryDenyWriteExecute" in done.stderr) == (2, True)


def test_a_finished_batch_is_not_run_again_even_if_rows_were_dropped(cli, ros, tmp_path):
    settings = ["run.memory=memory", "run.record=logs/{date}.csv", "run.lockstep=true", "run.duration=30"]
    unit = cli("service", "two_tank", *(f"--set={each}" for each in settings))[1]
    (logs := tmp_path / "logs").mkdir()
    for day in (date.today(), date.today() + timedelta(1)):
        (logs / f"{day}.csv").symlink_to("/dev/full")
    up = ros.spawn(*command_of(unit)[1:])
    assert f"RestartPreventExitStatus={up.wait(60)}" in unit.splitlines()
    assert "the recording lacks 31 row(s)" in up.log.read_text()
    shutil.rmtree(logs)
    code, _, errors = cli(*command_of(unit)[3:])  # as at the next boot
    assert (code, "has finished" in errors, logs.exists()) == (0, True, False)


def test_only_a_run_with_a_duration_can_run_once(cli):
    code, _, errors = cli("up", "two_tank", "--once", "finished")
    assert (code, "--once is for a run with a duration" in errors) == (2, True)
